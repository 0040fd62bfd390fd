"""Run a sweep through Hydra's plug-ins: a launcher, the Optuna sweeper, or both."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from seculex_batch.errors import DamageError, InputError, RunError
from seculex_batch.report.outcome import Outcome
from seculex_batch.report.publish import publish_sweep, read_figures
from seculex_batch.report.sweep import SweptRun
from seculex_batch.report.words import Remark, several
from seculex_batch.store.location import Location
from seculex_batch.store.lock import Claim, claimed
from seculex_batch.study.config.command_line import Invocation, environment
from seculex_batch.study.config.compose import explain
from seculex_batch.study.config.multirun import swept_values
from seculex_batch.study.execution.launched import RECEIPTS, LaunchedRun
from seculex_batch.study.execution.output import (
    SWEEP_FILE,
    check_output,
    chosen_output,
    list_runs,
    resumable,
    run_folder,
    run_name,
)
from seculex_batch.study.execution.processes import WORKER_ENVIRONMENT
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.search import Search, aligned, ignoring_stop
from seculex_batch.study.execution.steps import (
    Runners,
    check_all,
    importing_from,
    publish,
    refuse_objective,
)

_NOTES = "hydra"
_ON_THIS_MACHINE = (".JoblibLauncher", ".LocalLauncher")


def execute_with_plugins(invocation: Invocation, progress: Progress) -> Outcome:
    """Check what is known of the runs, let the plug-ins run them, and report from their stores."""
    requests, search = invocation.requests, Search.of(invocation) if invocation.is_search else None
    points = [search.point(0, requests[0].overrides)] if search else swept_values(requests)
    with importing_from(Path.cwd()):
        jobs = check_all(requests, points, progress)
    if not search:
        refuse_objective(jobs[0])
    output = chosen_output(jobs[0].study.options)
    check_output(output, points, jobs)
    with claimed(output) as claim:
        check_output(output, points, jobs)  # another run may have come and gone since
        del jobs[1:]  # the runs need the memory
        with resumable(output):
            runs, stopped = _launch(invocation, claim, points, search, progress)
            if not points[0]:
                if runs[0].failure:
                    raise RunError(runs[0].failure)
                return publish(jobs[0], claim, progress)
            with progress.step("Comparing the runs", logged=False):
                return _compare(output, runs, search, stopped)


def _launch(
    invocation: Invocation,
    claim: Claim,
    points: list[dict[str, Any]],
    search: Search | None,
    progress: Progress,
) -> tuple[list[SweptRun], str]:
    """The runs as their receipts tell, and why the plug-ins stopped early, if they did."""
    output, stopped, known = claim.folder, "", [] if search else points
    count = invocation.hydra.sweeper.n_trials if search else len(points)
    one_core = invocation.hydra.launcher._target_.endswith(_ON_THIS_MACHINE)
    settings = {k: v for k, v in WORKER_ENVIRONMENT.items() if one_core and k not in os.environ}
    ours = [output / name for name in (SWEEP_FILE, _NOTES) if not (output / name).exists()]
    (output / RECEIPTS).remove()
    if points[0]:
        list_runs(output, {run_name(point): point for point in known})
    progress.say(
        f"Starting {'up to ' * bool(search)}{several(count, 'run')} by {invocation.plugins}"
    )
    with _notes(output) as notes, Runners() as runners, environment(settings):
        by_overrides = {r.overrides: p for r, p in zip(invocation.requests, known, strict=False)}
        here = None if invocation.has_launcher else (runners, progress)
        is_submitit = invocation.hydra.launcher._target_.endswith(".LocalLauncher")
        try:
            with (
                _ending_children() if is_submitit else nullcontext(),
                ignoring_stop() if search else nullcontext(),
            ):
                task = LaunchedRun(claim, count, by_overrides, search, one_core, here)
                invocation.launch(task, notes)
        except Exception as error:  # each plug-in has its own
            stopped = " ".join(explain(error).split()) or type(error).__name__
    receipts = {
        int(name): json.loads((output / RECEIPTS / name).read() or b"")
        for name in (output / RECEIPTS).sizes()
        if name.isdigit()
    }
    (output / RECEIPTS).remove()
    if not receipts:
        for each in ours:
            each.remove()
        raise InputError(f"{invocation.plugins} ran nothing: {stopped or 'it gave no reason'}")
    for number, point in enumerate(known):
        receipts.setdefault(number, {"point": point, "failure": "the launcher did not start it"})
    ended = (receipts[number] for number in sorted(receipts))
    runs = [SweptRun(r["point"], run_name(r["point"]), failure=r["failure"]) for r in ended]
    return runs, stopped and f"{invocation.plugins} stopped: {stopped}"


def _compare(
    output: Location, runs: list[SweptRun], search: Search | None, stopped: str
) -> Outcome:
    from_stores = [run if run.failure else _with_figures(output, run) for run in runs]
    runs = aligned(from_stores) if search else from_stores
    list_runs(output, {run.folder: run.point for run in runs})
    remarks = search.remarks(runs) if search else []
    outcome = publish_sweep(output, runs, remarks + [Remark("bad", stopped)] * bool(stopped))
    return replace(outcome, failed=outcome.failed or bool(stopped))


def _with_figures(output: Location, run: SweptRun) -> SweptRun:
    try:
        return replace(run, figures=read_figures(run_folder(output, run.point)))
    except DamageError as error:
        return replace(run, failure=str(error))


@contextmanager
def _notes(output: Location) -> Iterator[str]:
    """A local folder for Hydra's files and the launcher's logs."""
    if output.is_local:
        yield (output / _NOTES).url
        return
    with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        yield scratch
        for file in Path(scratch).glob("*.yaml"):
            (output / _NOTES / file.name).upload(file)


@contextmanager
def _ending_children() -> Iterator[None]:
    """Submitit's local jobs would outlive an interrupted sweep, and they ignore SIGTERM."""
    before = set(psutil.Process().children(recursive=True))
    try:
        yield
    except BaseException:
        for child in set(psutil.Process().children(recursive=True)) - before:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        raise
