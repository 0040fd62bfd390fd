"""Configuration, blocks of products and the dask run."""
