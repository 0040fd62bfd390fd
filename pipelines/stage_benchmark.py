"""Time whole stages on one core, under each solver: the figures behind `solver=auto`.

python -m pipelines.stage_benchmark [--peer COMMIT] [--european-lv MASTER.DSS] [WORK ...]

It needs the `benchmark` extra. `--peer` adds an earlier commit's default solver, from a clone.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

import seculex_batch as sx
from pipelines import workloads
from pipelines.measuring import as_one_worker, publish

ROOT = Path(__file__).parents[1]
STAGES = ("allocation", "clearing", "schemes")
WORK: dict[str, tuple[str, ...]] = {
    "bundled": workloads.MONTH,
    "continuous": (*workloads.MONTH, "market=continuous", "horizon.hours=168"),
    "village": (*workloads.DISTRICT, "network.customers=250"),
    "district": workloads.DISTRICT,
    "district_dc": workloads.DISTRICT_DC,
    "rural": workloads.RURAL_WEEK,
    "rural_dc": (*workloads.LARGE, *workloads.ALIKE[1:], "network.uptake.pv=0.7"),
}


def unpack(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit, "seculex_batch", "conf"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def measure(tree: Path, *overrides: str) -> dict[str, Any]:
    """One run of the command in this source tree. Compiling is timed apart."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "seculex_batch", *overrides, "cluster=inline"]
        environment = os.environ | {"PYTHONPATH": str(tree)}
        start, before = time.perf_counter(), sum(os.times()[2:4])
        done = subprocess.run(
            [*command, f"output={folder}/run"], cwd=tree, env=environment, stdout=subprocess.DEVNULL
        )
        busy = (sum(os.times()[2:4]) - before) / (time.perf_counter() - start)
        if done.returncode not in (0, 3):
            raise SystemExit(f"{' '.join(overrides)} ended with status {done.returncode}")
        results = sx.open_results(f"{folder}/run")
        seconds = dict(results.attrs["seconds"])
        return {
            "compile": seconds.pop("compile"),
            **{stage: seconds[stage] for stage in STAGES},
            "blocks": sum(seconds.values()),
            "share_of_core": busy,
            "not_optimal": int((results.status != sx.Status.OPTIMAL).sum()),
            "rescues": results.attrs["effort"]["rescues"],
            "iterations": results.attrs["effort"]["iterations"],
            "pivots": results.attrs["effort"]["pivots"],
            "most_priced": int((results.shadow_price > 0).sum("limit").max()),
            # These show whether both read the inputs alike.
            "mean_width_kw": float((results.initial_upper - results.initial_lower).mean()),
            "welfare": float(results.welfare.sum()),
        }


def compare(work: str, overrides: tuple[str, ...], peer: Path | None) -> list[dict[str, Any]]:
    runs: dict[str, tuple[Path, list[str]]] = {
        "solver=simplex": (ROOT, ["solver=simplex"]),
        "solver=pdhg": (ROOT, ["solver=pdhg"]),
        "solver.warm_up=0": (ROOT, ["solver=pdhg", "solver.warm_up=0"]),
    }
    if peer:
        runs["peer"] = peer, []
    rows: list[dict[str, Any]] = []
    for name, (tree, more) in runs.items():
        rows.append(
            {"work": work, "run": name} | measure(tree, *overrides, *workloads.PLAIN, *more)
        )
        rows[-1]["solving"] = rows[-1]["allocation"] + rows[-1]["clearing"]
        rows[-1]["ratio"] = rows[-1]["solving"] / rows[0]["solving"]
        print(rows[-1], file=sys.stderr)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", nargs="*", help=f"{', '.join(WORK)} or european_lv")
    parser.add_argument("--peer", help="the commit to compare with")
    parser.add_argument("--european-lv", type=Path, help="the IEEE European LV feeder's script")
    given = parser.parse_args()
    work = dict(WORK)
    if given.european_lv:
        work["european_lv"] = (
            *workloads.THREE_PHASE,
            f"network.path={given.european_lv.resolve()}",
        )
    if unknown := set(given.work) - set(work):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(work)}, or give --european-lv")
    as_one_worker()
    with TemporaryDirectory() as folder:
        peer = unpack(given.peer, Path(folder)) if given.peer else None
        rows = [row for name in given.work or work for row in compare(name, work[name], peer)]
    publish("stages", pd.DataFrame(rows), "solving")


if __name__ == "__main__":
    main()
