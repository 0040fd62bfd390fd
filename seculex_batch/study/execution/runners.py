"""Hand tasks to this process or to dask, and collect what they give."""

import logging
import pickle
import queue
import sys
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seculex_batch.compiled.cache import Event, listening
from seculex_batch.errors import RunError
from seculex_batch.store.lock import Claim
from seculex_batch.study.execution.device import (
    COMPILING,
    count_accelerators,
    may_accelerate,
)
from seculex_batch.study.execution.processes import Processes
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.worker import LOOPBACK, SCHEDULER_FILE

if TYPE_CHECKING:
    from seculex_batch.study.definition import Study
    from seculex_batch.study.execution.task import Finished
    from seculex_batch.study.stages.controlled import Carry

    Carried = dict[int, Carry | None] | None

_SCHEDULING = {
    # Blocks are few and long, so none should wait behind another while a worker is idle.
    "distributed.scheduler.worker-saturation": 1.0,
    "distributed.scheduler.work-stealing-interval": "100ms",
    # A dead local worker closes its connection; a silent one is only busy.
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
}


class Runner(ABC):
    """Computes one study after another."""

    may_wait_long = False

    @abstractmethod
    def prepare(self, blocks: int, progress: Progress) -> None:
        """Get ready for up to this many blocks at once, or raise `InputError`. May be repeated."""

    @abstractmethod
    def calibrate(self, study: "Study") -> dict[str, Any]:
        """Calibrate a study, keep it for `run`, and give its findings."""

    @abstractmethod
    def run(
        self, blocks: Sequence[int], size: int, claim: Claim, carried: "Carried"
    ) -> Iterator["Finished"]:
        """What `run_block` gives for each block, as they finish.

        `carried` is None if the blocks do not depend on each other. Otherwise it has what each
        block starts from whose predecessor is not among them.
        """

    def each(self, task: Callable[..., Any], study: "Study", items: Sequence[Any]) -> Iterator[Any]:
        """`task(study, item)` for each item, as they finish. Earlier ones begin first."""
        return (task(study, item) for item in items)


class InlineRunner(Runner):
    def __init__(self, stack: ExitStack, device: str) -> None:
        self._stack, self._device, self._ready = stack, device, False

    def prepare(self, blocks: int, progress: Progress) -> None:
        if not self._ready:
            count_accelerators(self._device)
            self._stack.enter_context(listening(progress.of_compiling()))
            self._ready = True

    def calibrate(self, study: "Study") -> dict[str, Any]:
        from seculex_batch.study.execution.task import calibrated

        self._study = calibrated(study)
        return self._study.findings

    def run(
        self, blocks: Sequence[int], size: int, claim: Claim, carried: "Carried"
    ) -> Iterator["Finished"]:
        from seculex_batch.study.execution.task import run_block

        carry = None
        for block in blocks:
            finished = run_block(self._study, block, size, claim, (carried or {}).get(block, carry))
            carry = finished.carry
            yield finished


class DaskRunner(Runner):
    _client: Any = None

    def calibrate(self, study: "Study") -> dict[str, Any]:
        from seculex_batch.study.execution.task import calibrated, findings_of

        self._study = self._send(calibrated, study)
        return dict(self._call(findings_of, self._study))

    def run(
        self, blocks: Sequence[int], size: int, claim: Claim, carried: "Carried"
    ) -> Iterator["Finished"]:
        from seculex_batch.study.execution.chain import Chain
        from seculex_batch.study.execution.task import Finished, run_block

        name, study = uuid.uuid4().hex, self._study

        def submit(task: Callable[..., Any], block: int, rank: int, *arguments: Any) -> Any:
            key = f"{task.__name__}-{name}", block
            return self._submit(task, *arguments, key=key, priority=rank - block)

        if carried is None or len(blocks) == 1:
            known = carried or {}
            yield from self._results(
                {submit(run_block, n, 0, study, n, size, claim, known.get(n)) for n in blocks}
            )
            return
        chain = Chain(submit, study, blocks, size, claim, carried)
        chain.go_on(sum(self._client.nthreads().values()))
        for result in self._results(chain.pending, chain.begun.values()):
            chain.note(result)
            chain.go_on(sum(self._client.nthreads().values()))
            if isinstance(result, Finished):
                yield result

    def each(self, task: Callable[..., Any], study: "Study", items: Sequence[Any]) -> Iterator[Any]:
        sent, name = self._send(pickle.loads, study), f"{task.__name__}-{uuid.uuid4().hex}"
        return self._results(
            {self._submit(task, sent, x, key=(name, n), priority=-n) for n, x in enumerate(items)}
        )

    def _relay_compiling(self, progress: Progress) -> None:
        listener = progress.of_compiling()
        self._client.subscribe_topic(COMPILING, lambda stamped: listener(Event(*stamped[1])))

    def _send(self, opener: Callable[[bytes], "Study"], study: "Study") -> Any:
        """As a task, not scattered data, the study survives the loss of every worker."""
        import dask

        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            return self._submit(opener, _pickled(study), pure=False)

    def _submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        return self._client.submit(function, *arguments, **options)

    def _check(self) -> None:
        """Raise `RunError` if waiting longer is pointless."""
        if self._client.status == "closed":
            raise RunError("the connection to the scheduler was lost")

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        (result,) = self._results({self._submit(function, *arguments, pure=False)})
        return result

    def _results(self, pending: set[Any], others: Iterable[Any] = ()) -> Iterator[Any]:
        """The caller may add to `pending` meanwhile. Of the `others` only an error counts."""
        from distributed import KilledWorker

        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        watched: set[Any] = set()
        try:
            while pending:
                for future in pending - watched:
                    future.add_done_callback(done.put)
                watched = set(pending)
                try:
                    future = done.get(timeout=0.5)
                except queue.Empty:
                    self._check()
                    for failed in (each for each in others if each.status == "error"):
                        failed.result()
                    continue
                yield future.result()
                pending.remove(future)
                future.release()
        except KilledWorker:
            raise RunError(
                "one task ended every worker that tried it, which is usually for lack of memory; "
                "use fewer cluster.workers, or start again with a smaller blocks.memory_mb"
            ) from None
        except CancelledError:
            raise RunError("the scheduler was lost, or it cancelled the run") from None
        finally:
            for future in pending:
                future.release()


class LocalRunner(DaskRunner):
    def __init__(
        self, stack: ExitStack, device: str, processes: Processes, folder: Path, workers: int | None
    ) -> None:
        self._stack, self._device, self._processes = stack, device, processes
        self._folder, self._workers = folder, workers

    def prepare(self, blocks: int, progress: Progress) -> None:
        from dask.system import CPU_COUNT

        if self._client is None and may_accelerate(self._device):
            self._connect(progress)
            gpus = self._call(count_accelerators, self._device)
            self._workers = self._workers or gpus
        self._processes.grow(min(self._workers or CPU_COUNT, blocks))
        if self._client is None:
            self._connect(progress)

    def _connect(self, progress: Progress) -> None:
        import dask
        from distributed import Client, LocalCluster

        self._stack.enter_context(dask.config.set(_SCHEDULING))
        cluster = LocalCluster(
            n_workers=0,
            scheduler_kwargs={
                "dashboard": False,
                "scheduler_file": str(self._folder / SCHEDULER_FILE),
            },
            silence_logs=logging.CRITICAL,
            **LOOPBACK,
        )
        self._stack.enter_context(cluster)
        self._client = self._stack.enter_context(Client(cluster, set_as_default=False))
        self._relay_compiling(progress)

    def _check(self) -> None:
        self._processes.check()
        super()._check()


def _pickled(study: "Study") -> bytes:
    """With the code of the user's modules from the current folder, which workers may not have."""
    import cloudpickle

    here, own = Path.cwd(), []
    for name, module in list(sys.modules.items()):
        files = (str(here / f"{name}.py"), str(here / name / "__init__.py"))
        if name != "seculex_batch" and getattr(module, "__dict__", {}).get("__file__") in files:
            own.append(module)
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(study))
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
