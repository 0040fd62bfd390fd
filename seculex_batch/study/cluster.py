"""The options of the `cluster` config group. Importing them is quick, so workers start early."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from seculex_batch.errors import require
from seculex_batch.io.store_lock import Claim
from seculex_batch.study.processes import Processes

if TYPE_CHECKING:
    from seculex_batch.study.definition import Study


Finished = Iterator[tuple[int, dict[str, bytes]]]


class Runner(ABC):
    """Computes one study after another."""

    may_wait_long = False

    @abstractmethod
    def prepare(self, blocks: int) -> None:
        """Get ready for up to this many blocks at once, or raise `InputError`."""

    @abstractmethod
    def calibrate(self, study: "Study") -> dict[str, Any]:
        """Calibrate a study, keep it for `run`, and give its findings."""

    @abstractmethod
    def run(self, blocks: Sequence[int], size: int, claim: Claim) -> Finished:
        """What `run_block` gives for each block, as they finish."""


class Cluster(ABC):
    @abstractmethod
    def start(self, device: str) -> AbstractContextManager[Runner]:
        """Returns at once: whatever takes time goes on in the background, or waits until needed."""


@dataclass(frozen=True)
class Inline(Cluster):
    """Everything in this process, for debugging."""

    @contextmanager
    def start(self, device: str) -> Iterator[Runner]:
        from seculex_batch.study.runners import InlineRunner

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
        from seculex_batch.study.runners import LocalRunner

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
    """Seconds to wait for the scheduler. For its workers, a run waits as long as it takes."""

    def __post_init__(self) -> None:
        require(bool(self.address), "cluster=remote needs cluster.address, such as tcp://host:8786")
        require(self.timeout > 0, "cluster.timeout must be positive")

    @contextmanager
    def start(self, device: str) -> Iterator[Runner]:
        from seculex_batch.study.runners import RemoteRunner

        with ExitStack() as stack:
            yield RemoteRunner(stack, device, str(self.address), self.timeout)
