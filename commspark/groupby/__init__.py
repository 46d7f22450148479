"""Runs a job for each group of ``by``. Start at ``job``.

This file imports nothing, so that one node needs no Spark.
"""
