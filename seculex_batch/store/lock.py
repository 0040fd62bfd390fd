"""One writer for each output folder."""

import errno
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import locket

from seculex_batch.errors import InputError, RunError, require
from seculex_batch.store.location import Location

PULSE_SECONDS = 3.0
_SILENT_PULSES = 5
_LOCK, _WRITER, _PULSE = ".lock", ".writer", ".pulse"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)


@dataclass(frozen=True)
class Claim:
    """The right to write into a folder. It lapses when another run takes the folder."""

    folder: Location
    token: bytes

    def holds(self) -> bool:
        """False for a killed run's workers, and for those that cannot see the folder."""
        try:
            return (self.folder / _WRITER).read() == self.token
        except PermissionError:
            return False

    def check(self) -> None:
        if not self.holds():
            raise RunError(f"{self.folder} was removed, or another run has taken it over")


@contextmanager
def claimed(folder: Location) -> Iterator[Claim]:
    """Take the folder, or raise `InputError`. A killed run's claim does not stand in the way."""
    claim = Claim(folder, uuid.uuid4().hex.encode())
    with ExitStack() as stack:
        try:
            stack.enter_context((_locked if folder.is_local else _leased)(claim))
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None
        yield claim


def _in_use(folder: Location) -> str:
    return f"another run is writing to {folder}; wait for it to end, or choose another output"


@contextmanager
def _locked(claim: Claim) -> Iterator[None]:
    """The system frees a file lock when its process ends, however it ends."""
    folder = Path(claim.folder.url)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)

    def leave_nothing() -> None:
        with suppress(OSError):
            if made and [path.name for path in folder.iterdir()] == [_LOCK]:
                (folder / _LOCK).unlink()
                for path in made:
                    path.rmdir()

    with ExitStack() as stack:
        try:
            lock, locked = locket.lock_file(str(folder / _LOCK), timeout=0), True
            lock.acquire()
        except locket.LockError:
            raise InputError(_in_use(claim.folder)) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            locked = False
        stack.callback(leave_nothing)  # Windows removes no file that is open
        if locked:
            stack.callback(lock.release)
            stack.callback(leave_nothing)
        # A pulse comes from a machine that has mounted this folder without locks.
        has_pulse = not locked or (folder / _PULSE).exists()
        stack.enter_context((_leased if has_pulse else _signed)(claim))
        yield


@contextmanager
def _signed(claim: Claim) -> Iterator[None]:
    (claim.folder / _WRITER).write(claim.token)
    try:
        yield
    finally:
        with suppress(OSError):
            if claim.holds():
                (claim.folder / _WRITER).remove()


@contextmanager
def _leased(claim: Claim) -> Iterator[None]:
    """Where there are no locks, the writer shows a pulse. That needs no common clock."""
    writer, pulse, stop = claim.folder / _WRITER, claim.folder / _PULSE, threading.Event()
    seen = writer.read(), pulse.read()
    for _ in range(_SILENT_PULSES if seen[0] else 0):
        time.sleep(PULSE_SECONDS)
        require((writer.read(), pulse.read()) == seen, _in_use(claim.folder))
    pulse.write(claim.token)
    writer.write(claim.token)
    time.sleep(PULSE_SECONDS / 10)  # of two runs that start together, the later write wins
    require(claim.holds(), _in_use(claim.folder))

    def beat() -> None:
        while not stop.wait(PULSE_SECONDS):
            with suppress(OSError):  # the run's own writes will report a store that is down
                pulse.write(uuid.uuid4().bytes)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        stop.set()
        heart.join()
        with suppress(OSError):
            if claim.holds():
                pulse.remove()
                writer.remove()
