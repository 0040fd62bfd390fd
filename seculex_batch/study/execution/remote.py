"""Compute on a cluster that is not ours, and so check its workers."""

import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from seculex_batch.errors import InputError, RunError
from seculex_batch.study.execution.device import count_accelerators
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.runners import DaskRunner

if TYPE_CHECKING:
    from seculex_batch.study.definition import Study

_PACKAGE = "seculex-batch"
_LOOK_SECONDS = 2.0


class RemoteRunner(DaskRunner):
    may_wait_long = True

    def __init__(self, stack: ExitStack, device: str, address: str, timeout: float) -> None:
        self._stack, self._device, self._address, self._timeout = stack, device, address, timeout
        self._version = version(_PACKAGE)
        self._paused: set[str] = set()
        self._looked = self._moved = time.monotonic()

    def prepare(self, blocks: int, progress: Progress) -> None:
        from distributed import Client
        from distributed.comm import resolve_address

        self._progress = progress
        if self._client is not None:
            return
        try:
            resolve_address(self._address)  # a client would hang on a malformed one
            client = Client(self._address, timeout=self._timeout, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cluster.address: no scheduler at {self._address}: {error}") from None
        self._client = self._stack.enter_context(client)
        if mismatch := self._mismatch():
            raise InputError(mismatch)
        self._relay_compiling(progress)
        self._call(count_accelerators, self._device)

    def _send(self, opener: Callable[[bytes], "Study"], study: "Study") -> Any:
        """Large readings lie in a folder of this machine's, so they go along."""
        return super()._send(opener, replace(study, case=study.case.carried()))

    def _submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Every task checks its worker's version, since workers may join at any time."""
        ours, pickled = self._version, pickle.dumps(function)

        # A nested function travels as code, so it needs nothing of the worker's version.
        def checked(*arguments: Any) -> Any:
            if (theirs := version(_PACKAGE)) != ours:
                raise ImportError(f"this worker has {_PACKAGE} {theirs}, and needs {ours}")
            return pickle.loads(pickled)(*arguments)

        checked.__name__ = function.__name__  # for dask's dashboard and its estimates
        return super()._submit(checked, *arguments, **options)

    def _results(self, pending: set[Any], others: Iterable[Any] = ()) -> Iterator[Any]:
        try:
            self._moved = time.monotonic()
            for result in super()._results(pending, others):
                yield result
                self._moved = time.monotonic()
        except RunError:
            raise
        except Exception:
            # Another version may fail in any way, even while it receives the inputs.
            if mismatch := self._mismatch():
                raise RunError(mismatch) from None
            raise

    def _mismatch(self) -> str:
        answers = self._client.run(version, _PACKAGE, on_error="return")
        others = [
            f"{address} has {answer if isinstance(answer, str) else 'none'}"
            for address, answer in sorted(answers.items())
            if answer != self._version and isinstance(answer, str | ImportError)
        ]
        if not others:
            return ""
        return f"the workers need {_PACKAGE} {self._version}, but {' and '.join(others[:3])}"

    def _check(self) -> None:
        super()._check()
        if time.monotonic() - self._looked > _LOOK_SECONDS:
            with suppress(OSError):  # a lost scheduler cancels the futures, which says so
                if scheduler := self._client.scheduler:
                    info = self._client.sync(scheduler.identity, callback_timeout=self._timeout)
                    self._watch(info["workers"])
            self._looked = time.monotonic()

    def _watch(self, workers: dict[str, Any]) -> None:
        """Dask pauses a worker that is short of memory, and leaves its tasks waiting there."""
        paused = {address for address, worker in workers.items() if worker["status"] == "paused"}
        for address in sorted(paused - self._paused):
            self._progress.say(f"Dask has paused {_described(address, workers[address])}.")
        self._paused = paused
        busy = any(w["metrics"].get("task_counts", {}).get("executing") for w in workers.values())
        if busy or not paused:
            self._moved = time.monotonic()
        elif time.monotonic() - self._moved > self._timeout:
            raise RunError(
                f"dask has paused {_described(min(paused), workers[min(paused)])}, and nothing "
                f"has run for {self._timeout:g} s (cluster.timeout); give the workers more memory, "
                "or start again with a smaller blocks.memory_mb"
            )


def _described(address: str, worker: dict[str, Any]) -> str:
    used, limit = worker["metrics"].get("memory", 0) / 1e6, (worker["memory_limit"] or 0) / 1e6
    return f"the worker {address}, which uses {used:,.0f} of its {limit:,.0f} MB of memory"
