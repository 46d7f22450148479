"""How a graph is kept on Spark: read, packed into blocks, labelled and measured.

Start with ``blocks``, which is what a task sees, and ``level``, which is what the driver sees.
"""
