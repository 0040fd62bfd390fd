"""Plain loops that Numba compiles, for work that NumPy would do in many passes."""
