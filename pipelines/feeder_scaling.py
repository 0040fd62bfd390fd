"""Time whole runs of the command, and watch the memory of all their processes.

python -m pipelines.feeder_scaling [WORK ...]
"""

import subprocess
import sys
import time
from contextlib import suppress
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import psutil

import seculex_batch as sx
from pipelines import workloads
from pipelines.measuring import publish

PATIENCE_SECONDS = 400
SUMMER_DAY = ("network=synthetic", "horizon.start=2016-05-25", "horizon.hours=24")
SIZES = ("network.customers=10000", "network.customers=100000")
WORK = {
    "solver": ((), ("solver=pdhg", "solver=simplex", "solver=highs")),
    "physics": ((), ("physics=dc", "physics=lindistflow", "physics=ac")),
    "products": ((), ("horizon.hours=8760", "horizon.hours=87600")),
    "customers": ((*SUMMER_DAY, "physics=dc"), SIZES),
    "customers_ac": ((*SUMMER_DAY, "comparison.optimum=false", "comparison.causes=false"), SIZES),
    "rural_week": (workloads.SUMMER, ("comparison.optimum=true",)),
    "rural_year": (
        (*workloads.RURAL_WEEK, *workloads.PLAIN, "horizon.start=2016-01-01"),
        ("horizon.hours=8760",),
    ),
}


def watch(*overrides: str) -> dict[str, Any]:
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "seculex_batch", *overrides, f"output={folder}/run"]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        if process.returncode:
            raise SystemExit(f"{' '.join(overrides)} ended with status {process.returncode}")
        attributes = sx.open_results(f"{folder}/run").attrs
    compiling = attributes["seconds"].pop("compile")
    return {
        "seconds": seconds,
        "peak_mb": peak / 1e6,
        "compile_seconds": compiling,
        "block_seconds": sum(attributes["seconds"].values()),
        "iterations": attributes["effort"]["iterations"],
        "rescues": attributes["effort"]["rescues"],
    }


if __name__ == "__main__":
    rows = []
    for work in sys.argv[1:] or WORK:
        shared, variants = WORK[work]
        # The variants take turns, so that a slow spell of the machine falls on all of them. The
        # first turn may fill the compilation cache; the fastest is kept.
        turns: list[list[dict[str, Any]]] = []
        while (
            len(turns) < 3
            and sum(run["seconds"] for turn in turns for run in turn) < PATIENCE_SECONDS
        ):
            turns.append([watch(*shared, each) for each in variants])
        for variant, runs in zip(variants, zip(*turns, strict=True), strict=True):
            rows.append({"work": work, "run": variant} | min(runs, key=lambda run: run["seconds"]))
    publish("scaling", pd.DataFrame(rows), "seconds")
