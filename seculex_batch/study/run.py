"""Run a study, or a sweep of studies, from configuration to report.

Imports are late on purpose: the first worker boots while this process imports and reads.
"""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seculex_batch.errors import RunError
from seculex_batch.store.location import Location
from seculex_batch.store.lock import claimed
from seculex_batch.study.config.compose import Request, request
from seculex_batch.study.config.multirun import in_words, swept_values
from seculex_batch.study.execution.output import (
    check_output,
    chosen_output,
    list_runs,
    resumable,
    run_folder,
    run_name,
)
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.runners import Runner
from seculex_batch.study.execution.steps import (
    Runners,
    check_all,
    importing_from,
    publish,
    refuse_objective,
    report_failure,
)

if TYPE_CHECKING:
    import xarray as xr

    from seculex_batch.report.outcome import Outcome
    from seculex_batch.study.job import Job

_have_run: set[int] = set()
"""Process ids. A forked child inherits its parent's."""


def run(*overrides: str) -> "xr.Dataset":
    """Run one study as the command would, without printing, and open its results.

    Args:
        *overrides: The command's `KEY=VALUE` words, one for each argument. Without `output=DIR`,
            the files go into a new folder under `outputs/`.

    Returns:
        The store's variables, whose values are read on demand. Products that are not optimal do
            not raise, so look at `status`.

    Raises:
        InputError: If the configuration or an input is bad.

    Examples:
        >>> results = sx.run("study=paper", "output=outputs/paper")
        >>> float(results.curtailment.sel(scheme="seculex").sum().round(6))
        1.0
    """
    outcome = execute([request(overrides)], Progress())
    from seculex_batch.store.reader import open_results

    return open_results(outcome.folder.url)


def execute(requests: Sequence[Request], progress: Progress) -> "Outcome":
    """Check every request, then compute and publish. Several requests make a sweep."""
    _refuse_fork()
    points = swept_values(requests)
    with importing_from(Path.cwd()), Runners() as pool:
        runners = [pool.of(each) for each in requests]
        jobs = check_all(requests, points, progress)
        refuse_objective(jobs[0])
        output = chosen_output(jobs[0].study.options)
        check_output(output, points, jobs)
        blocks = [
            job.blocks_left(run_folder(output, p)) for job, p in zip(jobs, points, strict=True)
        ]
        for runner in dict.fromkeys(runners):
            with progress.step("Waiting for workers", logged=runner.may_wait_long):
                if most := max(n for n, r in zip(blocks, runners, strict=True) if r is runner):
                    runner.prepare(most, progress)
                import seculex_batch.report.publish  # noqa: F401 (while the workers boot)

        with claimed(output) as claim:
            check_output(output, points, jobs)  # another run may have come and gone since
            with resumable(output):
                if len(jobs) == 1:
                    jobs[0].compute(runners[0], claim, progress)
                    pool.close()  # the report of a large feeder needs the workers' memory
                    return publish(jobs[0], claim, progress)
                return _sweep(list(zip(points, jobs, runners, strict=True)), output, progress)


def _refuse_fork() -> None:
    """A fork copies the locks of JAX and dask, but not the threads that would release them."""
    if _have_run - {os.getpid()}:
        raise RunError(
            "this process was forked from one that has run a study, and would hang; start it with "
            'multiprocessing.get_context("spawn")'
        )
    _have_run.add(os.getpid())


def _sweep(
    runs: Sequence[tuple[dict[str, Any], "Job", Runner]], output: Location, progress: Progress
) -> "Outcome":
    from seculex_batch.report.publish import publish_sweep
    from seculex_batch.report.sweep import SweptRun

    list_runs(output, {run_name(point): point for point, _, _ in runs})
    ended: list[SweptRun] = []
    for point, job, runner in runs:
        shown = progress.of_run(len(ended) + 1, len(runs))
        shown.say(in_words(point))
        try:
            with claimed(run_folder(output, point)) as claim:
                job.compute(runner, claim, shown)
                ended.append(SweptRun(point, run_name(point), publish(job, claim, shown).figures))
        except Exception as error:
            ended.append(SweptRun(point, run_name(point), failure=report_failure(error, shown)))
    with progress.step("Comparing the runs", logged=False):
        return publish_sweep(output, ended)
