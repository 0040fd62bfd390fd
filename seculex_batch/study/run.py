"""Run a study, or a sweep of studies, from configuration to report.

Imports are late on purpose: the first worker boots while this process imports and reads.
"""

import json
import secrets
import shlex
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seculex_batch.errors import InputError, RunError, require
from seculex_batch.store.location import Location
from seculex_batch.store.lock import Claim, claimed
from seculex_batch.study.cluster import Cluster
from seculex_batch.study.config.components import build
from seculex_batch.study.config.compose import Request, quoted, request
from seculex_batch.study.config.multirun import folder_name, swept_values
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.runners import Runner

if TYPE_CHECKING:
    import xarray as xr

    from seculex_batch.report.outcome import Outcome
    from seculex_batch.study.job import Job

_SWEEP_FILE = "sweep.json"


def run(*overrides: str) -> "xr.Dataset":
    """Run one study as the command would, without printing, and open its results.

    For example `run("study=paper", "output=outputs/paper")`. Bad input or configuration raises
    `InputError`. Products that are not optimal do not raise: look at `status`.
    """
    outcome = execute([request(overrides)], Progress())
    from seculex_batch.store.reader import open_results

    return open_results(outcome.folder.url)


def execute(requests: Sequence[Request], progress: Progress) -> "Outcome":
    """Check every request, then compute and publish. Several requests make a sweep."""
    points = swept_values(requests)
    with _importing_from(Path.cwd()), ExitStack() as stack:
        runners = _start(requests, stack)
        with progress.step("Reading the inputs", logged=False):
            jobs = _check(requests, points)
        options = jobs[0].study.options
        stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{secrets.token_hex(2)}"
        output = Location.of(options.output or f"outputs/{stamp}")
        require(
            not options.resume or output.exists(),
            f"there is no run to resume at {output}; leave out resume=true to start one"
            if options.output
            else "resume=true needs output=DIR, the folder of the run to finish",
        )
        folders = [output / f"runs/{folder_name(point)}" if point else output for point in points]
        blocks = _check_output(output, folders, jobs)
        for runner in dict.fromkeys(runners):
            with progress.step("Waiting for workers", logged=runner.may_wait_long):
                if most := max(n for n, r in zip(blocks, runners, strict=True) if r is runner):
                    runner.prepare(most)
                import seculex_batch.report.publish  # noqa: F401 (while the workers boot)

        with claimed(output) as claim:
            _check_output(output, folders, jobs)  # another run may have come and gone since
            with _resumable(output):
                if len(jobs) == 1:
                    jobs[0].compute(runners[0], claim, progress)
                    stack.close()  # the report of a large feeder needs the workers' memory
                    return _publish(jobs[0], claim, progress)
                runs = list(zip(points, folders, jobs, runners, strict=True))
                return _sweep(runs, output, progress)


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Let `_target_` name a module in the current folder. Installed modules come first."""
    sys.path.append(str(folder))
    try:
        yield
    finally:
        del sys.path[-1 - sys.path[::-1].index(str(folder))]


def _start(requests: Sequence[Request], stack: ExitStack) -> list[Runner]:
    """A runner for each request. Those that ask for the same cluster share it."""
    started: dict[tuple[Cluster, str], Runner] = {}
    runners = []
    for config in (each.config for each in requests):
        try:
            node, device = config.get("cluster"), str(config.get("device", "auto"))
            node = OmegaConf.to_container(node, resolve=True) if OmegaConf.is_dict(node) else node
        except OmegaConfBaseException as error:
            raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
        cluster = build("cluster", node)
        require(isinstance(cluster, Cluster), "cluster must be local, inline or remote")
        if (cluster, device) not in started:
            started[cluster, device] = stack.enter_context(cluster.start(device))
        runners.append(started[cluster, device])
    return runners


def _check(requests: Sequence[Request], points: Sequence[dict[str, Any]]) -> list["Job"]:
    from seculex_batch.study.job import Job

    jobs: list[Job] = []
    first_with: dict[str, Job] = {}
    for each, point in zip(requests, points, strict=True):
        try:
            job = Job.of(each)
        except InputError as error:
            where = " ".join(f"{key}={value}" for key, value in point.items())
            raise InputError(f"with {where}: {error}" if point else str(error)) from None
        twin = first_with.setdefault(job.attributes["inputs_hash"], job)
        jobs.append(job if twin is job else job.sharing_inputs(twin))
    return jobs


def _check_output(output: Location, folders: list[Location], jobs: list["Job"]) -> list[int]:
    """Refuse to overwrite, or to resume what differs. Gives each job's blocks left to do."""
    try:
        if not output.exists():
            return [job.blocks for job in jobs]
    except Exception as error:  # each driver of a URL has its own, for credentials and the like
        raise InputError(f"cannot write to {output}: {error}") from None
    from seculex_batch.report.publish import PUBLISHED

    is_sweep = (output / _SWEEP_FILE).exists()
    taken = is_sweep or any((output / name).exists() for name in PUBLISHED)
    require(
        not taken or jobs[0].study.options.resume,
        f"{output} already holds results; choose another output, or add resume=true to finish them",
    )
    kind = "a sweep" if is_sweep else "a single run"
    require(
        not taken or is_sweep == (len(jobs) > 1),
        f"{output} holds {kind}; resume it with its own command",
    )
    states = [job.resuming(folder) for job, folder in zip(jobs, folders, strict=True)]
    return [job.blocks if missing is None else len(missing) for job, missing in states]


@contextmanager
def _resumable(output: Location) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        if not output.is_local or any(Path(output.url).glob("[!.]*")):
            word = shlex.quote(f"output={quoted(output.url)}")
            error.add_note(f"Finished blocks are kept. To go on, repeat it with resume=true {word}")
        raise


def _publish(job: "Job", claim: Claim, progress: Progress) -> "Outcome":
    from seculex_batch.report.publish import publish_run

    with progress.step("Writing the report", logged=False):
        return publish_run(claim.folder, job.study.options.export)


def _sweep(
    runs: Sequence[tuple[dict[str, Any], Location, "Job", Runner]],
    output: Location,
    progress: Progress,
) -> "Outcome":
    from seculex_batch.report.publish import publish_sweep
    from seculex_batch.report.sweep import SweptRun

    names = [folder.url.removeprefix(f"{output}/") for _, folder, _, _ in runs]
    listing = dict(zip(names, (point for point, *_ in runs), strict=True))
    (output / _SWEEP_FILE).write(json.dumps(listing, indent=2).encode())
    ended: list[SweptRun] = []
    for name, (point, folder, job, runner) in zip(names, runs, strict=True):
        shown = progress.of_run(len(ended) + 1, len(runs))
        shown.say(" ".join(f"{key}={value}" for key, value in point.items()))
        try:
            with claimed(folder) as claim:
                job.compute(runner, claim, shown)
                ended.append(SweptRun(point, name, _publish(job, claim, shown).figures))
        except Exception as error:
            known = isinstance(error, InputError | RunError | OSError)
            reason = str(error) if known else f"{type(error).__name__}: {error}"
            shown.say(f"failed: {reason if known else traceback.format_exc()}")
            ended.append(SweptRun(point, name, failure=reason))
    with progress.step("Comparing the runs", logged=False):
        return publish_sweep(output, ended)
