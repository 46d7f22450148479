"""Runs one job for each group of ``by``. This file imports nothing, so it needs no Spark."""
