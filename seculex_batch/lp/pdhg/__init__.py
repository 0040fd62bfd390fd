"""The JAX engine: PDHG, and the batched steps that make its answer exact. Start at engine.py."""
