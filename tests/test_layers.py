"""Imports follow the flow of data, and the tree stays one that a newcomer can read."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "seculex_batch"
NUMERICAL = ["lp", "grid", "allocation", "customers", "market", "schemes"]
SHARED = ["tolerances", "errors", "status", "batch", "draws", "compiled"]
LAYERS = [*SHARED, *NUMERICAL, "io", "store", "report", "study", "api", "cli", "__main__"]
PIPELINE = {"hydra", "omegaconf", "dask", "distributed", "zarr", "xarray"}


def import_graph(package):
    """What each module imports, inside functions and for type checking too."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in package.rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {each if each in paths else node.module for each in members}
    # The package itself only gathers the public names, and imports each on first use.
    graph.pop(package.name, None)
    return graph


def circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def against_the_flow(graph):
    for name, imported in graph.items():
        layer = name.split(".")[1]
        for top, *rest in (each.split(".") for each in imported):
            later = top == PACKAGE.name and rest and LAYERS.index(rest[0]) > LAYERS.index(layer)
            if later or (layer in SHARED + NUMERICAL and top in PIPELINE):
                yield name, ".".join([top, *rest])


def test_imports_run_one_way_and_form_no_circle():
    graph = import_graph(PACKAGE)
    assert "seculex_batch.lp.pdhg.iteration" in graph
    assert not list(against_the_flow(graph))
    assert circle(graph) is None


def test_a_circle_and_a_wrong_turn_in_a_subfolder_are_found(tmp_path):
    (folder := tmp_path / "seculex_batch/lp/deep").mkdir(parents=True)
    (folder / "one.py").write_text("from seculex_batch.lp.deep import two")
    (folder / "two.py").write_text("def f():\n    from seculex_batch.lp.deep.one import x")
    (folder / "three.py").write_text("import seculex_batch.grid.dc")
    graph = import_graph(tmp_path / "seculex_batch")
    assert {name.split(".")[-1] for name in circle(graph)} == {"one", "two"}
    assert list(against_the_flow(graph)) == [
        ("seculex_batch.lp.deep.three", "seculex_batch.grid.dc")
    ]


def test_the_architecture_page_names_every_folder():
    page = (PACKAGE.parent / "docs/architecture.md").read_text("utf-8")
    folders = {path.parent.name for path in PACKAGE.rglob("__init__.py")}
    assert not [name for name in folders if f"{name}/" not in page]
