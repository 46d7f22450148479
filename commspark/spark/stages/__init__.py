"""The stages of a search on Spark, which ``spark.pipeline`` puts in order.

The modules here share a few terms and habits:

* A *level* is the input graph or a coarser one (``graph.level``). Its vertices lie in *blocks*
  (``graph.blocks``). A *supervertex* is a set of vertices that becomes one vertex of the next
  level.
* A *label* is the integer that stands for a community. A *map* is a stored table from vertices to
  labels (``graph.labels``). ``distinct, codes`` are some labels, and a position among those for
  each vertex.
* A function that takes a ``Chain`` runs on the driver, and adds stages to a lazy Spark query. "The
  chain's labels" are those that the blocks will hold after its stages so far.
* A function whose last parameter is a ``Block`` is a *step*. It runs on an executor, for each
  block.
"""
