"""Runs steps on blocks that exchange messages, and stores the results. It knows no graphs.

Start with ``messages``, which is what a block sees, and ``dataflow``, which is what the driver
sees.
"""
