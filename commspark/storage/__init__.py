"""What reading and writing both need: file systems, the catalogue, and what outputs store."""
