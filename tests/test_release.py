"""Programs written against release 0.1 keep working: none of its names may go."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
import yaml
from hydra.utils import get_object
from omegaconf import OmegaConf

import seculex_batch as sx
from seculex_batch.cli import command
from seculex_batch.io.folder import COLUMNS
from seculex_batch.report import plot_sweep
from seculex_batch.study.config.components import build
from seculex_batch.study.config.compose import compose_config
from tests.study.running import feeder

FIXTURES = Path(__file__).parent / "fixtures"
RELEASE = yaml.safe_load((FIXTURES / "release_0_1.yaml").read_text("utf-8"))
EXAMPLE = Path(__file__).parents[1] / "examples/feeder"
ABSENT = object()


def missing(released, present):
    return sorted(set(released.split()) - set(present))


def keys_not_in(config, keys):
    return [key for key in keys.split() if OmegaConf.select(config, key, default=ABSENT) is ABSENT]


def test_every_key_remains():
    assert not keys_not_in(compose_config([]), RELEASE["keys"])


@pytest.mark.parametrize("option", RELEASE["options"])
def test_every_option_remains_with_its_keys_and_its_target(option):
    group = option.split("=")[0]
    needed = ["cluster.address=tcp://127.0.0.1:1"] * (option == "cluster=remote")
    node = compose_config([option, *needed]).get(group)
    assert not keys_not_in(node, RELEASE["options"][option])
    if target := RELEASE["targets"].get(option):
        # A user's own config file names the old path, and only the old keys.
        old = {key.split(".")[0] for key in RELEASE["options"][option].split()}
        values = {k: v for k, v in OmegaConf.to_container(node, resolve=True).items() if k in old}
        assert type(build(group, values | {"_target_": target})) is get_object(node._target_)


@pytest.mark.parametrize("table", RELEASE["input columns"])
def test_every_input_column_remains(table):
    assert not missing(RELEASE["input columns"][table], COLUMNS[table])


def test_every_variable_and_column_of_a_run_remains(tmp_path):
    results = sx.run(
        *("study=files", f"inputs={EXAMPLE}", "cluster=inline", "solver=highs"),
        *("physics=lindistflow", "physics.kvar_per_kw=0.3", "audit=ac", "allocation=auction"),
        *("market=continuous", "settlement.fee=0.001", "export=csv", f"output={tmp_path}"),
    )
    dims = {name: " ".join(variable.dims) for name, variable in results.variables.items()}
    assert {name: dims.get(name) for name in RELEASE["store variables"]} == RELEASE[
        "store variables"
    ]
    assert not missing(RELEASE["store attributes"], results.attrs)
    work = xr.open_zarr(tmp_path / "results.zarr", group="work", consolidated=False)
    assert not missing(RELEASE["work variables"], work)
    assert not missing(RELEASE["trade log"], sx.open_trades(tmp_path))
    for name, columns in RELEASE["csv columns"].items():
        assert not missing(columns, pd.read_csv(tmp_path / name)), name


def test_the_map_and_the_table_of_withheld_products_remain(tmp_path):
    mapped = sx.run("physics=dc", "horizon.hours=1", "cluster=inline", f"output={tmp_path}/map")
    assert not missing("node_x node_y", mapped)
    sx.run(*feeder(tmp_path / "in", loads=(4, 50)), "export=csv", f"output={tmp_path}/out")
    assert not missing("time status", pd.read_csv(tmp_path / "out/exports/withheld.csv"))


def test_every_variable_and_column_of_a_sweep_remains(tmp_path):
    assert not command(
        ["-m", "study=paper", "settlement=pay_as_bid,marginal", f"output={tmp_path}"]
    )
    sweep = sx.open_results(tmp_path)
    assert not missing(RELEASE["sweep variables"], sweep.variables)
    assert not missing(RELEASE["sweep columns"], pd.read_csv(tmp_path / "summary.csv"))
    assert plot_sweep(sweep=sweep).axes


def test_a_users_program_runs(tmp_path):
    program = tmp_path / "program.py"
    program.write_text((FIXTURES / "users_program.py").read_text("utf-8"), "utf-8")
    done = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
