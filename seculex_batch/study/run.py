"""Run a study from start to finish."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from seculex_batch.errors import require
from seculex_batch.grid.limits import Envelopes
from seculex_batch.io.store import STORE_NAME, create_store, finish_store
from seculex_batch.study.cluster import Runner
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.plan import Study
from seculex_batch.study.records import variable_names
from seculex_batch.study.settings import Settings
from seculex_batch.study.skeleton import skeleton


@dataclass(frozen=True)
class Job:
    """A checked study, and where its results will go."""

    study: Study
    settings: Settings
    output: Path
    orders: int

    @classmethod
    def of(cls, study: Study, settings: Settings) -> "Job":
        stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}"
        output = Path(study.options.output or f"outputs/{stamp}").absolute()
        require(not (output / STORE_NAME).exists(), f"{output} already holds results")
        # Trying the generator on one product gives the book's length, and any refusal, up front.
        first = BlockInputs.of(study, range(1))
        book = study.orders(first.situation(Envelopes.from_reach(first.bounds.guaranteed.reach)))
        return cls(study, settings, output, len(book.id))

    def execute(self, runner: Runner, progress: Callable[[int], None]) -> None:
        study, store = self.study, str(self.output / STORE_NAME)
        size, count = study.block_size(self.orders), len(study.case.time)
        create_store(
            store, skeleton(study, self.settings), variable_names(study), self.orders, size
        )
        blocks = [range(start, min(start + size, count)) for start in np.arange(0, count, size)]
        for done in runner(study, blocks, store):
            progress(done)
        finish_store(store)
