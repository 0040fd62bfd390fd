"""Whole blocks on the device path, against the host path."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest

import seculex_batch as sx
from pipelines import device_benchmark
from seculex_batch.allocation.rule import Allocation
from seculex_batch.device import launching, passes
from seculex_batch.grid.limits import Envelopes, worst
from seculex_batch.lp.kernels import lanes
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.opening import open_market

DAY = ("horizon.start=2016-05-25", "horizon.hours=24", "comparison.optimum=false")


def test_the_default_study_gives_the_hosts_results_with_three_transfers():
    _, device, cold = device_benchmark.compare("day", DAY, range(24))
    assert device["transfers"] == 3
    assert device["iterations"] > cold["iterations"]
    for each in (device, cold):
        assert each["apart"] < 1e-7 and not each["handovers"] and not each["rescues"]


@pytest.mark.parametrize("physics", ["physics=lindistflow", "physics.power_factor=0.9"])
def test_verification_finds_the_hosts_margins(physics):
    study = sx.load(*DAY, physics, "solver.path=device")
    inputs = BlockInputs.of(study, range(8, 16))
    reach = inputs.bounds.contract.reach * np.random.default_rng(0).random((236, 8)) / 2
    reach[0, 3] = np.nan
    envelopes = Envelopes.from_reach(reach * np.linspace(0.1, 1, 8))
    expected = worst(inputs.grid.excess(envelopes))
    assert np.nanmin(expected) < 0 < np.nanmax(expected)
    assert study.route.margin(inputs.grid, envelopes) == pytest.approx(expected, nan_ok=True)


def test_the_whole_path_lowers_for_cuda_with_its_loops_on_the_device(monkeypatch):
    monkeypatch.setattr(passes, "_DENSE_ENTRIES", 0)
    monkeypatch.setattr(lanes, "on_cpu", lambda: False)
    modules = []

    def lower(_, kernel, count, *inputs):
        judge, *shared = kernel.args
        own = jax.tree.map(partial(np.take, indices=range(512), axis=-1, mode="clip"), inputs)
        with jax.enable_x64(True):
            exported = jax.export.export(
                jax.jit(kernel.func.__wrapped__, static_argnums=0), platforms=["cuda"]
            )(judge, *shared, *own)
        modules.append(exported.mlir_module())

    study = sx.load(*DAY, "orders=needs")
    inputs = BlockInputs.of(study, range(2))
    resident, least = launching.Resident(inputs.grid), inputs.bounds.guaranteed
    guarantees = Allocation(least, *[None] * 4)
    exchange = open_market(inputs, guarantees, inputs.grid)[1]
    assert type(exchange).__name__ == "DeviceExchange"  # since an accelerator is there
    monkeypatch.setattr(launching.Resident, "run", lower)
    resident.allocate(inputs.grid, inputs.bounds, inputs.bounds.per_kw, study.solver, 2)
    resident.clear(exchange, None, rank_ties=True)
    resident.verify(inputs.grid, least)
    assert len(modules) == 3
    for code in modules:
        assert "stablehlo.while" in code and "callback" not in code and "lapack" not in code


def test_a_stage_without_a_kernel_is_counted_and_named(tmp_path):
    keys = ("study=paper", "solver.path=device", "physics.security=two_corners", "cluster=inline")
    results = sx.run(*keys, f"output={tmp_path}/run")
    assert results.attrs["effort"]["handovers"] == 3 * len(results.time)
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert "left to the host: 3" in page and "on a plain radial network" in page


@pytest.mark.parametrize(
    ("key", "stages"),
    [
        ("allocation=equal", {"allocation"}),
        ("allocation.period=day", {"allocation"}),
        ("market=continuous", {"clearing"}),
        ("allocation=auction", {"allocation", "clearing"}),
        ("solver.crossover=false", {"allocation", "clearing", "verification"}),
    ],
)
def test_options_without_a_kernel_go_to_the_host(key, stages):
    study = sx.load("study=paper", key, "solver.path=device")
    assert set(study.route.obstacles) == stages and study.route.effort(1).sum() == len(stages)
    assert not replace(study, solver=replace(study.solver, path="host")).route.effort(1).any()
