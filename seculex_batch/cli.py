"""The `seculex-batch` command."""

import gc
import io
import os
import sys
import traceback

from rich.console import Console

from seculex_batch.errors import DamageError, InputError, RunError
from seculex_batch.study.config.command_line import read_command_line
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.sentinel import INTERRUPTED, leave_word, post_sentinel
from seculex_batch.study.execution.worker import hush_libraries
from seculex_batch.study.run import execute

FAILED, BAD_INPUT, NOT_OPTIMAL = 1, 2, 3
_WIDTH_OF_A_LOG = 120


def main() -> None:
    hush_libraries()
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    post_sentinel()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # on Windows a log has only the local code page
    status = command(sys.argv[1:])
    leave_word("")  # all is said
    if status == INTERRUPTED:
        _leave_at_once(status)
    gc.freeze()  # or Python searches all the libraries' objects for garbage on its way out
    sys.exit(status)


def _leave_at_once(status: int) -> None:
    """A thread of JAX's may still be at work, and would abort if its library were torn down."""
    gc.collect()  # removes the scratch folders of large readings
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


def command(arguments: list[str]) -> int:
    """Do what the arguments ask, and give the exit status."""
    try:
        return _run(arguments)
    except (RunError, DamageError) as error:
        return _stop(f"error: {error}", error, FAILED)
    except InputError as error:
        return _stop(f"error: {error}", error, BAD_INPUT)
    except KeyboardInterrupt as error:
        return _stop("Interrupted.", error, INTERRUPTED)
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error
        return _stop(f"error: {cause}", error, FAILED)
    except Exception:  # a bug, here or in a user's rule, for which the traceback is the message
        traceback.print_exc()
        return FAILED


def _run(arguments: list[str]) -> int:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDTH_OF_A_LOG
    if arguments[:1] == ["check"]:
        from seculex_batch.study.input_check import check_inputs

        check_inputs(read_command_line(arguments[1:]).requests, console)
        return 0
    invocation = read_command_line(arguments)
    if invocation.is_search or invocation.has_launcher:
        from seculex_batch.study.execution.plugins import execute_with_plugins

        outcome = execute_with_plugins(invocation, Progress(console))
    else:
        outcome = execute(invocation.requests, Progress(console))
    from seculex_batch.report.terminal import show

    show(outcome, console)
    return FAILED if outcome.failed else 0 if outcome.optimal else NOT_OPTIMAL


def _stop(message: str, error: BaseException, status: int) -> int:
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return status
