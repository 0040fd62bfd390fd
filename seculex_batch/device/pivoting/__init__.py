"""PDHG and a batched crossover, for every lane of a kernel at once."""
