"""The options of the `cluster` config group. Importing them is quick, so workers start early."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from seculex_batch.errors import require
from seculex_batch.study.execution.processes import Processes
from seculex_batch.study.execution.remote import RemoteRunner
from seculex_batch.study.execution.runners import InlineRunner, LocalRunner, Runner


class Cluster(ABC):
    @abstractmethod
    def start(self, device: str) -> AbstractContextManager[Runner]:
        """Returns at once: whatever takes time goes on in the background, or waits until needed."""


@dataclass(frozen=True)
class Inline(Cluster):
    """Everything in this process, for debugging."""

    @contextmanager
    def start(self, device: str) -> Iterator[Runner]:
        with ExitStack() as stack:
            yield InlineRunner(stack, device)


@dataclass(frozen=True)
class Local(Cluster):
    """A dask cluster of single-threaded processes on loopback."""

    workers: int | None = None
    """By default one for each core, or for each GPU."""

    def __post_init__(self) -> None:
        require(self.workers is None or self.workers >= 1, "cluster.workers must be at least 1")

    @contextmanager
    def start(self, device: str) -> Iterator[Runner]:
        with (
            TemporaryDirectory(prefix="seculex-batch-", ignore_cleanup_errors=True) as folder,
            ExitStack() as stack,
            closing(Processes(Path(folder), device)) as processes,
        ):
            processes.grow(1)  # the inputs will tell how many more have work to do
            yield LocalRunner(stack, device, processes, Path(folder), self.workers)


@dataclass(frozen=True)
class Remote(Cluster):
    """A dask scheduler that is already running."""

    address: str | None = None
    timeout: float = 30.0
    """Seconds to wait for the scheduler, and for paused workers. New ones may take any time."""

    def __post_init__(self) -> None:
        require(bool(self.address), "cluster=remote needs cluster.address, such as tcp://host:8786")
        require(self.timeout > 0, "cluster.timeout must be positive")

    @contextmanager
    def start(self, device: str) -> Iterator[Runner]:
        with ExitStack() as stack:
            yield RemoteRunner(stack, device, str(self.address), self.timeout)
