"""Experiments and benchmarks. Run each from the checkout, as `python -m pipelines.<name>`."""
