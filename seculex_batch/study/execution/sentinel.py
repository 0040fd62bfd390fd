"""End the command within seconds of SIGTERM or Ctrl-C, whatever it is doing.

Python handles a signal only between bytecodes, and one call of NumPy's on a large feeder can hold
the interpreter for minutes, other threads included. But the signal's number reaches the wake-up
descriptor at once. A small process, which runs this file, reads it there and keeps the time.
"""

import atexit
import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

INTERRUPTED = 130
_GRACE_SECONDS, _EXIT_SECONDS = 5.0, 2.0
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_sentinels: list["subprocess.Popen[bytes]"] = []


def post_sentinel() -> None:
    """For the main thread of the command. The sentinel ends when this process does."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # job schedulers ask before they kill
    if sys.gettrace() or "bdb" in sys.modules:  # Ctrl-C is for the debugger
        return
    sentinel = subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, str(os.getpid())],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    _sentinels.append(sentinel)
    atexit.register(_dismiss)  # before JAX registers its wait for kernels, and so run after it
    assert sentinel.stdin is not None and sentinel.stdout is not None
    if sys.platform != "win32":
        os.set_blocking(sentinel.stdin.fileno(), False)
    signal.set_wakeup_fd(sentinel.stdin.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_exit_when_told, args=(sentinel.stdout.fileno(),), daemon=True).start()
    leave_word("Interrupted.")


def leave_word(text: str) -> None:
    """What the sentinel, if there is one, prints before it ends this process."""
    for sentinel in _sentinels:
        assert sentinel.stdin is not None
        with suppress(OSError):
            sentinel.stdin.write(json.dumps(text).encode() + b"\n")


def _dismiss() -> None:
    signal.set_wakeup_fd(-1)
    _sentinels.pop().communicate()


def _exit_when_told(descriptor: int) -> None:
    if os.read(descriptor, 1):
        os._exit(INTERRUPTED)


def _watch(parent: int) -> None:
    word, line = "", b""

    def end_parent() -> None:
        if word:
            with suppress(OSError):
                print(word, file=sys.stderr, flush=True)
        os.write(1, b"!")
        time.sleep(_EXIT_SECONDS)  # enough if the call that it is in lets other threads run
        os.kill(parent, getattr(signal, "SIGKILL", INTERRUPTED))

    timer = threading.Timer(_GRACE_SECONDS, end_parent)
    while byte := os.read(0, 1):
        if byte[0] in _SIGNALS and timer.ident is None:
            timer.start()
        elif byte == b"\n":
            word, line = json.loads(line), b""
        elif byte >= b" " and (line or byte == b'"'):  # anything else is another signal's number
            line += byte
    os._exit(0)


if __name__ == "__main__":
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    _watch(int(sys.argv[1]))
