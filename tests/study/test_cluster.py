import json
import socket
from contextlib import ExitStack

import psutil
import pytest
import xarray as xr

from seculex_batch import InputError, open_results, run
from seculex_batch.errors import RunError
from tests.study.running import (
    DAYS,
    INLINE,
    Watch,
    assert_same,
    completed,
    ended,
    started,
    until,
    workers_of,
)

pytestmark = pytest.mark.usefixtures("without_pages")

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")

# No `__main__` guard, and inside a running event loop, as in a notebook.
SCRIPT = """
import asyncio, sys
import seculex_batch
print("once")
async def cell():
    return seculex_batch.run(*sys.argv[1:])
asyncio.run(cell()).to_zarr("copy.zarr", consolidated=False)
"""


@pytest.fixture(scope="module")
def inline(tmp_path_factory, without_pages):
    return run(*INLINE, f"output={tmp_path_factory.mktemp('inline')}")


def test_a_lost_worker_is_replaced_and_all_listen_on_loopback(inline, tmp_path):
    watch = Watch(tmp_path)
    for product in (16, 24):
        watch.tell("wait", product)
    with started(
        *DAYS, *watch.overrides, "cluster.workers=2", "output=run", cwd=tmp_path
    ) as process:
        workers = [watch.worker_at(product, process) for product in (16, 24)]
        family = psutil.Process(process.pid)
        sockets = [
            s for p in (family, *family.children(recursive=True)) for s in p.net_connections()
        ]
        assert sum(s.status == psutil.CONN_LISTEN for s in sockets) >= 3
        assert {s.laddr.ip for s in sockets} == {"127.0.0.1"}
        workers[0].kill()
        # The other worker is held, so only a new one can take the block up again.
        until(lambda: len({pid for _, pid, _ in watch.seen()}) == 3, process)
        for product in (16, 24):
            watch.release("wait", product)
        done = ended(process)
    assert (done.returncode, done.stderr) == (0, "")
    assert_same(open_results(tmp_path / "run"), inline)


def test_a_plain_script_runs_with_a_store_that_workers_cannot_see(inline, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    arguments = (*DAYS, "cluster.workers=1", "output=memory://run")
    done = completed(*arguments, cwd=tmp_path, program=("script.py",))
    assert (done.returncode, done.stdout, done.stderr) == (0, "once\n", "")
    assert_same(xr.open_zarr(tmp_path / "copy.zarr", consolidated=False), inline)


def test_no_more_workers_start_than_there_are_blocks(tmp_path):
    watch = Watch(tmp_path)
    watch.tell("wait", 0)
    arguments = (*DAYS, *watch.overrides, "horizon.hours=8", "cluster.workers=16")
    with started(*arguments, cwd=tmp_path) as process:
        assert [watch.worker_at(0, process)] == workers_of(process)


def test_a_block_that_ends_every_worker_ends_the_run(tmp_path):
    watch = Watch(tmp_path)
    watch.tell("die", 0)
    impatient = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    done = completed(*DAYS, *watch.overrides, "cluster.workers=1", cwd=tmp_path, env=impatient)
    assert done.returncode == 1
    error, advice = done.stderr.splitlines()
    assert "lack of memory" in error
    assert "resume=true" in advice


def test_workers_that_cannot_start_end_the_run(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "no-such-codec")
    with pytest.raises(RunError, match="a worker cannot start"):
        run("study=paper", "cluster=local", f"output={tmp_path}/run")
    assert not (tmp_path / "run").exists()


def test_a_remote_cluster_gives_the_same_results_and_its_loss_can_be_resumed(inline, tmp_path):
    home, away = tmp_path / "home", tmp_path / "away"
    for folder in (home, away):
        folder.mkdir()
    watch, file = Watch(home), away / "scheduler.json"
    with ExitStack() as stack:

        def dask(module, *arguments):
            program = ("-m", f"distributed.cli.{module}", "--scheduler-file", file, *LOOPBACK)
            quiet = {"DASK_LOGGING__DISTRIBUTED": "error"}
            return stack.enter_context(started(*arguments, cwd=away, program=program, env=quiet))

        scheduler = dask("dask_scheduler", "--port", "0")
        workers = [dask("dask_worker", "--no-nanny", "--nthreads", "1") for _ in range(2)]
        until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        # The workers cannot import the user's module, which is in another folder than theirs.
        arguments = (*DAYS, *watch.overrides, "cluster=remote", f"cluster.address={address}")

        watch.tell("wait", 0)
        with started(*arguments, "output=whole", cwd=home) as process:
            until(lambda: {pid for _, pid, _ in watch.seen()} == {w.pid for w in workers}, process)
            watch.release("wait", 0)
            done = ended(process)
        assert (done.returncode, done.stderr) == (0, "")
        assert_same(open_results(home / "whole"), inline)

        (home / "log").unlink()
        watch.tell("wait", 24)
        with started(*arguments, "output=cut", cwd=home) as process:
            watch.worker_at(24, process)
            scheduler.kill()
            lost = ended(process)
    assert lost.returncode == 1
    error, advice = lost.stderr.splitlines()
    assert "scheduler was lost" in error
    assert "resume=true" in advice
    watch.release("wait", 24)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(home)
        assert_same(run(*INLINE, *watch.overrides, "output=cut", "resume=true"), inline)


def test_an_address_without_a_scheduler_is_refused(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"cluster.address=tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="no scheduler at"):
            run(
                "study=paper",
                "cluster=remote",
                address,
                "cluster.timeout=1",
                f"output={tmp_path}/a",
            )
    assert not any(tmp_path.iterdir())
