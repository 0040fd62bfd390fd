import errno
import os
import shutil
import signal
from contextlib import ExitStack

import locket
import pytest

from seculex_batch import InputError, open_results, run
from seculex_batch.cli import command
from seculex_batch.errors import RunError
from seculex_batch.store import lock as store_lock
from seculex_batch.store.location import Location
from seculex_batch.store.lock import claimed
from seculex_batch.study.config.compose import request
from seculex_batch.study.execution.task import run_block
from seculex_batch.study.job import Job
from tests.study.running import (
    DAYS,
    INLINE,
    Watch,
    assert_same,
    completed,
    ended,
    feeder,
    is_gone,
    posix_only,
    started,
    until,
    workers_of,
)

pytestmark = pytest.mark.usefixtures("without_pages")

# The command, killed when the named file is written but not yet renamed into place.
KILLED_AT = """
import os, pathlib, sys
from seculex_batch.cli import main
file, replace = sys.argv.pop(1), pathlib.Path.replace
def last(path, target):
    if target.as_posix().endswith(file):
        os._exit(9)
    return replace(path, target)
pathlib.Path.replace = last
main()
"""
# The command as at a terminal: a job in the background inherits deafness to Ctrl-C.
IN_FRONT = """
import signal
from seculex_batch.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory, without_pages):
    results = run(*INLINE, f"output={tmp_path_factory.mktemp('unbroken')}")
    assert results.welfare.sum() > 0
    return results


@pytest.fixture
def watch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Watch(tmp_path)


def blocks_done(folder):
    return (open_results(folder).status.to_numpy()[::8] != 0).tolist()


@pytest.mark.parametrize(
    ("file", "done"),
    [
        ("results.zarr/zarr.json", None),
        ("/payment/c/2/0", 2),
        ("/status/c/4", 4),
        ("summary.csv", 6),
    ],
)
def test_a_killed_run_resumes_to_the_same_results(file, done, unbroken, watch, tmp_path):
    arguments = (*INLINE, *watch.overrides, "output=run")
    killed = completed(file, *arguments, cwd=tmp_path, program=("-c", KILLED_AT))
    assert killed.returncode == 9
    if done is None:
        with pytest.raises(InputError, match="no results"):
            open_results("run")
    else:
        assert blocks_done("run") == [True] * done + [False] * (6 - done)
    before = len(watch.seen())
    assert_same(run(*arguments, "resume=true"), unbroken)
    assert [first for first, _, _ in watch.seen()[before:]] == list(range(8 * (done or 0), 48, 8))
    assert (tmp_path / "run/report.html").exists()
    assert not list(tmp_path.glob("run/results.zarr/**/*.part"))


def test_a_running_store_is_locked_and_a_killed_one_is_not(unbroken, watch, tmp_path):
    arguments = (*DAYS, *watch.overrides, "output=run")
    watch.tell("wait", 32)
    with started(*arguments, "cluster.workers=2", cwd=tmp_path) as process:
        watch.worker_at(32, process)
        with pytest.raises(InputError, match="another run is writing"):
            run(*arguments, "cluster=inline", "resume=true")
        workers = workers_of(process)
        process.kill()
    assert len(workers) == 2
    until(lambda: all(map(is_gone, workers)))
    watch.release("wait", 32)
    assert not all(blocks_done("run"))
    # The stored block size wins over the one asked for.
    assert_same(run(*arguments, "cluster=inline", "blocks.size=5", "resume=true"), unbroken)


@posix_only
def test_ctrl_c_says_how_to_resume(unbroken, watch, tmp_path):
    arguments = (*DAYS, *watch.overrides)
    watch.tell("wait", 16)
    with started(
        *arguments, "cluster.workers=1", cwd=tmp_path, program=("-c", IN_FRONT)
    ) as process:
        worker = watch.worker_at(16, process)
        os.killpg(process.pid, signal.SIGINT)
        stopped = ended(process)
    assert stopped.returncode == 130
    assert is_gone(worker)
    first, advice = stopped.stderr.splitlines()
    assert first == "Interrupted."
    watch.release("wait", 16)
    assert_same(run(*arguments, "cluster=inline", *advice.split()[-2:]), unbroken)


def test_a_full_disk_gives_a_clear_error_and_can_be_resumed(unbroken, watch, tmp_path, capsys):
    def full_after_two_blocks(descriptor):
        if len(watch.seen()) > 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    arguments = [*INLINE, *watch.overrides, "output=run"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", full_after_two_blocks)
        assert command(arguments) == 1
    error, advice = capsys.readouterr().err.splitlines()
    assert error.startswith(f"error: {tmp_path / 'run'}/results.zarr/")
    assert error.endswith("No space left on device")
    assert advice.endswith(f"resume=true output={tmp_path.as_posix()}/run")
    assert blocks_done("run") == [True] * 2 + [False] * 4
    assert_same(run(*arguments, "resume=true"), unbroken)


def test_resuming_names_what_differs_and_changes_nothing(watch, tmp_path):
    arguments = (*feeder(tmp_path / "in"), "output=run")
    first = run(*arguments).compute()
    with pytest.raises(InputError, match="already holds results"):
        run(*arguments)
    with pytest.raises(InputError) as error:
        run(*arguments, "resume=true", "seed=3", "orders.bid_share=0.6", "solver=highs")
    assert str(error.value).splitlines()[1:] == [
        "  seed was 0, and is now 3",
        "  orders.bid_share was 0.5, and is now 0.6",
        "  solver was seculex_batch.lp.solvers.Auto, and is now seculex_batch.lp.solvers.Highs",
    ]
    moved = shutil.copytree(tmp_path / "in", tmp_path / "moved")
    feeder(tmp_path / "in", loads=(4, 5.001))
    with pytest.raises(InputError, match=r"the inputs differ in load_kw$"):
        run(*arguments, "resume=true")
    assert_same(run(*arguments, f"inputs={moved}", "device=cpu", "resume=true"), first)


def test_resuming_does_not_replace_what_it_cannot_read(watch, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/summary.csv").write_text("mine")
    with pytest.raises(InputError, match="no store that can be resumed"):
        run("study=paper", "output=run", "resume=true")
    assert [path.read_text() for path in (tmp_path / "run").iterdir()] == ["mine"]


def test_a_status_chunk_cut_short_is_not_done(unbroken, watch, tmp_path):
    arguments = (*INLINE, *watch.overrides, "output=run")
    run(*arguments)
    chunk = tmp_path / "run/results.zarr/status/c/3"
    chunk.write_bytes(chunk.read_bytes()[:-1])
    assert_same(run(*arguments, "resume=true"), unbroken)
    assert [first for first, _, _ in watch.seen()[6:]] == [24]


def test_a_worker_that_outlives_its_run_writes_nothing(tmp_path):
    job, folder = Job.of(request(["study=paper"])), Location.of(tmp_path)
    with claimed(folder) as old:
        pass
    with claimed(folder):
        products, handed_back, *_ = run_block(job.study, 0, 1, old)
        with pytest.raises(RunError, match="taken it over"):
            old.check()
    assert (products, list(handed_back)[-1]) == (1, "status/c/0")
    assert not (tmp_path / "results.zarr").exists()


def test_at_a_url_a_pulse_keeps_others_out_and_silence_lets_them_in(monkeypatch):
    monkeypatch.setattr(store_lock, "PULSE_SECONDS", 0.5)
    folder = Location.of("memory://leased")
    with claimed(folder), pytest.raises(InputError, match="another run"), claimed(folder):
        pass
    (folder / ".writer").write(b"a run that was killed")
    with claimed(folder) as claim:
        assert claim.holds()


def test_a_file_system_without_locks_gets_the_pulse(tmp_path, monkeypatch):
    def no_locks(file):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(store_lock, "PULSE_SECONDS", 0.5)
    folder = Location.of(tmp_path / "mounted")
    with ExitStack() as first_run:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(locket, "_lock_file_non_blocking", no_locks)
            assert first_run.enter_context(claimed(folder)).holds()
            with pytest.raises(InputError, match="another run"), claimed(folder):
                pass
        # Nor does a machine get in that has mounted the folder with locks.
        with pytest.raises(InputError, match="another run"), claimed(folder):
            pass
    assert not any(tmp_path.iterdir())
