"""Parts with many rows and columns: PDHG for a batch, then an exact finish for each lane."""
