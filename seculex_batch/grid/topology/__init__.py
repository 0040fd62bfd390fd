"""Trees and loops: what follows from the connections alone."""
