"""Stage 1: from a map to a cell with its users and candidate sites."""
