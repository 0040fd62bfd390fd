"""The `seculex-batch` command."""

import gc
import os
import signal
import sys
import traceback
from tempfile import TemporaryDirectory

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig
from rich.console import Console

from seculex_batch.errors import InputError, RunError
from seculex_batch.study.config.compose import COMPOSITION_ERRORS, CONF, Request, explain
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.worker import hush_libraries
from seculex_batch.study.run import execute

FAILED, BAD_INPUT, NOT_OPTIMAL, INTERRUPTED = 1, 2, 3, 130
_WIDTH_OF_A_LOG = 120


def main() -> None:
    hush_libraries()
    gc.set_threshold(50_000)  # imports make many objects and no garbage
    # Job schedulers ask with SIGTERM before they kill.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = command(sys.argv[1:])
    gc.freeze()  # or Python searches all the libraries' objects for garbage on its way out
    sys.exit(status)


def command(arguments: list[str]) -> int:
    """Do what the arguments ask, and give the exit status."""
    try:
        return _run(arguments)
    except InputError as error:
        return _stop(f"error: {error}", error, BAD_INPUT)
    except KeyboardInterrupt as error:
        return _stop("Interrupted.", error, INTERRUPTED)
    except RunError as error:
        return _stop(f"error: {error}", error, FAILED)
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
    outcome = execute(_requested(arguments), Progress(console))
    from seculex_batch.report.terminal import show

    show(outcome, console)
    return FAILED if outcome.failed else 0 if outcome.optimal else NOT_OPTIMAL


def _stop(message: str, error: BaseException, status: int) -> int:
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return status


def _requested(arguments: list[str]) -> list[Request]:
    """Let Hydra read the arguments, and only collect the runs, so that all are checked first."""
    runs = []

    @hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
    def collect(config: DictConfig) -> None:
        runs.append((config, HydraConfig.get()))

    argv, environment = sys.argv, dict(os.environ)
    try:
        with TemporaryDirectory() as scratch:
            # Hydra takes no overrides on both sides of a flag, and leaves a file after a sweep.
            ordered = sorted(arguments, key=lambda argument: argument not in ("-m", "--multirun"))
            sys.argv = ["seculex-batch", *ordered]
            os.environ.update(HYDRA_FULL_ERROR="1", SECULEX_BATCH_SCRATCH=scratch)
            collect()
    except COMPOSITION_ERRORS as error:
        raise InputError(explain(error)) from None
    finally:
        sys.argv = argv
        for key in ("HYDRA_FULL_ERROR", "SECULEX_BATCH_SCRATCH"):
            if key not in environment:
                os.environ.pop(key, None)
    if not runs:  # Hydra has answered --cfg or --info
        raise SystemExit(0)
    return [Request.of(*run) for run in runs]
