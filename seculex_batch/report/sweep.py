"""The runs of a sweep side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from seculex_batch.report.summary import (
    BY_SCHEME,
    COUNTS,
    MARKET,
    METRICS,
    YARDSTICKS,
    Figures,
    Quantity,
)
from seculex_batch.report.verdict import model_name
from seculex_batch.report.words import Remark, Table, euros, numbers, printable
from seculex_batch.schemes.compare import SCHEMES

TRIAL = "trial"
"""The key that numbers the runs of a search. They fill no grid, so it is their only dimension."""
_STATIC = {"static_curtailed_kwh": Quantity("Curtailed if static", "kWh")}
QUANTITIES = BY_SCHEME | MARKET | METRICS | YARDSTICKS | COUNTS | _STATIC
"""The numbers in a run's row."""
_TABLES = {
    "Fairness and curtailment": (
        *("jain_index", "smallest_width_kw", "total_width_kw", "price_of_fairness"),
        *(
            "static_curtailed_kwh",
            "curtailed_kwh",
            "shed_kwh",
            "opportunity_loss_eur",
            "optimum_loss_eur",
        ),
    ),
    "Market": (
        *("bought_kw", "liquidity", "welfare_eur", "operator_surplus_eur"),
        *("net_benefit_eur", "worse_off"),
    ),
    "Solver": ("products", "not_optimal", "rescues"),
}


@dataclass(frozen=True)
class SweptRun:
    point: dict[str, Any]
    """Its values of the swept keys."""
    folder: str
    """Relative to the sweep's."""
    figures: Figures | None = None
    failure: str = ""

    @property
    def name(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.point.items())


def combine(runs: Sequence[SweptRun]) -> xr.Dataset:
    """One dataset whose dimensions are the swept keys. A failed run's values are NaN."""
    keys = [TRIAL] if TRIAL in runs[0].point else list(runs[0].point)
    axes = {key: list(dict.fromkeys(run.point[key] for run in runs)) for key in keys}
    cells = [tuple(axes[key].index(run.point[key]) for key in keys) for run in runs]
    done = {cell: run.figures for cell, run in zip(cells, runs, strict=True) if run.figures}
    sweep = xr.Dataset(attrs={"swept": list(axes)})

    def label(dim: str, values: Sequence[Any], meaning: str, along: str = "") -> None:
        array = np.array(values, object if isinstance(values[0], str) else None)
        sweep.coords[dim] = along or dim, array, {"units": "1", "long_name": meaning}

    def add(name: str, quantity: Quantity, values: dict[Any, Any], *more: str, fill: Any) -> None:
        dims = (*axes, *more)
        array = np.full([sweep.sizes[dim] for dim in dims], fill, object if fill == "" else float)
        for cell, value in values.items():
            array[cell] = value
        sweep[name] = dims, array, {"units": quantity.units, "long_name": quantity.label}

    for key in runs[0].point:
        if key in axes:
            label(key, axes[key], f"value of {key}")
        else:
            label(key, [run.point[key] for run in runs], f"value of {key}", along=TRIAL)
    for name, meaning in (("folder", "Folder of the run"), ("failure", "Why the run failed")):
        texts = {cell: getattr(run, name) for cell, run in zip(cells, runs, strict=True)}
        add(name, Quantity(meaning), texts, fill="")
    for name, quantity in (MARKET | METRICS | YARDSTICKS | COUNTS).items():
        add(name, quantity, {cell: row_of(f)[name] for cell, f in done.items()}, fill=np.nan)
    if compared := {cell: f for cell, f in done.items() if len(f.summary) > 1}:
        label("scheme", SCHEMES, "management scheme")
        for name, quantity in BY_SCHEME.items():
            columns = {cell: f.summary[name] for cell, f in compared.items()}
            add(name, quantity, columns, "scheme", fill=np.nan)
        names = list(dict.fromkeys(n for f in compared.values() for n in f.by_customer.index))
        label("customer", names, "customer")
        gains = {c: f.by_customer["net_benefit_eur"].reindex(names) for c, f in compared.items()}
        gain = Quantity("Net benefit against static envelopes", "EUR")
        add("customer_benefit_eur", gain, gains, "customer", fill=np.nan)
    return sweep


def comparison(runs: Sequence[SweptRun]) -> pd.DataFrame:
    """One row a run. Curtailment, shed load and loss are SecuLEx's."""
    rows = [run.point | (row_of(run.figures) if run.figures else {}) for run in runs]
    return pd.DataFrame(rows).assign(failure=[run.failure for run in runs])


def tables(runs: Sequence[SweptRun]) -> list[Table]:
    table, keys, found = comparison(runs), list(runs[0].point), []
    for title, names in _TABLES.items():
        shown = {n: QUANTITIES[n] for n in names if n in table and table[n].notna().any()}
        columns = [[printable(run.point[key]) for run in runs] for key in keys]
        columns += [numbers(table[name].to_numpy(), q.decimals) for name, q in shown.items()]
        header = [*keys, *(quantity.heading for quantity in shown.values())]
        if shown:
            found.append(Table(title, header, list(zip(*columns, strict=True)), labels=len(keys)))
    return found


def verdict(runs: Sequence[SweptRun]) -> list[Remark]:
    done = [run.figures for run in runs if run.figures]
    sound = sum(not figures.metrics["not_optimal"] for figures in done)
    if sound == len(runs):
        models = {model_name(figures.attributes, "physics") for figures in done}
        under = f"under {models.pop() if len(models) == 1 else 'its own'} physics"
        is_secure = all(figures.remarks[0].tone == "good" for figures in done)
        text = f"Every product of all {sound} runs is optimal{' and secure' * is_secure} {under}."
        remarks = [Remark("good" if is_secure else "plain", text)]
    else:
        text = f"{len(runs) - sound} of {len(runs)} runs have products without secure envelopes."
        remarks = [Remark("bad", text)]
    for run in runs:
        said = run.figures.remarks if run.figures else [Remark("bad", f"Failed. {run.failure}")]
        remarks += [Remark("bad", f"{run.name}: {text}") for tone, text in said if tone == "bad"]
    if len({figures.metrics["products"] for figures in done}) > 1:
        remarks.append(Remark("plain", "The runs' totals cover different numbers of products."))
    if len(done) < len(runs):
        remarks.append(Remark("plain", "Adding resume=true tries the failed runs again."))
    return remarks


def lead(runs: Sequence[SweptRun]) -> list[str]:
    """The runs that do best and worst by SecuLEx's loss, or by welfare without profiles."""
    rows = {run.name: row_of(run.figures) for run in runs if run.figures}
    table, sentences = pd.DataFrame(rows).T, []
    ranges = {
        "opportunity_loss_eur": ("Under SecuLEx, what customers lose", euros),
        "welfare_eur": ("The market’s welfare", euros),
        "jain_index": (
            "Jain’s index of the envelopes, which is 1 if all are equal,",
            "{:.3f}".format,
        ),
    }
    for name, (subject, shown) in ranges.items():
        if len(values := table.get(name, pd.Series()).dropna()):
            least, most = shown(values.min()), shown(values.max())
            first, last = (printable(run, 120) for run in (values.idxmin(), values.idxmax()))
            spread = f"runs from {least} with {first} to {most} with {last}"
            sentences.append(
                f"{subject} {f'is {least} in every run' if least == most else spread}."
            )
    return sentences


def row_of(figures: Figures) -> dict[str, float]:
    row = figures.summary.loc["seculex"].to_dict()
    if "static" in figures.summary.index:
        row["static_curtailed_kwh"] = figures.summary["curtailed_kwh"]["static"]
    return {str(name): value for name, value in row.items()} | figures.metrics
