"""Results in zarr: their layout, and how they are written and read."""
