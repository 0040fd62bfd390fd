"""File formats: the cells of a file, a piece at a time."""
