"""The Spark engine.

``loading`` reads the input, and opens an engine of ``spark_engine``. ``pipeline`` searches, with
the modules of ``stages/``, and ``communities`` makes the result's tables. ``graph/`` holds a graph
in blocks, and ``runtime/`` runs steps on those blocks.

These terms recur throughout, and docs/architecture.md explains them at length:

* A *block* is a share of the vertices, chosen by hash, with their edges (``graph.blocks``). One
  task works on it at a time (``runtime.messages``).
* A *level* is the input graph, or a smaller one whose vertices are sets of the input's
  (``graph.level``).
* A *chain* is a lazy Spark query, in which blocks take turns to work and to exchange messages
  (``runtime.dataflow``).
* A *key* is the int64 by which blocks know a vertex, in place of the user's id (``graph.id_keys``).
"""
