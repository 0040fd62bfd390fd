"""Lets a command watch the reading of large tables, which know nothing of terminals."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from math import ceil

Step = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Given a title and a total, gives the function that advances a bar."""

LARGE_BYTES = 2**24
_step: ContextVar[Step | None] = ContextVar("step", default=None)


@contextmanager
def watching(step: Step) -> Iterator[None]:
    token = _step.set(step)
    try:
        yield
    finally:
        _step.reset(token)


@contextmanager
def progress(title: str, total: int, large: bool) -> Iterator[Callable[[float], None]]:
    """Gives the function that takes how much of the total is done."""
    step, shown = _step.get(), 0
    if step is None or not large:
        yield lambda done: None
        return
    with step(title, total) as advance:

        def reach(done: float) -> None:
            nonlocal shown
            if ceil(done) > shown:
                advance(ceil(done) - shown)
                shown = ceil(done)

        yield reach
