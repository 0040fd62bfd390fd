"""The manual's Python examples run, and its links lead somewhere."""

import doctest
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pandas as pd
import pytest
import yaml
from nbclient import NotebookClient

import seculex_batch as sx
from seculex_batch import report

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("[RC]*.md")), *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.ipynb"
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path):
    """A block that starts with a comment such as `# mine.py` is saved under that name."""
    script = []
    for block in EXAMPLE.findall(page.read_text("utf-8")):
        if named := re.match(r"# (\w+\.py)\n", block):
            (tmp_path / named[1]).write_text(block, "utf-8")
        else:
            script.append(block)
    (tmp_path / "example.py").write_text("\n".join(script), "utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_tutorial_runs(tmp_path):
    notebook = nbformat.read(TUTORIAL, 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    (hosting,) = tmp_path.glob("outputs/*/today/hosting.csv")
    kw = pd.read_csv(hosting, index_col="scheme").pv_kw
    assert kw["static_flexible"] < kw["no_control"] < kw["seculex"]  # as its text says


def test_every_public_function_has_its_arguments_and_an_example_that_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("seculex_batch.report.publish.run_page", lambda *_: "")
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/reference.md").read_text("utf-8"), re.M)
    public = {f"{m.__name__}.{name}": getattr(m, name) for m in (sx, report) for name in m.__all__}
    assert sorted(listed) == sorted(public)
    runner = doctest.DocTestRunner()
    for function in filter(inspect.isfunction, map(public.get, listed)):  # in the page's order
        assert all(
            f"{name}: " in function.__doc__ for name in inspect.signature(function).parameters
        )
        (examples,) = doctest.DocTestFinder().find(function, extraglobs={"sx": sx})
        assert examples.examples
        assert not runner.run(examples).failed


def test_the_citation_is_of_this_version_and_no_install_line_names_an_index():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert citation["version"] == project["version"]
    text = "".join(
        path.read_text("utf-8") for path in (*PAGES, *ROOT.glob("seculex_batch/**/*.py"))
    )
    assert not re.search(r"pip install \W?seculex", text)
    extras = ",".join(re.findall(r'pip install "\.\[([\w,]+)\]"', text)).split(",")
    assert set(extras) <= set(project["optional-dependencies"])


@pytest.mark.parametrize("page", [*PAGES, TUTORIAL], ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
