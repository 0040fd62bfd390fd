import importlib.util
import sys
from typing import NamedTuple

import numpy as np
import pytest

from seculex_batch.compiled import jit

SOURCE = """
from seculex_batch.compiled.jit import by_address, compiled
from helper import weighted

@compiled
def total(pair):
    return weighted(by_address(pair))
"""
HELPER = """
FACTOR = {}

def weighted(pair):
    total = 0.0
    for at in range(len(pair.values)):
        total += FACTOR * pair.values[at] * pair.weights[at]
    return total
"""


class Pair(NamedTuple):
    values: np.ndarray
    weights: np.ndarray


@pytest.fixture
def total(tmp_path, monkeypatch):
    """Imports the two modules afresh, as a new process would, and sums 1·3 + 2·4."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "caller.py").write_text(SOURCE)

    def run(factor, dtype=float):
        (tmp_path / f"helper{factor}.py").write_text(HELPER.format(factor))
        for name, file in (("helper", f"helper{factor}.py"), ("caller", "caller.py")):
            spec = importlib.util.spec_from_file_location(name, tmp_path / file)
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, name, module)
            spec.loader.exec_module(module)
        kinds = (float, dtype)
        return {module.total(Pair(np.array([1, 2], k), np.array([3.0, 4]))) for k in kinds}

    return run


def test_a_change_in_another_module_is_never_answered_from_the_cache(total, tmp_path):
    assert total(1) == {11}
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert total(1) == {11}
    assert kept and kept == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert total(2, dtype=int) == {22}


def test_a_broken_cache_or_none_costs_only_time(total, tmp_path, monkeypatch):
    total(1)
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:100])
    assert total(1) == {11} and not list(tmp_path.rglob("*.nbc"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "caller.py" / "not a folder"))
    assert total(1) == {11}


def test_compiling_is_timed_apart(total, monkeypatch):
    monkeypatch.setattr(jit, "listeners", [(seconds := []).append])
    total(1)
    assert len(seconds) == 1 and seconds[0] > 0
