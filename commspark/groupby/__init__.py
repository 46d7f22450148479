"""Runs a job for each group of ``by``. This file imports nothing, so one node needs no Spark."""
