"""Time the optimum on PDHG and on HiGHS, on one core and on the same programs.

python -m pipelines.optimum_benchmark [KEY=VALUE ...]
"""

import sys
import time
from dataclasses import replace

import pandas as pd

import seculex_batch as sx
from pipelines.measuring import as_one_worker, publish
from seculex_batch.lp.solvers import Highs, Pdhg
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.stages.yardstick import optimum_of

MONTH = ("horizon.start=2016-05-01", "horizon.hours=744")


def measure(overrides: list[str]) -> pd.DataFrame:
    rows = []
    for physics in ("dc", "ac"):
        study = sx.load(*MONTH, f"physics={physics}", *overrides)
        products = range(len(study.case.time))
        inputs = BlockInputs.of(study, products)
        optimum_of(study, products, inputs)  # compiles
        for name, solver in (("PDHG", Pdhg()), ("HiGHS", Highs())):
            start = time.process_time()
            found = optimum_of(replace(study, solver=solver), products, inputs)
            seconds = time.process_time() - start
            totals = {f"{key}_eur": found[f"optimum_{key}"].sum() for key in ("loss", "gap")}
            rows.append({"physics": physics, "solver": name, "cpu_seconds": seconds} | totals)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    as_one_worker()
    publish("optimum", measure(sys.argv[1:]), "cpu_seconds")
