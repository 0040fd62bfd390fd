"""Compile JAX kernels and Numba loops, and keep them from one run to the next."""
