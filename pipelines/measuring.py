"""What the benchmarks share: one core, and a table and a plot at the end."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
from matplotlib.figure import Figure

from seculex_batch.study.execution.processes import WORKER_ENVIRONMENT

FOLDER = Path("outputs/benchmarks")


def as_one_worker() -> None:
    """Start again with a worker's settings, which libraries read only when they load."""
    if any(os.environ.get(key) != value for key, value in WORKER_ENVIRONMENT.items()):
        # Not `exec`, which on Windows returns to the shell at once.
        command = [sys.executable, *sys.orig_argv[1:]]
        sys.exit(subprocess.call(command, env=os.environ | WORKER_ENVIRONMENT))
    if hasattr(process := psutil.Process(), "cpu_affinity"):  # macOS has none
        process.cpu_affinity([max(process.cpu_affinity())])


def publish(name: str, table: pd.DataFrame, column: str) -> None:
    """Write the table, and a bar for each row's `column`. The first two columns label the bars."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    table.to_csv(FOLDER / f"{name}.csv", index=False)
    work, variant = table.iloc[:, 0], table.iloc[:, 1].astype(str)
    figure = Figure(figsize=(10, 1 + 0.26 * len(table)), layout="constrained")
    axes = figure.subplots()
    colours = [f"C{code % 10}" for code in pd.factorize(work)[0]]
    axes.bar_label(axes.barh(work + ": " + variant, table[column], color=colours), fmt=" {:,.1f}")
    axes.set(xscale="log", xlabel=column.replace("_", " "))
    axes.margins(x=0.15, y=0.01)
    axes.invert_yaxis()
    figure.savefig(FOLDER / f"{name}.png")
    print(table.to_string(index=False, float_format="{:.4g}".format))
    print(f"Written to {FOLDER}/{name}.csv and .png")
