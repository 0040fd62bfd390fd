"""Where a run writes: choosing the folder, guarding what it holds, and saying how to go on."""

import json
import os
import re
import secrets
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seculex_batch.errors import InputError, require
from seculex_batch.store.location import Location
from seculex_batch.study.config.multirun import folder_name
from seculex_batch.study.execution.sentinel import leave_word

if TYPE_CHECKING:
    from seculex_batch.study.config.settings import Options
    from seculex_batch.study.job import Job

SWEEP_FILE = "sweep.json"


def chosen_output(options: "Options") -> Location:
    stamp = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{secrets.token_hex(2)}"
    output = Location.of(options.output or f"outputs/{stamp}")
    require(
        not options.resume or _exists(output),
        f"there is no run to resume at {output}; leave out resume=true to start one"
        if options.output
        else "resume=true needs output=DIR, the folder of the run to finish",
    )
    return output


def run_name(point: dict[str, Any]) -> str:
    """A run's folder, from the output's. A run that is not part of a sweep has no point."""
    return f"runs/{folder_name(point)}" if point else ""


def run_folder(output: Location, point: dict[str, Any]) -> Location:
    return output / run_name(point) if point else output


def check_output(output: Location, points: list[dict[str, Any]], jobs: list["Job"]) -> None:
    """Refuse to overwrite, or to resume what differs."""
    if not _exists(output):
        return
    from seculex_batch.report.publish import PUBLISHED

    is_sweep = (output / SWEEP_FILE).exists()
    taken = is_sweep or any((output / name).exists() for name in PUBLISHED)
    require(
        not taken or jobs[0].study.options.resume,
        f"{output} already holds results; choose another output, or add resume=true to finish them",
    )
    kind = "a sweep" if is_sweep else "a single run"
    require(
        not taken or is_sweep == bool(points[0]),
        f"{output} holds {kind}; resume it with its own command",
    )
    for job, point in zip(jobs, points, strict=True):
        job.resuming(run_folder(output, point))


def list_runs(output: Location, points: Mapping[str, dict[str, Any]]) -> None:
    """Mark the output as a sweep's, with each run's folder and point."""
    (output / SWEEP_FILE).write(json.dumps(points, indent=2).encode())


@contextmanager
def resumable(output: Location) -> Iterator[None]:
    """Add to any failure but bad input how the run can go on."""
    advice = (
        f"Finished blocks are kept. To go on, repeat it with resume=true {as_typed(output.url)}"
    )
    leave_word(f"Interrupted.\n{advice}")
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        if not output.is_local or any(Path(output.url).glob("[!.]*")):
            error.add_note(advice)
        raise


def as_typed(output: str, windows: bool = os.name == "nt") -> str:
    """The override for a shell. Only double quotes work in cmd.exe, so Hydra gets single ones."""
    if windows:
        output = output.replace("\\", "/")
    if re.fullmatch(r"[\w/:.@-]+", output, re.ASCII):
        return f"output={output}"
    # Hydra reads a backslash as an escape only before a quote, or before an interpolation.
    escaped = re.sub(r"(\\*)('|\$\{|\Z)", lambda m: 2 * m[1] + (m[2] and "\\" + m[2]), output)
    override = f"output='{escaped}'"
    if windows or not re.search(r'[$`!"\\]', output):
        return f'"{override}"'
    return shlex.quote(override)


def _exists(output: Location) -> bool:
    try:
        return output.exists()
    except Exception as error:  # each driver of a URL has its own, for credentials and the like
        raise InputError(f"cannot write to {output}: {error}") from None
