"""Ids: their types, their text, their parts, and their two sides in a bipartite graph."""
