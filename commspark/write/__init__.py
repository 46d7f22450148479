"""Writes tables to files, folders and catalogue tables, each through a checked draft."""
