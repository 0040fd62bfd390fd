"""Imports follow the flow of data, and the numerical packages know nothing of the pipeline."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "seculex_batch"
LAYERS = ["lp", "grid", "allocation", "market", "schemes", "io", "report", "study", "api", "cli"]
NUMERICAL, PIPELINE = LAYERS[:5], {"hydra", "omegaconf", "dask", "distributed", "zarr", "xarray"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module.split(".")
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    paths = [*PACKAGE.glob(f"{layer}/*.py"), *PACKAGE.glob(f"{layer}.py")]
    assert paths
    for path in paths:
        for top, *rest in imports(path):
            if top == "seculex_batch":
                assert rest[0] not in LAYERS[LAYERS.index(layer) + 1 :], path
            assert layer not in NUMERICAL or top not in PIPELINE, path
