"""Signals, forks, shells and set-up, which differ between platforms."""

import os
import runpy
import shlex
import stat
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest.mock import MagicMock

import pytest
from packaging.requirements import Requirement

from seculex_batch.cli import command
from seculex_batch.study.config.compose import compose_config
from seculex_batch.study.execution.output import as_typed
from tests.study.running import (
    PATIENCE,
    Watch,
    completed,
    ended,
    feeder,
    posix_only,
    started,
    until,
)

ROOT = Path(__file__).parents[2]

FORKING = f"""
import multiprocessing
import seculex_batch as sx
sx.run("study=paper")
with multiprocessing.get_context("fork").Pool(1) as pool:
    pool.apply_async(sx.run, ["study=paper", "market=continuous"]).get({PATIENCE // 2})
"""


@posix_only
@pytest.mark.parametrize(("action", "status"), [("compute", 130), ("seize", -9)])
def test_sigterm_ends_a_run_that_is_in_a_long_native_call(action, status, tmp_path):
    watch = Watch(tmp_path)
    watch.tell(action, 0)
    arguments = (*feeder(tmp_path / "in"), *watch.overrides, "solver=highs", "output=run")
    with started(*arguments, cwd=tmp_path) as process:
        until((tmp_path / "stuck").exists, process)
        process.terminate()
        stopped = ended(process)
    assert stopped.returncode == status
    first, advice = stopped.stderr.splitlines()
    assert first == "Interrupted."
    assert advice.endswith(f"resume=true output={tmp_path}/run")


@posix_only
def test_an_interrupted_run_removes_its_scratch_but_tears_no_library_down(tmp_path):
    script = "import atexit, os; atexit.register(os.abort); from seculex_batch import cli; "
    script += "from seculex_batch.io.series import tiles; tiles.HELD_VALUES = 0; cli.main()"
    watch = Watch(tmp_path)
    watch.tell("wait", 0)
    arguments = (*feeder(tmp_path / "in"), *watch.overrides, "network.scratch=.")
    with started(*arguments, cwd=tmp_path, program=("-c", script)) as process:
        watch.worker_at(0, process)
        assert any(tmp_path.glob("seculex-readings-*"))
        process.terminate()
        assert ended(process).returncode == 130
    assert not any(tmp_path.glob("seculex-readings-*"))


@posix_only
def test_a_run_in_a_forked_child_raises_and_names_spawn(tmp_path):
    done = completed(cwd=tmp_path, program=("-c", FORKING))
    assert done.returncode == 1
    assert 'get_context("spawn")' in done.stderr.splitlines()[-1]


@posix_only
def test_a_worker_needs_neither_a_pipe_nor_a_session(tmp_path, monkeypatch):
    """On Windows, SciPy cannot load while a piped input is read, and there are no sessions."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "probe.py").write_text(
        "import os, pathlib\n"
        "def orders(situation):\n"
        "    if len(situation.products) > 1:\n"
        "        pathlib.Path('seen').write_text(f'{os.fstat(0).st_mode} {os.getsid(0)}')\n"
        "        raise ZeroDivisionError\n"
        "    from seculex_batch.market.orders import NoOrders\n"
        "    return NoOrders()(situation)\n"
    )
    probed = ("orders=none", "orders._target_=probe.orders", "solver=highs")
    assert command([*feeder(tmp_path / "in")[:2], *probed]) == 1
    mode, session = map(int, (tmp_path / "seen").read_text().split())
    assert not stat.S_ISFIFO(mode)
    assert session == os.getsid(0)


def test_the_resume_hint_has_only_quotes_that_cmd_exe_knows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    watch = Watch(tmp_path)
    watch.tell("fail", 0)
    assert command([*feeder(tmp_path / "in"), *watch.overrides, "output='Jürgen (2)'"]) == 1
    hint = capsys.readouterr().err.splitlines()[-1].partition("resume=true ")[2]
    assert hint == f'''"output='{tmp_path.as_posix()}/Jürgen (2)'"'''


@pytest.mark.parametrize("path", ["/a b/[1]", "/it's", '/$HOME/`a`/"b"!', "/a\\'b\\", "/${x}"])
def test_the_resume_hint_comes_through_a_shell_and_hydra(path):
    (override,) = shlex.split(as_typed(path, windows=False))
    assert compose_config([override]).output == path


def test_the_resume_hint_for_a_windows_path():
    assert as_typed(r"C:\runs\a", windows=True) == "output=C:/runs/a"
    assert as_typed(r"C:\My runs\a&b", windows=True) == "\"output='C:/My runs/a&b'\""


def test_the_tasks_need_no_make(tmp_path, monkeypatch):
    (tmp_path / "make.py").write_bytes((ROOT / "make.py").read_bytes())
    (tmp_path / "pyproject.toml").touch()
    popen = MagicMock()
    popen.return_value.__enter__.return_value.returncode = 0
    monkeypatch.setattr(subprocess, "Popen", popen)
    monkeypatch.setattr("venv.create", lambda folder, **_: folder.mkdir(exist_ok=True))
    for arguments in (["test", "-x"], ["run", "seed=1"]):
        monkeypatch.setattr(sys, "argv", ["make.py", *arguments])
        runpy.run_path(str(tmp_path / "make.py"), run_name="__main__")
    commands = [call.args[0] for call in popen.call_args_list]
    assert all(python.is_relative_to(tmp_path / ".venv") for python, *_ in commands)
    assert [(each[2], each[-1]) for each in commands] == [
        ("pip", ".[dev]"),
        ("pytest", "-x"),
        ("seculex_batch", "seed=1"),
    ]
    popen.return_value.__enter__.return_value.returncode = 3
    with pytest.raises(SystemExit, match="3"):
        runpy.run_path(str(tmp_path / "make.py"), run_name="__main__")


def test_no_highspy_without_change_rows_bounds_is_allowed():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (highspy,) = (r for r in map(Requirement, project["dependencies"]) if r.name == "highspy")
    assert list(highspy.specifier.filter(["1.11.0", "1.12.0", "1.13.0"])) == ["1.13.0"]
