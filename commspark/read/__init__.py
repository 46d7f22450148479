"""Reads files and objects in memory as tables. ``--help`` loads this, so it imports nothing."""
