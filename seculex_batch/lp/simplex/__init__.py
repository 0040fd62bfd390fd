"""Exact answers on the host: compiled loops that take one lane at a time."""
