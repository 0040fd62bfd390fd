"""Blocks that batteries and cars tie together, as tasks for dask."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from seculex_batch.store.lock import Claim
from seculex_batch.study.execution.task import Handover, begin_block, finish_block, hand_over, steer
from seculex_batch.study.stages.controlled import Carry


class Chain:
    """Blocks begin side by side, and each is steered once the one before has handed over."""

    def __init__(
        self,
        submit: Callable[..., Any],
        study: Any,
        blocks: Sequence[int],
        size: int,
        claim: Claim,
        carried: dict[int, Carry | None],
    ) -> None:
        """`submit(task, block, rank, *arguments)` gives a future, as `study` is one."""
        self._submit, self._study, self._size, self._claim = submit, study, size, claim
        self._waiting, self._carried, self._unfinished = deque(blocks), dict(carried), 0
        self.begun: dict[int, Any] = {}
        """The futures of the blocks that wait to be steered."""
        self.pending: set[Any] = set()
        """Those whose results the client wants."""

    def note(self, result: Any) -> None:
        if isinstance(result, Handover):
            self._carried[result.block + 1] = result.carry
        else:
            self._unfinished -= 1

    def go_on(self, threads: int) -> None:
        """A block that has begun holds its memory, so only a few begin for each thread."""
        submit, study = self._submit, self._study
        while self._waiting and self._unfinished < 2 * max(threads, 2):
            block, self._unfinished = self._waiting.popleft(), self._unfinished + 1
            self.begun[block] = submit(begin_block, block, 0, study, block, self._size)
        for block in self.begun.keys() & self._carried.keys():
            steered = submit(
                steer, block, 2, study, self.begun.pop(block), self._carried.pop(block)
            )
            if block + 1 in self.begun or block + 1 in self._waiting:
                self.pending.add(submit(hand_over, block, 3, steered))
            self.pending.add(submit(finish_block, block, 1, study, steered, self._claim))
