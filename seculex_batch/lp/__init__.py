"""Batched linear programs. Nothing here knows of grids."""
