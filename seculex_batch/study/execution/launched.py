"""One run of a sweep, in whatever process a Hydra plug-in gives it."""

import json
import os
from contextlib import chdir, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig
from rich.console import Console

from seculex_batch.errors import RunError
from seculex_batch.report.summary import Figures
from seculex_batch.store.lock import Claim, claimed
from seculex_batch.study.config.compose import Request
from seculex_batch.study.config.multirun import in_words
from seculex_batch.study.execution.output import run_folder
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.search import Search
from seculex_batch.study.execution.steps import Runners, importing_from, publish, report_failure
from seculex_batch.study.execution.worker import hush_libraries
from seculex_batch.study.job import Job

RECEIPTS = ".launched"
"""The folder in which each run leaves its point and how it ended. Hydra hands no results back."""


@dataclass(frozen=True)
class LaunchedRun:
    """Hydra's task function. A launcher pickles it."""

    claim: Claim
    """The command's, on the whole output."""
    runs: int
    points: dict[tuple[str, ...], dict[str, Any]]
    """By their overrides, in order. A search has none beforehand."""
    search: Search | None
    one_core: bool
    here: tuple[Runners, Progress] | None
    """The command's own, if the runs stay in its process."""
    folder: Path = field(default_factory=Path.cwd)
    command: int = field(default_factory=os.getpid)

    def __call__(self, config: DictConfig) -> float | list[float] | None:
        if os.getpid() != self.command:
            hush_libraries()
        if not self.claim.holds():
            raise RunError(f"its jobs cannot see {self.claim.folder}")
        hydra = HydraConfig.get()
        request = Request.of(config, hydra)
        if self.search:
            number = int(hydra.job.num)
            point = self.search.point(number, request.overrides)
        else:
            number = list(self.points).index(request.overrides)
            point = self.points[request.overrides]

        def leave_receipt(failure: str) -> None:
            receipt = json.dumps({"point": point, "failure": failure})
            (self.claim.folder / f"{RECEIPTS}/{number}").write(receipt.encode())

        leave_receipt("its process ended before the run did")
        progress = self.here[1] if self.here else Progress(Console(force_terminal=False))
        progress, figures = progress.of_run(number + 1, self.runs), None
        progress.say(in_words(point))
        try:
            figures = self._complete(request, point, progress)
        except Exception as error:
            leave_receipt(report_failure(error, progress))
        else:
            leave_receipt("")
        return self.search.answer(figures) if self.search else None

    def _complete(
        self, request: Request, point: dict[str, Any], progress: Progress
    ) -> Figures | None:
        pool = nullcontext(self.here[0]) if self.here else Runners(self.one_core)
        with chdir(self.folder), importing_from(self.folder), pool as runners:
            runner, job = runners.of(request), Job.of(request)
            if not point:  # the only run, which has the whole output; the command publishes it
                job.compute(runner, self.claim, progress)
                return None
            with claimed(run_folder(self.claim.folder, point)) as claim:
                job.compute(runner, claim, progress)
                return publish(job, claim, progress).figures
