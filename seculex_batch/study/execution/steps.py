"""The steps of every run, whoever launches it: start workers, check, compute and publish."""

import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seculex_batch.errors import InputError, RunError, require
from seculex_batch.io.reading_progress import watching
from seculex_batch.store.lock import Claim
from seculex_batch.study.cluster import Cluster, Inline, Local
from seculex_batch.study.config.components import build
from seculex_batch.study.config.compose import Request
from seculex_batch.study.config.multirun import in_words
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.runners import Runner

if TYPE_CHECKING:
    from seculex_batch.report.outcome import Outcome
    from seculex_batch.study.job import Job


class Runners(ExitStack):
    """Requests that ask for the same cluster share a runner, until this is closed."""

    def __init__(self, one_core: bool = False) -> None:
        """`one_core` is for one of many processes on a machine, which needs no more workers."""
        super().__init__()
        self._one_core = one_core
        self._started: dict[tuple[Cluster, str], Runner] = {}

    def of(self, request: Request) -> Runner:
        config = request.config
        try:
            node, device = config.get("cluster"), str(config.get("device", "auto"))
            node = OmegaConf.to_container(node, resolve=True) if OmegaConf.is_dict(node) else node
        except OmegaConfBaseException as error:
            raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
        cluster = build("cluster", node)
        require(isinstance(cluster, Cluster), "cluster must be local, inline or remote")
        if self._one_core and cluster == Local():
            cluster = Inline()
        if (cluster, device) not in self._started:
            self._started[cluster, device] = self.enter_context(cluster.start(device))
        return self._started[cluster, device]


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Let `_target_` name a module in the current folder. Installed modules come first."""
    sys.path.append(str(folder))
    try:
        yield
    finally:
        del sys.path[-1 - sys.path[::-1].index(str(folder))]


def check_all(
    requests: Sequence[Request], points: Sequence[dict[str, Any]], progress: Progress
) -> list["Job"]:
    from seculex_batch.study.job import Job

    jobs: list[Job] = []
    first_with: dict[str, Job] = {}
    for each, point in zip(requests, points, strict=True):
        try:
            with progress.step("Reading the inputs", logged=False), watching(progress.step):
                job = Job.of(each)
        except InputError as error:
            raise InputError(f"with {in_words(point)}: {error}" if point else str(error)) from None
        twin = first_with.setdefault(job.attributes["inputs_hash"], job)
        jobs.append(job if twin is job else job.sharing_inputs(twin))
    return jobs


def refuse_objective(job: "Job") -> None:
    require(
        job.study.options.objective is None,
        "objective is read only by a search; add -m hydra/sweeper=optuna",
    )


def publish(job: "Job", claim: Claim, progress: Progress) -> "Outcome":
    from seculex_batch.report.publish import publish_run

    with progress.step("Writing the report", logged=False):
        keys = job.study.options
        return publish_run(claim.folder, keys.export, keys.report.timezone, keys.csip_aus)


def report_failure(error: Exception, progress: Progress) -> str:
    """Say why a run of a sweep failed, and give the reason in short."""
    known = isinstance(error, InputError | RunError | OSError)
    progress.say(f"failed: {error if known else ''.join(traceback.format_exception(error))}")
    return str(error) if known else f"{type(error).__name__}: {error}"
