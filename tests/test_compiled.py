"""The cache of compiled code never changes a result, and never stops a run."""

import importlib.util
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest

from seculex_batch.compiled import cache
from seculex_batch.compiled.kernels import Kernel, Stacked
from seculex_batch.study.execution.stopwatch import Stopwatch
from tests.study.running import ended, started

CALLERS = {
    "loop": "from seculex_batch.compiled.loops import compiled as compiler",
    "kernel": "from seculex_batch.compiled.kernels import Kernel as compiler",
}
CALLER = """
from helper import weighted

@compiler
def total(pair):
    return weighted(pair)
"""
HELPER = """
FACTOR = {}

def weighted(pair):
    total = 0.0
    for at in range(len(pair.values)):
        total += FACTOR * pair.values[at] {} pair.weights[at]
    return total
"""


class Pair(NamedTuple):
    values: np.ndarray
    weights: np.ndarray


class Program:
    """Two modules that sum 1·3 + 2·4, and are imported afresh as in a new process."""

    def __init__(self, folder, kind, monkeypatch):
        self.folder, self.monkeypatch, self.events = folder, monkeypatch, []
        (folder / "caller.py").write_text(CALLERS[kind] + CALLER)
        self.edit(1)

    def edit(self, factor, operator="*"):
        (self.folder / "helper.py").write_text(HELPER.format(factor, operator))

    def load(self):
        for name in ("helper", "caller"):
            spec = importlib.util.spec_from_file_location(name, self.folder / f"{name}.py")
            module = importlib.util.module_from_spec(spec)
            self.monkeypatch.setitem(sys.modules, name, module)
            spec.loader.exec_module(module)
        return module.total

    def run(self, total=None, dtype=float):
        self.events.clear()
        with cache.listening(lambda event: self.events.append(event.kind)):
            return (total or self.load())(Pair(np.array([1, 2], dtype), np.array([3.0, 4])))

    @property
    def entries(self):
        return [path for path in self.folder.rglob("total-*") if path.suffix != ".lock"]


@pytest.fixture(params=CALLERS)
def program(request, tmp_path, monkeypatch):
    for name in ("NUMBA_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return Program(tmp_path, request.param, monkeypatch)


def test_code_is_compiled_once_and_again_after_any_change(program):
    assert program.run() == 11 and program.events == ["compiling", "ready"]
    assert program.run() == 11 and program.events == ["ready"]
    assert program.run(dtype=int) == 11 and "compiling" in program.events
    program.edit(2)
    assert program.run() == 22
    program.edit(2, "+")
    assert program.run() == 13


def test_a_file_that_is_edited_during_a_run_leaves_no_old_code_for_the_next(program):
    running = program.load()
    program.edit(1, "+")
    assert program.run(running) == 11
    assert program.run() == 10


@pytest.mark.parametrize("damage", ["zeroed", "cut short", "another's"])
def test_a_damaged_entry_is_compiled_again_and_mended(program, damage):
    program.edit(2)
    program.run()
    (other,) = program.entries
    program.edit(1)
    program.run()
    (entry,) = set(program.entries) - {other}
    content, middle = entry.read_bytes(), entry.stat().st_size // 2
    zeroed = content[:middle] + bytes(64) + content[middle + 64 :]
    damaged = {"zeroed": zeroed, "cut short": content[:100], "another's": other.read_bytes()}
    entry.write_bytes(damaged[damage])
    assert program.run() == 11 and program.events == ["compiling", "ready"]
    assert program.run() == 11 and program.events == ["ready"]


def test_a_cache_that_cannot_be_written_costs_only_time_and_says_so(program, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(program.folder / "caller.py" / "not a folder"))
    assert program.run() == 11 and program.events == ["compiling", "not kept", "ready"]


@pytest.mark.skipif(os.name == "nt", reason="each user has a temporary folder of their own")
def test_without_a_home_a_private_folder_is_used_but_never_a_shared_one(program, monkeypatch):
    def no_home():
        raise RuntimeError("Could not determine home directory.")

    monkeypatch.delenv("XDG_CACHE_HOME")
    monkeypatch.setattr(Path, "home", no_home)
    monkeypatch.setattr(tempfile, "tempdir", str(program.folder))
    assert program.run() == 11 and program.run() == 11 and program.events == ["ready"]
    program.entries[0].parents[1].chmod(0o777)
    assert program.run() == 11 and program.events == ["compiling", "not kept", "ready"]


def test_compiling_is_timed_apart(program):
    watch = Stopwatch()
    with watch("clearing"):
        program.run()
    assert watch.seconds["compile"] > 0 and watch.seconds["clearing"] > 0


def test_while_one_process_compiles_the_others_wait_for_its_entry(tmp_path):
    # Whoever builds waits until the other has started, so that the two do overlap.
    code = """if True:
        import os, pathlib, time
        from seculex_batch.compiled.cache import cached
        def build():
            pathlib.Path(f"built-{os.getpid()}").touch()
            while len(list(pathlib.Path().glob("started-*"))) < 2:
                time.sleep(0.05)
            time.sleep(0.5)
            return "code", b"code"
        pathlib.Path(f"started-{os.getpid()}").touch()
        print(cached(pathlib.Path, "entry", "key", build, bytes.decode))
    """
    options = {"cwd": tmp_path, "program": ("-c", code)}
    with started(**options) as one, started(**options) as other:
        assert [ended(each).stdout for each in (one, other)] == ["code\n"] * 2
    assert len(list(tmp_path.glob("built-*"))) == 1


def test_a_kernel_leaves_jaxs_own_cache_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    own = {"compilation_cache_dir": str(tmp_path), "persistent_cache_min_compile_time_secs": 0}
    before = {key: jax.config.values[f"jax_{key}"] for key in own}
    try:
        for key, value in own.items():
            jax.config.update(f"jax_{key}", value)
        assert Kernel(lambda x: x * 2.5)(np.float64(2)) == 5
        assert jax.config.jax_compilation_cache_dir == str(tmp_path)
    finally:
        for key, value in before.items():
            jax.config.update(f"jax_{key}", value)
    assert [path.name for path in tmp_path.iterdir()] == ["seculex-batch"]


@pytest.mark.parametrize("order", [None, np.array([3, 0, 4, 2, 1])])
def test_tiles_are_padded_and_their_results_come_back_in_the_batchs_order(order):
    kernel = Kernel(lambda factor, layers: (factor * layers.sum(axis=0), layers[0].sum(axis=0)))
    values, shared = np.arange(10.0).reshape(2, 5), np.array([[100.0], [200.0]])
    stacked = Stacked([values, None, shared], height=4)
    both, total = kernel.over_lanes([np.float64(2)], [stacked], 2, (2, None), order)
    assert (both == 2 * (values + shared)).all() and total.tolist() == [5, 7, 9, 11, 13]
