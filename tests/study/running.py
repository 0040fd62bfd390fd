"""Ways to run the command in tests, and to hold it at a chosen block."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import xarray as xr

# Two congested summer days in six blocks.
DAYS = ("physics=dc", "horizon.start=2016-06-01", "horizon.hours=48", "blocks.size=8")
DAYS += ("orders=needs", "comparison.optimum=false", "comparison.causes=false")
INLINE = (*DAYS, "cluster=inline")
WATCHED = "orders._target_=watched.Watched"
PATIENCE = 240
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals or fork")

LINES = "from,to,limit_kw\nT,B,60\nB,N1,10\n"
CUSTOMERS = (
    "customer,node,contract_lower_kw,contract_upper_kw,passive\n{0},B,-30,15,0\n{1},N1,-30,30,1\n"
)


def feeder(folder, loads=(4, 5), names=("A", "Z"), **tables):
    """An input folder with an hour for each load of a passive customer behind a 10 kW line."""
    profiles = "time,customer,load_kw,pv_kw\n" + "".join(
        f"2024-06-21 {hour:02}:00,{names[0]},1,40\n2024-06-21 {hour:02}:00,{names[1]},{load},0\n"
        for hour, load in enumerate(loads)
    )
    folder.mkdir(exist_ok=True)
    defaults = {"lines": LINES, "customers": CUSTOMERS.format(*names), "profiles": profiles}
    for name, text in (defaults | tables).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return "study=files", f"inputs={folder}", "cluster=inline"


class Watch:
    """Installs `watched.py` in a folder as a user's own module, and reads what it notes there."""

    def __init__(self, folder):
        self.folder = folder
        shutil.copy(Path(__file__).with_name("watched.py"), folder)
        sys.modules.pop("watched", None)  # an earlier test's, from another folder
        self.overrides = (WATCHED, f"+orders.folder={folder}", "comparison.causes=false")

    def tell(self, action, product):
        (self.folder / f"{action}-{product}").touch()

    def release(self, action, product):
        (self.folder / f"{action}-{product}").unlink()

    def seen(self):
        """The first product, process and device of each block begun."""
        log = self.folder / "log"
        lines = log.read_text().splitlines() if log.exists() else []
        return [tuple(map(int, line.split())) for line in lines]

    def worker_at(self, product, process):
        until(lambda: any(first == product for first, _, _ in self.seen()), process)
        return psutil.Process(next(pid for first, pid, _ in self.seen() if first == product))


def until(condition, process=None):
    """Wait for something, but not for a process that has ended."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process is None or process.poll() is None, ended(process).stderr
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


@contextmanager
def started(*arguments, cwd, program=("-P", "-m", "seculex_batch"), env=None):
    """A Python process, which is ended on the way out."""
    with subprocess.Popen(
        [sys.executable, *program, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def ended(process):
    out, err = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def completed(*arguments, **options):
    with started(*arguments, **options) as process:
        return ended(process)


def workers_of(process):
    """Its children that are local workers."""
    children = psutil.Process(process.pid).children()
    return [child for child in children if "worker" in " ".join(child.cmdline()[1:-2])]


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_same(results, expected):
    xr.testing.assert_equal(results.compute(), expected.compute())
    for key in ("inputs_hash", "effort", "findings", "block_size"):
        assert results.attrs[key] == expected.attrs[key]
