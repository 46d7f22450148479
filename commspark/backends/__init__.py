"""Adapters through which other libraries call commspark."""
