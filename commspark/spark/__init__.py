"""The Spark engine.

``loading`` reads the input, and opens an engine of ``spark_engine``. ``pipeline`` searches, with
the modules of ``stages/``, and ``communities`` makes the result's tables. ``graph/`` holds a graph
in blocks, and ``runtime/`` runs steps on those blocks.
"""
