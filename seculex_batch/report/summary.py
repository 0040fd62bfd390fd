"""A run in numbers: the paper's comparison table, and the metrics that compare runs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seculex_batch.report.digest import Digest
from seculex_batch.report.verdict import verdict
from seculex_batch.report.words import Remark
from seculex_batch.status import Status


class Quantity(NamedTuple):
    label: str
    units: str = "1"
    decimals: int | None = None

    @property
    def heading(self) -> str:
        return self.label + ("" if self.units == "1" else f" ({self.units.replace('EUR', '€')})")


BY_SCHEME = {
    "curtailed_kwh": Quantity("Curtailed PV", "kWh"),
    "utilisation_percent": Quantity("Renewable utilisation", "%", 1),
    "shed_kwh": Quantity("Shed load", "kWh"),
    "opportunity_loss_eur": Quantity("Opportunity loss", "EUR"),
    "violations": Quantity("Products with a violation"),
}
MARKET = {
    "bought_kw": Quantity("Limits bought", "kW"),
    "sold_kw": Quantity("Limits sold", "kW"),
    "welfare_eur": Quantity("Market welfare", "EUR"),
}
METRICS = {
    "jain_index": Quantity("Jain's index", decimals=3),
    "smallest_width_kw": Quantity("Smallest envelope", "kW"),
    "total_width_kw": Quantity("Total envelope", "kW"),
    "price_of_fairness": Quantity("Price of fairness", decimals=3),
    "liquidity": Quantity("Liquidity", decimals=3),
    "operator_surplus_eur": Quantity("Operator's surplus", "EUR"),
    "net_benefit_eur": Quantity("Customers' net benefit", "EUR"),
    "worse_off": Quantity("Customers worse off"),
}
COUNTS = {
    "products": Quantity("Products counted"),
    "not_optimal": Quantity("Products not optimal"),
    "rescues": Quantity("HiGHS rescues"),
}


@dataclass(frozen=True)
class Figures:
    """What is worth keeping in memory of a run."""

    summary: pd.DataFrame
    metrics: dict[str, float]
    """`METRICS` and `COUNTS`; NaN for those that the run does not define."""
    by_customer: pd.DataFrame
    remarks: list[Remark]
    attributes: dict[str, Any]

    @classmethod
    def of(cls, digest: Digest) -> "Figures":
        attrs = digest.results.attrs
        return cls(_summary(digest), _metrics(digest), digest.by_customer, verdict(digest), attrs)


def _summary(digest: Digest) -> pd.DataFrame:
    """One row a scheme. Without profiles there is only the market, and so one row."""
    totals = digest.by_time.sum("time", min_count=1)
    table = pd.DataFrame(index=digest.results.indexes.get("scheme", ["seculex"]))
    if digest.has_profiles:
        lost = totals["curtailed_kwh"] / totals["pv_kwh"].where(totals["pv_kwh"] > 0)
        totals["utilisation_percent"] = 100 * (1 - lost)
        for name in BY_SCHEME:
            table[name] = totals[name].to_numpy()
        if totals["counted"]:
            table["violations"] = table["violations"].astype(int)
    for name in MARKET:
        table[name] = np.where(table.index == "seculex", totals[name].item(), np.nan)
    return table.assign(products=int(totals["counted"])).rename_axis("scheme")


def _metrics(digest: Digest) -> dict[str, float]:
    series, products = digest.by_time, int(digest.by_time["counted"].sum())

    def total(name: str) -> float:
        return float(series[name].sum(min_count=1)) if name in series else np.nan

    def ratio(above: float, below: float) -> float:
        return above / below if below > 0 else np.nan

    means = ("jain_index", "smallest_width_kw", "total_width_kw")
    # Both sums must cover the same products, even if the largest width is missing in some.
    largest = series.get("largest_total_width_kw", series["total_width_kw"] * np.nan)
    allocated = float(series["total_width_kw"].where(largest.notnull()).sum())
    benefit = digest.by_customer.get("net_benefit_eur") if products else None
    return {name: ratio(total(name), products) for name in means} | {
        "price_of_fairness": 1 - ratio(allocated, float(largest.sum())),
        "liquidity": ratio(total("bought_kw") + total("sold_kw"), total("offered_kw")),
        "operator_surplus_eur": total("operator_surplus_eur"),
        "net_benefit_eur": np.nan if benefit is None else float(benefit.sum()),
        "worse_off": np.nan if benefit is None else int((benefit <= -0.005).sum()),
        "products": products,
        "not_optimal": int((digest.results["status"] != Status.OPTIMAL).sum()),
        "rescues": digest.results.attrs.get("effort", {}).get("rescues", np.nan),
    }
