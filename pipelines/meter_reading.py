"""Read and study a year of quarter hours from long tables, and watch each process's memory.

python -m pipelines.meter_reading [CUSTOMERS [DAYS [FORMAT ...]]]

Each format is read for a tenth of the customers and for all, and then studied under `dc`. The
default of 5,000 customers needs about 20 GB of free space in the temporary folder.
"""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import psutil
import pyarrow as arrow
from pyarrow import csv, parquet

from pipelines.measuring import publish

HOMES_IN_A_GRID = 100
# Imports are the same for any size, so they are left out of the time to read.
READ = """
import sys, time, numcodecs, pyarrow.compute, pyarrow.csv, pyarrow.parquet, zarr
from seculex_batch.io.case import Horizon
from seculex_batch.io.folder import Folder
start = time.process_time()
case = Folder(folder=sys.argv[1]).load(Horizon(), 0)
seconds, count = time.process_time() - start, len(case.time)
days = (range(first, min(first + 192, count)) for first in range(0, count, 192))
print(seconds, sum(case.load_kw.block(day).sum() for day in days) / 4)
"""


def _months(customers: int, days: int) -> Iterator[Any]:
    """Noisy homes, most with PV, to the watt-hour. A month's rows run customer by customer."""
    random = np.random.default_rng(0)
    for first in range(0, days, 30):
        quarter = np.arange(96 * first, 96 * min(first + 30, days))
        hour, season = quarter % 96 / 4, np.cos(2 * np.pi * (quarter / 96 - 172) / 365)
        sun = np.maximum(np.sin(np.pi * (hour - 6) / 12), 0) * (0.6 + 0.35 * season)
        usual = 0.4 + 0.8 * np.exp(-((hour - 19) ** 2) / 6)
        stamps = np.datetime64("2025-01-01", "s") + 900 * quarter
        for start in range(0, customers, HOMES_IN_A_GRID):
            who = np.arange(start, min(start + HOMES_IN_A_GRID, customers))
            shape = len(who), len(quarter)
            load = np.minimum(usual * random.gamma(2, 0.5, shape), 15)
            pv = 10 * (who % 10 < 7)[:, None] * sun * random.uniform(0.7, 1, shape)
            names = arrow.array([f"H{index:06}" for index in who])
            yield arrow.table(
                {
                    "time": np.tile(stamps, len(who)),
                    "customer": names.take(np.repeat(who - start, len(quarter))),
                    "load_kwh": (load / 4).round(3).ravel(),
                    "pv_kwh": (pv / 4).round(3).ravel(),
                }
            )


def write_inputs(folder: Path, customers: int, days: int, form: str) -> float:
    """Gives the kWh of load that were written."""
    folder.mkdir()
    grids = range(-(-customers // HOMES_IN_A_GRID))
    lines = "".join(f"Substation,G{grid},400\n" for grid in grids)
    (folder / "lines.csv").write_text("from,to,limit_kw\n" + lines)
    homes = "".join(f"H{i:06},G{i // HOMES_IN_A_GRID},-10,15\n" for i in range(customers))
    header = "customer,node,contract_lower_kw,contract_upper_kw\n"
    (folder / "customers.csv").write_text(header + homes)
    path, schema = str(folder / f"profiles.{form}"), next(_months(1, 1)).schema
    if form == "csv":
        writer = csv.CSVWriter(path, schema, write_options=csv.WriteOptions(quoting_style="none"))
    else:
        writer = parquet.ParquetWriter(path, schema)
    load_kwh = 0.0
    with writer:
        for table in _months(customers, days):
            writer.write_table(table)
            load_kwh += table["load_kwh"].to_numpy().sum()
    return load_kwh


def watch(folder: Path, *arguments: str) -> tuple[dict[str, float], str]:
    """The time and the largest process of a Python program with its children, and its output."""
    start, peak = time.perf_counter(), 0
    with (folder / "log").open("w+") as log:
        process = psutil.Popen([sys.executable, *arguments], stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, *map(_high_water, family))
            time.sleep(0.1)
        log.seek(0)
        output = log.read()
    if process.returncode:
        raise SystemExit(f"ended with status {process.returncode}:\n{output}")
    return {"seconds": time.perf_counter() - start, "largest_process_mb": peak / 1e6}, output


def _high_water(process: psutil.Process) -> int:
    """Linux keeps the peak, which sampling could miss."""
    with suppress(OSError, IndexError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    return int(process.memory_info().rss)


def measure(customers: int, days: int, forms: Sequence[str], *overrides: str) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for form in forms:
        with TemporaryDirectory() as scratch:
            folder, inputs = Path(scratch), Path(scratch, "inputs")
            for count in (customers // 10, customers):
                shutil.rmtree(inputs, ignore_errors=True)
                written_kwh = write_inputs(inputs, count, days, form)
                size = {
                    "rows": count * days * 96,
                    "file_mb": (inputs / f"profiles.{form}").stat().st_size / 1e6,
                }
                figures, output = watch(folder, "-c", READ, str(inputs))
                cpu_seconds, read_kwh = map(float, output.split()[-2:])
                figures |= {
                    "read_cpu_seconds": cpu_seconds,
                    "energy_error": abs(read_kwh / written_kwh - 1),
                }
                rows.append({"work": f"read {form}", "customers": count} | size | figures)
                print(rows[-1], flush=True)
            rows[-1]["times_a_tenth"] = rows[-1]["read_cpu_seconds"] / rows[-2]["read_cpu_seconds"]
            study = ["study=files", f"inputs={inputs}", "physics=dc", f"output={folder}/run"]
            study += ["comparison.optimum=false", "comparison.causes=false"]
            figures, _ = watch(folder, "-m", "seculex_batch", *study, *overrides)
            rows.append({"work": f"study {form}", "customers": customers} | size | figures)
            print(rows[-1], flush=True)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    given = sys.argv[1:]
    customers, days = map(int, [*given[:2], *["5000", "365"][len(given) :]])
    publish("meter_reading", measure(customers, days, given[2:] or ("parquet", "csv")), "seconds")
