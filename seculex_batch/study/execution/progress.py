"""Show what a run is doing: a bar on a terminal, plain lines in a log, or nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from rich import progress as bars
from rich.console import Console

from seculex_batch.compiled.cache import Event

_LINES_IN_A_LOG = 5
_COMPILING = {
    "compiling": "Compiling for this machine and this size of network. Later runs are spared that.",
    "not kept": "The compiled code cannot be kept ({}). Set XDG_CACHE_HOME to a folder for it.",
}


@dataclass(frozen=True)
class Progress:
    console: Console | None = None
    """Without one, nothing is shown."""
    prefix: str = ""

    def of_run(self, number: int, runs: int) -> "Progress":
        return replace(self, prefix=f"Run {number} of {runs}: ")

    def say(self, text: str) -> None:
        if self.console is not None:
            self.console.print(self.prefix + text, markup=False, highlight=False, soft_wrap=True)

    def of_compiling(self) -> Callable[[Event], None]:
        """A listener that says each kind of thing once."""
        unsaid = dict(_COMPILING)

        def listener(event: Event) -> None:
            if text := unsaid.pop(event.kind, None):
                self.say(text.format(event.detail))

        return listener

    @contextmanager
    def step(
        self, title: str, total: int | None = None, done: int = 0, logged: bool = True
    ) -> Iterator[Callable[[int], None]]:
        """Gives the function that advances the step. One without a total only shows its time."""
        if self.console is not None and self.console.is_terminal:
            columns: list[str | bars.ProgressColumn] = [bars.SpinnerColumn(), "{task.description}"]
            if total is not None:
                columns += [bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn()]
            with bars.Progress(
                *columns, bars.TimeElapsedColumn(), console=self.console, transient=True
            ) as bar:
                task = bar.add_task(self.prefix + title, total=total, completed=done)
                yield lambda count: bar.advance(task, count)
            return

        def advance(count: int) -> None:
            nonlocal done
            done += count
            if (
                total
                and _LINES_IN_A_LOG * done // total > _LINES_IN_A_LOG * (done - count) // total
            ):
                self.say(f"{title} {done:,} of {total:,}")

        if logged and total is None:
            self.say(title)
        yield advance
