"""Tables of edges, memberships and vertices that are saved as delimited text or JSON Lines."""
