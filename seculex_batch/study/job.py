"""One checked run, and the filling of its store."""

from dataclasses import dataclass, replace
from typing import Any

from seculex_batch.errors import InputError, refuse, require
from seculex_batch.grid.limits import Envelopes
from seculex_batch.store.encoding import STORE_NAME
from seculex_batch.store.location import Location
from seculex_batch.store.lock import Claim
from seculex_batch.study.config.compose import Request
from seculex_batch.study.definition import Study
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.runners import Runner
from seculex_batch.study.fingerprint import differences
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.plan import prepare
from seculex_batch.study.records import variable_names
from seculex_batch.study.skeleton import attributes, skeleton


@dataclass(frozen=True)
class Job:
    study: Study
    attributes: dict[str, Any]
    orders: int
    """The number of slots in a book."""
    block_size: int

    @classmethod
    def of(cls, request: Request) -> "Job":
        """Read and check everything that does not depend on the output folder."""
        study, settings = prepare(request.config, request.overrides)
        if study.options.export:
            from seculex_batch.io.exports import check_format

            check_format(study.options.export)
        # Trying the generator on one product gives the book's length, and any refusal, up front.
        first = BlockInputs.of(study, range(1))
        book = study.orders(first.situation(Envelopes.from_reach(first.bounds.guaranteed.reach)))
        return cls(study, attributes(study, settings), len(book.id), study.block_size(len(book.id)))

    @property
    def blocks(self) -> int:
        return -(-len(self.study.case.time) // self.block_size)

    def sharing_inputs(self, other: "Job") -> "Job":
        """With the other job's copy of the inputs, which must be equal, to save memory."""
        case = replace(other.study.case, assumptions=self.study.case.assumptions)
        return replace(self, study=replace(self.study, case=case))

    def resuming(self, folder: Location) -> tuple["Job", list[int] | None]:
        """The job with the stored block size, and its missing blocks; None without a store."""
        from seculex_batch.store.reader import read_attributes
        from seculex_batch.store.writer import missing_blocks

        stored = read_attributes(folder / STORE_NAME)
        if stored is None:
            # A layout that was cut short may be replaced, but nothing that holds results.
            signs = (f"{STORE_NAME}/status/c", f"{STORE_NAME}/.zgroup", "summary.csv")
            require(
                not any((folder / sign).exists() for sign in signs),
                f"{folder} holds results, but no store that can be resumed",
            )
            return self, None
        require("swept" not in stored, f"{folder} holds a sweep; resume it with its own command")
        refuse(f"resuming {folder}", differences(stored, self.attributes))
        job = replace(self, block_size=stored["block_size"])
        return job, missing_blocks(folder / STORE_NAME, job.blocks)

    def compute(self, runner: Runner, claim: Claim, progress: Progress) -> None:
        """Compute whatever the claimed folder lacks."""
        from seculex_batch.store.writer import create_store, finish_store, missing_blocks

        store, (job, missing) = claim.folder / STORE_NAME, self.resuming(claim.folder)
        if missing != []:
            with progress.step("Calibrating"):
                findings = runner.calibrate(job.study)
        if missing is None:
            frame = skeleton(job.study, job.attributes | {"findings": findings})
            create_store(store, frame, variable_names(job.study), job.orders, job.block_size)
            try:
                job._fill(list(range(job.blocks)), runner, claim, progress)
            except InputError:
                if len(missing_blocks(store, job.blocks)) == job.blocks:
                    store.remove()
                raise
        else:
            store.remove_unfinished()
            progress.say(f"Resuming: {job.blocks - len(missing)} of {job.blocks} blocks are done.")
            if missing:
                job._fill(missing, runner, claim, progress)
        finish_store(store)

    def _fill(self, blocks: list[int], runner: Runner, claim: Claim, progress: Progress) -> None:
        count, size = len(self.study.case.time), self.block_size
        left = sum(min(size, count - block * size) for block in blocks)
        with progress.step("Products", count, count - left) as advance:
            for products, files in runner.run(blocks, size, claim):
                claim.check()
                (claim.folder / STORE_NAME).write_all(files)
                advance(products)
