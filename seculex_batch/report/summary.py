"""A run in numbers: the paper's comparison table, and the metrics that compare runs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from seculex_batch.report.digest import Digest
from seculex_batch.report.verdict import verdict
from seculex_batch.report.words import Remark
from seculex_batch.status import Status

_YEAR_HOURS = 8760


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
    "extra_cost_eur": Quantity("Customers' cost beyond no control", "EUR"),
    "violations": Quantity("Products with a violation"),
}
MARKET = {
    "bought_kw": Quantity("Limits bought", "kW"),
    "sold_kw": Quantity("Limits sold", "kW"),
    "welfare_eur": Quantity("Market welfare", "EUR"),
}
METRICS = {
    "jain_index": Quantity("Jain's index", decimals=3),
    "jain_import": Quantity("Jain's index of import limits", decimals=3),
    "jain_export": Quantity("Jain's index of export limits", decimals=3),
    "smallest_width_kw": Quantity("Smallest envelope", "kW"),
    "total_width_kw": Quantity("Total envelope", "kW"),
    "price_of_fairness": Quantity("Price of fairness", decimals=3),
    "liquidity": Quantity("Liquidity", decimals=3),
    "bids_filled": Quantity("Share of bids filled", decimals=3),
    "buyers_pay_eur": Quantity("Buyers pay", "EUR"),
    "operator_surplus_eur": Quantity("Operator's surplus", "EUR"),
    "uncongested_surplus_eur": Quantity("Of that, while uncongested", "EUR"),
    "net_benefit_eur": Quantity("Customers' net benefit", "EUR"),
    "worse_off": Quantity("Customers worse off"),
}
YARDSTICKS = {
    "optimum_curtailed_kwh": Quantity("Curtailed at the optimum", "kWh"),
    "optimum_shed_kwh": Quantity("Shed at the optimum", "kWh"),
    "optimum_loss_eur": Quantity("Loss at the optimum", "EUR"),
    "paper_curtailed_kwh": Quantity("Curtailed as in the paper", "kWh"),
    "paper_shed_kwh": Quantity("Shed as in the paper", "kWh"),
    "paper_loss_eur": Quantity("Loss as in the paper", "EUR"),
    "all_trading_loss_eur": Quantity("Loss if all traded", "EUR"),
    "worse_off_than_anm": Quantity("Customers worse off than under ANM"),
    "worse_off_than_static": Quantity("Customers worse off than with static envelopes"),
    "upgrade_cost_eur": Quantity("Cost of the upgrade", "EUR"),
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
    """`METRICS`, `YARDSTICKS` and `COUNTS`; NaN for those that the run does not define."""
    by_customer: pd.DataFrame
    remarks: list[Remark]
    attributes: dict[str, Any]

    @classmethod
    def of(cls, digest: Digest) -> "Figures":
        attrs = digest.results.attrs
        return cls(_summary(digest), _metrics(digest), digest.by_customer, verdict(digest), attrs)


RIVALS = {"anm": "anm", "static": "static_flexible"}


def worse_off(by_customer: pd.DataFrame, scheme: str) -> pd.Series:
    """Whose cost is at least a cent higher under SecuLEx, with its payments and its rebate."""
    return by_customer["seculex_cost_eur"] - by_customer[f"{scheme}_cost_eur"] >= 0.005


def _summary(digest: Digest) -> pd.DataFrame:
    """One row a scheme. Without profiles there is only the market, and so one row."""
    totals = digest.by_time.sum("time", min_count=1)
    table = pd.DataFrame(index=digest.results.indexes.get("scheme", ["seculex"]))
    if digest.has_profiles:
        lost = totals["curtailed_kwh"] / totals["pv_kwh"].where(totals["pv_kwh"] > 0)
        totals["utilisation_percent"] = 100 * (1 - lost)
        for name in filter(totals.__contains__, BY_SCHEME):
            table[name] = totals[name].to_numpy()
        if totals["counted"]:
            table["violations"] = table["violations"].astype(int)
    for name in MARKET:
        table[name] = np.where(table.index == "seculex", totals[name].item(), np.nan)
    return table.assign(products=int(totals["counted"])).rename_axis("scheme")


def years_of(hours: float) -> float:
    """A leap year is one year too."""
    return 1.0 if _YEAR_HOURS <= hours <= _YEAR_HOURS + 24 else hours / _YEAR_HOURS


def _upgrade_cost(attributes: dict[str, Any], products: int) -> float:
    """The share of the yearly cost that falls on the products which the totals cover."""
    yearly = sum(each["yearly_cost_eur"] for each in attributes.get("upgrades", ()))
    return yearly * years_of(products * attributes["step_minutes"] / 60)


def _metrics(digest: Digest) -> dict[str, float]:
    series, products = digest.by_time, int(digest.by_time["counted"].sum())

    def total(name: str) -> float:
        return float(series[name].sum(min_count=1)) if name in series else np.nan

    def ratio(above: float, below: float) -> float:
        return above / below if below > 0 else np.nan

    means = ("jain_index", "jain_import", "jain_export", "smallest_width_kw", "total_width_kw")
    # Both sums must cover the same products, even if the largest width is missing in some.
    largest = series.get("largest_total_width_kw", series["total_width_kw"] * np.nan)
    allocated = float(series["total_width_kw"].where(largest.notnull()).sum())
    benefit = digest.by_customer.get("net_benefit_eur") if products else None
    sums = (*YARDSTICKS, "buyers_pay_eur", "uncongested_surplus_eur")
    return {name: ratio(total(name), products) for name in means} | {
        "price_of_fairness": 1 - ratio(allocated, float(largest.sum())),
        "liquidity": ratio(total("bought_kw") + total("sold_kw"), total("offered_kw")),
        "operator_surplus_eur": total("operator_surplus_eur"),
        "net_benefit_eur": np.nan if benefit is None else float(benefit.sum()),
        "worse_off": np.nan if benefit is None else int((benefit <= -0.005).sum()),
        "bids_filled": ratio(total("bought_kw"), total("bid_kw")),
        **{name: total(name) for name in sums},
        **{
            f"worse_off_than_{name}": int(worse_off(digest.by_customer, scheme).sum())
            for name, scheme in RIVALS.items()
            if products and "rebate_eur" in digest.by_customer
        },
        "upgrade_cost_eur": _upgrade_cost(digest.results.attrs, products),
        "products": products,
        "not_optimal": int((digest.results["status"] != Status.OPTIMAL).sum()),
        "rescues": digest.results.attrs.get("effort", {}).get("rescues", np.nan),
    }
