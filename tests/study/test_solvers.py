"""Which solver runs, and that every place says so."""

import json

import numpy as np
import pytest

import seculex_batch as sx
from seculex_batch.cli import command
from seculex_batch.study import solver_choice
from tests.study.running import completed

DAY = ("horizon.start=2016-05-25", "horizon.hours=24", "cluster=inline")
LARGE = ("network=synthetic", "network.customers=3000", "horizon.hours=1", "physics=dc")


def test_the_solvers_agree_and_the_terminal_the_report_and_the_store_name_them(tmp_path, capsys):
    losses = []
    for name, label in (("pdhg", "PDHG"), ("simplex", "simplex"), ("highs", "HiGHS")):
        keys = (*DAY, "comparison.optimum=false", f"solver={name}", f"output={tmp_path / name}")
        assert command(list(keys)) == 0
        results = sx.open_results(tmp_path / name)
        effort = results.attrs["effort"]
        assert results.attrs["solver"] == name and not effort["rescues"]
        assert effort["pivots"] > 0 and (effort["iterations"] > 0) == (name == "pdhg")
        for text in (capsys.readouterr().out, (tmp_path / name / "report.html").read_text("utf-8")):
            assert f"Solver: {label}, with " in text and f"{effort['pivots']:,} pivots" in text
            assert (f"{effort['iterations']:,} iterations" in text) == (name == "pdhg")
        losses.append(results.opportunity_loss.sum(["time", "customer"]).values)
    assert losses[0][-1] > 1 and np.array(losses[1:]) == pytest.approx(np.array([losses[0]] * 2))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (DAY, "pdhg"),
        (LARGE, "simplex"),
        (("study=paper",), "pdhg"),
        ((*DAY, "physics=dc"), "simplex"),
        ((*LARGE, "network.customers=300", "physics=lindistflow"), "simplex"),
        ((*LARGE, "solver=pdhg", "solver.path=host"), "pdhg"),
        ((*LARGE, "solver.path=device"), "pdhg"),
        ((*LARGE, "solver.crossover=false"), "pdhg"),
        ((*DAY, "solver=simplex", "solver.path=device"), "simplex"),
    ],
)
def test_the_choice_of_solver(keys, expected, monkeypatch):
    monkeypatch.setattr(solver_choice, "may_accelerate", lambda kind: False)
    solver = sx.load(*keys, "solver.max_iterations=777", "solver.rescue=false").solver
    assert (solver.name, solver.max_iterations, solver.rescuer) == (expected, 777, None)


def test_with_a_gpu_auto_is_pdhg_on_any_network(monkeypatch):
    monkeypatch.setattr(solver_choice, "may_accelerate", lambda kind: True)
    assert sx.load(*LARGE).solver.name == "pdhg"
    assert sx.load(*LARGE, "solver.path=host").solver.name == "simplex"


def test_the_simplex_says_that_it_has_no_crossover_to_switch_off():
    study = sx.load("study=paper", "solver=simplex", "solver.crossover=false")
    assert any("solver.crossover=false is ignored" in note for note in study.case.assumptions)


@pytest.mark.parametrize("began", ["simplex", None], ids=["elsewhere", "in an earlier release"])
def test_a_run_is_resumed_by_the_solver_that_began_it(tmp_path, began):
    keys = (*DAY, "physics=lindistflow", "comparison.optimum=false", f"output={tmp_path}")
    assert sx.run(*keys).attrs["effort"]["iterations"] > 0
    root = tmp_path / "results.zarr/zarr.json"
    metadata = json.loads(root.read_text("utf-8"))
    attributes = metadata["attributes"]
    del attributes["effort"], attributes["solver"]
    if began:
        attributes["solver"] = began
    else:
        attributes["config"]["solver"]["_target_"] = "seculex_batch.lp.solvers.Pdhg"
    root.write_text(json.dumps(metadata), "utf-8")
    (tmp_path / "results.zarr/status/c/0").unlink()
    resumed = sx.run(*keys, "resume=true")
    assert (resumed.status == sx.Status.OPTIMAL).all()
    assert (resumed.attrs["effort"]["iterations"] == 0) == (began == "simplex")


def test_pdhg_needs_no_numba_on_the_linear_models(tmp_path):
    code = f"""if True:
        import sys
        sys.modules["numba"] = None
        import seculex_batch as sx
        for physics in ("dc", "lindistflow"):
            results = sx.run(*{DAY}, "solver=pdhg", f"physics={{physics}}", f"output={{physics}}")
            assert (results.status == sx.Status.OPTIMAL).all() and results.optimum_loss.sum() > 0
        study = sx.load(*{LARGE}, "solver=pdhg", "physics=lindistflow")
        assert sx.verify_limits(study, sx.clear(study, sx.allocate(study)).envelopes).max() < 1e-9
        sx.run(*{DAY}, "solver=simplex", "physics=dc", "output=simplex")
    """
    error = completed(cwd=tmp_path, program=("-c", code)).stderr
    assert "solver=simplex and the AC power flows need Numba" in error
    assert (tmp_path / "simplex").exists()


def test_a_first_run_says_that_it_compiles_and_a_user_without_a_home_needs_none(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nos.environ.pop('HOME', None)\n"
        "if os.name != 'nt':\n    import pwd\n    pwd.getpwuid = lambda uid: {}[uid]\n"
    )
    unset = dict.fromkeys(("XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR", "NUMBA_CACHE_DIR"), "")
    env = unset | {"PYTHONPATH": str(tmp_path), "TMPDIR": str(tmp_path)}
    first, second = (completed("study=paper", cwd=tmp_path, env=env) for _ in range(2))
    assert (first.returncode, first.stderr) == (second.returncode, second.stderr) == (0, "")
    assert first.stdout.count("Compiling for this machine") == 1
    assert "Compiling" not in second.stdout
