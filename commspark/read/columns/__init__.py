"""Finds which columns of a table to read, from their names and their values."""
