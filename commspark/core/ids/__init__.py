"""Vertex ids: their types, their text, ids of several columns, and a bipartite graph's sides."""
