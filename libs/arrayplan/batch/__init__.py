"""Planning an area cell by cell: the tiles, one cell's outcome, and the results for a GIS."""
