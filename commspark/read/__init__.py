"""Reads files and objects in memory as tables. Start at :mod:`commspark.read.inputs`.

``--help`` loads this package, so this file imports nothing.
"""
