"""One checked run, and the filling of its store."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from seculex_batch.errors import InputError, refuse, require
from seculex_batch.grid.limits import Envelopes
from seculex_batch.store.encoding import STORE_NAME
from seculex_batch.store.location import Location
from seculex_batch.store.lock import Claim
from seculex_batch.store.survey import in_short, survey
from seculex_batch.study.config.compose import Request
from seculex_batch.study.definition import Study
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.runners import Runner
from seculex_batch.study.fingerprint import differences
from seculex_batch.study.hosting.criteria import Hosting
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.plan import prepare
from seculex_batch.study.records import variable_names
from seculex_batch.study.skeleton import attributes, skeleton
from seculex_batch.study.solver_choice import resumed_solver
from seculex_batch.study.stages.controlled import Carry

if TYPE_CHECKING:
    from seculex_batch.study.hosting.analysis import Analysis


@dataclass(frozen=True)
class Job:
    study: Study
    attributes: dict[str, Any]
    orders: int
    """The number of slots in a book."""
    block_size: int
    analysis: "Analysis | None" = None

    @classmethod
    def of(cls, request: Request) -> "Job":
        """Read and check everything that does not depend on the output folder."""
        study, settings = prepare(request.config, request.overrides)
        # Trying the generator on one product gives the book's length, and any refusal, up front.
        first = BlockInputs.of(study, range(1))
        book = study.orders(first.situation(Envelopes.from_reach(first.bounds.guaranteed.reach)))
        slots = len(book.id) * (1 + study.revises_orders)
        analysis = None
        if (criteria := settings.parts.get("analysis")) is not None:
            from seculex_batch.study.hosting.analysis import Analysis  # it loads the report too

            require(isinstance(criteria, Hosting), "analysis must be none or hosting")
            analysis = Analysis.of(study, criteria)
        return cls(study, attributes(study, settings), slots, study.block_size(slots), analysis)

    @property
    def blocks(self) -> int:
        return -(-len(self.study.case.time) // self.block_size)

    def sharing_inputs(self, other: "Job") -> "Job":
        """With the other job's copy of the inputs, which must be equal, to save memory."""
        case = replace(other.study.case, assumptions=self.study.case.assumptions)
        return replace(self, study=replace(self.study, case=case))

    def resuming(self, folder: Location) -> "Job | None":
        """The job with the stored block size; None without a store. Refuses another run's."""
        from seculex_batch.store.reader import read_attributes

        stored = read_attributes(folder / STORE_NAME)
        if stored is None:
            # A layout that was cut short may be replaced, but nothing that holds results.
            signs = (f"{STORE_NAME}/status/c", f"{STORE_NAME}/.zgroup", "summary.csv")
            require(
                not any((folder / sign).exists() for sign in signs),
                f"{folder} holds results, but no store that can be resumed",
            )
            return None
        require("swept" not in stored, f"{folder} holds a sweep; resume it with its own command")
        refuse(f"resuming {folder}", differences(stored, self.attributes))
        study = replace(self.study, solver=resumed_solver(self.study.solver, stored))
        return replace(self, study=study, block_size=stored["block_size"])

    def blocks_left(self, folder: Location) -> int:
        """As far as a quick look tells: `compute` may find more that are damaged."""
        if (job := self.resuming(folder)) is None:
            return self.blocks
        return job.blocks - len(survey(folder / STORE_NAME, finished=False).done)

    def compute(self, runner: Runner, claim: Claim, progress: Progress) -> None:
        """Compute whatever the claimed folder lacks."""
        from seculex_batch.store.writer import finish_store

        if (job := self.resuming(claim.folder)) is None:
            self._begin(runner, claim, progress)
        else:
            job._resume(runner, claim, progress)
        finish_store(claim.folder / STORE_NAME)
        if self.analysis:
            self.analysis.compute(self.study, self.block_size, runner, claim, progress)

    def _begin(self, runner: Runner, claim: Claim, progress: Progress) -> None:
        from seculex_batch.store.writer import create_store

        store = claim.folder / STORE_NAME
        create_store(store, self._layout(self._calibrate(runner, self.blocks, progress)))
        try:
            self._fill(list(range(self.blocks)), runner, claim, progress)
        except InputError:
            if not survey(store, finished=False).done:
                store.remove()
            raise

    def _resume(self, runner: Runner, claim: Claim, progress: Progress) -> None:
        from seculex_batch.store.writer import reopen_store

        with progress.step("Checking the store", logged=False):
            # The findings are in the root's metadata, which stays as it is.
            found, faults = reopen_store(claim.folder / STORE_NAME, lambda: self._layout({}))
        if faults:
            progress.say(f"Mending the store, in which {in_short(faults)}.")
        progress.say(f"Resuming: {len(found.done)} of {self.blocks} blocks are done.")
        if missing := [block for block in range(self.blocks) if block not in found.done]:
            self._calibrate(runner, len(missing), progress)
            self._fill(missing, runner, claim, progress)

    def _calibrate(self, runner: Runner, blocks: int, progress: Progress) -> dict[str, Any]:
        runner.prepare(blocks, progress)
        with progress.step("Calibrating"):
            return runner.calibrate(self.study)

    def _layout(self, findings: dict[str, Any]) -> dict[str, bytes]:
        from seculex_batch.store.writer import lay_out

        frame = skeleton(self.study, self.attributes | {"findings": findings})
        return lay_out(frame, variable_names(self.study), self.orders, self.block_size)

    def _carried(self, blocks: list[int], claim: Claim) -> dict[int, Carry | None] | None:
        from seculex_batch.store.carried import read_carried

        if not self.study.has_state:
            return None
        store, firsts = claim.folder / STORE_NAME, set(blocks) - {block + 1 for block in blocks}
        return {n: Carry(*read_carried(store, n - 1)) if n else None for n in firsts}

    def _fill(self, blocks: list[int], runner: Runner, claim: Claim, progress: Progress) -> None:
        count, size = len(self.study.case.time), self.block_size
        left = sum(min(size, count - block * size) for block in blocks)
        said = set()
        with progress.step("Products", count, count - left) as advance:
            for finished in runner.run(blocks, size, claim, self._carried(blocks, claim)):
                claim.check()
                if finished.files:
                    (claim.folder / STORE_NAME).write_all(finished.files)
                    if finished.obstacle not in said:
                        said.add(finished.obstacle)
                        progress.say(f"A worker sends its chunks here: {finished.obstacle}.")
                advance(finished.products)
