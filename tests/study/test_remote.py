"""Workers that are not as the command is. Each is a process, changed through dask's `run`."""

import errno
import logging
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from unittest.mock import Mock

import fsspec
import pytest
from distributed import Client, LocalCluster
from fsspec.implementations.memory import MemoryFileSystem

from seculex_batch import open_results, run
from seculex_batch.cli import command
from seculex_batch.io.series import tiles
from tests.study.running import DAYS, PATIENCE, Watch, feeder, started, until

pytestmark = pytest.mark.usefixtures("without_pages")

PAPER_LOWER = [0, -21, -25, -14]
LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


@contextmanager
def worker(client, folder):
    program = ("-m", "distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1", *LOOPBACK)
    env = {"DASK_LOGGING__DISTRIBUTED": "critical"}
    before = len(client.nthreads())
    with started(client.scheduler.address, cwd=folder, program=program, env=env) as process:
        until(lambda: len(client.nthreads()) > before, process)
        yield process
    until(lambda: len(client.nthreads()) == before)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Of a cluster with one worker."""
    folder = tmp_path_factory.mktemp("worker")
    with ExitStack() as stack:
        cluster = LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        stack.enter_context(worker(client, folder))
        yield client


@pytest.fixture
def remote(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return "cluster=remote", f"cluster.address={client.scheduler.address}"


class Vault(MemoryFileSystem):
    """A driver that only this process has."""

    protocol = "vault"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("vault://"))


def test_a_worker_without_the_driver_sends_its_chunks_back(client, remote, capsys):
    fsspec.register_implementation("vault", Vault)
    client.run(fsspec.register_implementation, "vault", "absent.Vault", errtxt="Install vaultfs")
    assert command(["study=paper", *remote, "output=vault://sent"]) == 0
    assert open_results("vault://sent").lower.to_numpy()[0].tolist() == pytest.approx(PAPER_LOWER)
    assert "chunks here: it cannot write to the output (Install vaultfs)" in capsys.readouterr().out


def test_a_worker_that_sees_the_output_read_only_sends_its_chunks_back(client, remote, capsys):
    def mount_read_only():
        def refuse(descriptor):
            raise OSError(errno.EROFS, "Read-only file system")

        os.real_fsync, os.fsync = os.fsync, refuse

    client.run(mount_read_only)
    try:
        assert command(["study=paper", *remote, "output=run"]) == 0
    finally:
        client.run(lambda: setattr(os, "fsync", os.real_fsync))
    assert open_results("run").lower.to_numpy()[0].tolist() == pytest.approx(PAPER_LOWER)
    assert "cannot write to the output (Read-only file system)" in capsys.readouterr().out


def test_a_worker_that_cannot_see_large_readings_is_sent_them(remote, tmp_path, monkeypatch):
    def only_here(**names):
        return os.path.relpath(tempfile.mkdtemp(dir=tmp_path))  # the worker is in another folder

    monkeypatch.setattr(tiles, "HELD_VALUES", 0)
    monkeypatch.setattr(tiles, "tempfile", Mock(wraps=tempfile, mkdtemp=only_here))
    results = run(*feeder(tmp_path / "in")[:2], *remote, "solver=highs")
    assert results["load"].transpose("customer", "time").to_numpy().tolist() == [[1, 1], [4, 5]]


def test_a_late_worker_of_another_version_computes_nothing(client, remote, tmp_path, capsys):
    (other := tmp_path / "other/seculex_batch-9.9.dist-info").mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: seculex-batch\nVersion: 9.9\n")
    watch = Watch(tmp_path)
    watch.tell("wait", 0)
    arguments = [*DAYS, *watch.overrides, *remote]
    with ThreadPoolExecutor(1) as pool:
        try:
            status = pool.submit(command, [*arguments, "output=late"])
            until(lambda: watch.seen() or status.done())
            with worker(client, other.parent) as late:
                until(lambda: status.done() or len(watch.seen()) > 1)
                assert late.pid not in {pid for _, pid, _ in watch.seen()}
                assert status.result(PATIENCE) == 1
                error, advice = capsys.readouterr().err.splitlines()
                assert error.endswith("has 9.9")
                assert "resume=true" in advice
                # One that is there from the start is found before anything is written.
                assert command([*arguments, "output=early"]) == 2
                assert "has 9.9" in capsys.readouterr().err
        finally:
            watch.release("wait", 0)
    assert not (tmp_path / "early").exists()


def test_a_paused_worker_is_named_and_ends_the_run(client, remote, capsys):
    def limit_memory(dask_worker, limit):
        dask_worker.memory_manager.memory_limit = limit

    client.run(limit_memory, limit=10**6)
    try:
        until(
            lambda: (
                set(client.run(lambda dask_worker: dask_worker.status.name).values()) == {"paused"}
            )
        )
        assert command(["study=paper", *remote, "cluster.timeout=2"]) == 1
    finally:
        client.run(limit_memory, limit=10**12)
    said = capsys.readouterr()
    assert "Dask has paused the worker tcp://127.0.0.1" in said.out
    assert "give the workers more memory" in said.err
    assert run("study=paper", *remote).lower.to_numpy()[0].tolist() == pytest.approx(PAPER_LOWER)
