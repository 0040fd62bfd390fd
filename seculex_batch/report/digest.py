"""One pass over a run's results, a slice at a time, so that a long run fits in memory."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
import xarray as xr

from seculex_batch.errors import require
from seculex_batch.io.tables.zones import require_zone
from seculex_batch.report.words import moment, wall_clock
from seculex_batch.status import Status
from seculex_batch.tolerances import SECURE, ZERO_PRICE

_CELLS = 2**17  # products × customers read at once, unless one chunk holds more

_YARDSTICKS = {
    "optimum_curtailed_kwh": "optimum_curtailment",
    "optimum_shed_kwh": "optimum_shedding",
    "optimum_loss_eur": "optimum_loss",
    "optimum_gap_eur": "optimum_gap",
    "paper_curtailed_kwh": "paper_curtailment",
    "paper_shed_kwh": "paper_shedding",
    "paper_loss_eur": "paper_loss",
    "all_trading_loss_eur": "all_trading_loss",
}

Arrays = dict[str, np.ndarray]
Reader = Callable[[str], np.ndarray]


@dataclass(frozen=True)
class Digest:
    """Only the counted products enter any sum: those that are optimal, with every scheme solved."""

    results: xr.Dataset
    by_time: xr.Dataset
    """NaN in the products that are not counted."""
    by_customer: pd.DataFrame
    by_limit: pd.DataFrame
    zone: str = "UTC"
    """Of the times that are shown."""

    @cached_property
    def local_time(self) -> np.ndarray:
        return wall_clock(self.results["time"].to_numpy(), self.zone)

    def when(self, product: int) -> str:
        return f"{moment(self.local_time[product])} {self.zone}"

    @property
    def has_profiles(self) -> bool:
        return "curtailment" in self.results

    @classmethod
    def of(cls, results: xr.Dataset, zone: str = "UTC") -> "Digest":
        require_zone("timezone", zone)
        require(
            all(results.sizes.get(dim) for dim in ("time", "customer")),
            "these are not the results of one run, with at least one time",
        )
        chunk = results.attrs["block_size"]
        width = max(results.sizes[dim] for dim in ("customer", "limit", "order"))
        size = chunk * max(_CELLS // (chunk * width), 1)
        series: list[Arrays] = []
        customers: Arrays = {}
        limits: Arrays = {}
        starts = range(0, results.sizes["time"], size)
        with ThreadPoolExecutor(2) as threads:  # one reads while the other adds up
            parts = (results.isel(time=slice(start, start + size)) for start in starts)
            for by_time, by_customer, by_limit in threads.map(_reduce, parts):
                series.append(by_time)
                _accumulate(customers, by_customer)
                _accumulate(limits, by_limit)
        joined = {name: np.concatenate([s[name] for s in series], axis=-1) for name in series[0]}
        over_time = xr.Dataset(
            {name: (("scheme", "time")[-values.ndim :], values) for name, values in joined.items()},
            {dim: results[dim] for dim in ("scheme", "time") if dim in results.dims},
        )
        return cls(
            results,
            over_time,
            with_settlement(pd.DataFrame(customers, results.indexes["customer"])),
            pd.DataFrame(limits, results.indexes["limit"]),
            zone,
        )


def with_settlement(table: pd.DataFrame) -> pd.DataFrame:
    """SecuLEx's bills with the market's payments. The surplus goes back equally to everyone."""
    if "seculex_bill_eur" in table:
        table["rebate_eur"] = table["payment_eur"].mean()
        for name in ("seculex_bill_eur", "seculex_cost_eur"):
            table[name] += table["payment_eur"] - table["rebate_eur"]
    return table


def _accumulate(totals: Arrays, part: Arrays) -> None:
    for name, values in part.items():
        combine = np.maximum if name.startswith("highest") else np.add
        totals[name] = combine(totals[name], values) if name in totals else values


def _reduce(part: xr.Dataset) -> tuple[Arrays, Arrays, Arrays]:
    counted = part["status"].to_numpy() == Status.OPTIMAL
    if "overload" in part:
        counted &= ~np.isnan(part["overload"].to_numpy()).any(axis=0)

    @cache
    def read(name: str) -> np.ndarray:
        values = part[name].to_numpy()
        return values if counted.all() else values.compress(counted, part[name].dims.index("time"))

    by_time, by_customer = _market(part, read)
    by_time |= _widths(part, read)
    if "curtailment" in part:
        loss, hours = read("opportunity_loss"), part.attrs["step_minutes"] / 60
        static, traded = (part.indexes["scheme"].get_loc(name) for name in ("static", "seculex"))
        by_customer["loss_avoided_eur"] = (loss[static] - loss[traded]).sum(axis=0)
        # Static envelopes are the same initial envelopes, and would have cost the same.
        paid = by_customer["payment_eur"] - by_customer.get("allocation_payment_eur", 0)
        by_customer["net_benefit_eur"] = by_customer["loss_avoided_eur"] - paid
        by_time |= {
            "opportunity_loss_eur": loss.sum(axis=-1),
            "pv_kwh": hours * read("pv").sum(axis=-1),
            "curtailed_kwh": hours * read("curtailment").sum(axis=-1),
            "shed_kwh": hours * read("shedding").sum(axis=-1),
            "violations": read("overload") > SECURE,
        }
    if "energy_bill" in part:
        more_by_time, more_by_customer = _bills(part, read)
        by_time, by_customer = by_time | more_by_time, by_customer | more_by_customer
    for name, variable in _YARDSTICKS.items():
        if variable in part:
            values = (
                read(variable).reshape(counted.sum(), -1).sum(axis=1)
                if counted.any()
                else np.zeros(0)
            )
            by_time[name] = values * (part.attrs["step_minutes"] / 60 if "kwh" in name else 1)
    price = read("shadow_price")
    by_limit = {
        "binding": read("binding").sum(axis=0),
        "priced": (price > ZERO_PRICE).sum(axis=0),
        "price_sum": price.sum(axis=0, where=price > ZERO_PRICE),
        "highest_price": np.fmax.reduce(price, axis=0, initial=0),
    }
    spread = {name: np.full((*v.shape[:-1], len(counted)), np.nan) for name, v in by_time.items()}
    for name, values in by_time.items():
        spread[name][..., counted] = values
    return spread | {"counted": counted}, by_customer, by_limit


def _market(part: xr.Dataset, read: Reader) -> tuple[Arrays, Arrays]:
    """Volumes are of active power only, so that they have one unit."""
    active, is_buy, payment = read("order_power") == 0, read("order_type") == 0, read("payment")
    accepted, who = np.where(active, read("accepted"), 0), np.maximum(read("order_customer"), 0)
    by_time = {
        "offered_kw": read("order_quantity").sum(axis=1, where=active),
        "bid_kw": read("order_quantity").sum(axis=1, where=active & is_buy),
        "buyers_pay_eur": payment.clip(min=0).sum(axis=1),
        "welfare_eur": read("welfare"),
        "operator_surplus_eur": payment.sum(axis=1),
    }
    by_customer = {}
    for name, side in (("bought_kw", is_buy), ("sold_kw", ~is_buy)):
        volume = accepted * side
        by_time[name] = volume.sum(axis=1)
        by_customer[name] = np.bincount(who.ravel(), volume.ravel(), payment.shape[1])
    by_customer["payment_eur"] = payment.sum(axis=0)
    by_customer["orders"] = np.bincount(who[read("order_id") >= 0], minlength=payment.shape[1])
    for name in ("fee", "allocation_payment", "withheld"):
        if name in part:
            by_customer[f"{name}_eur"] = read(name).sum(axis=0)
    return by_time, by_customer


def _bills(part: xr.Dataset, read: Reader) -> tuple[Arrays, Arrays]:
    """A customer's cost is its energy bill and the value of its lost load."""
    bill, schemes = read("energy_bill"), part.indexes["scheme"]
    cost, overloaded = bill + read("lost_load_cost"), read("overloaded") >= 0
    left = read("outside_envelope")
    by_customer = {f"{name}_bill_eur": bill[i].sum(axis=0) for i, name in enumerate(schemes)}
    by_customer |= {f"{name}_cost_eur": cost[i].sum(axis=0) for i, name in enumerate(schemes)}
    by_customer |= {
        "undelivered_kw": read("undelivered").sum(axis=0),
        "products_outside": (left != 0).sum(axis=0),
        "outside_in_overloads_kw": np.abs(left[overloaded]).sum(axis=0),
    }
    total, uncongested = cost.sum(axis=-1), read("overload")[0] <= SECURE
    by_time = {
        "extra_cost_eur": total - total[0],
        "uncongested_surplus_eur": read("payment").sum(axis=1) * uncongested,
    }
    return by_time, by_customer


def _jain(sizes: np.ndarray) -> np.ndarray:
    """Sizes that are all zero are equal too."""
    squares = sizes.shape[1] * np.square(sizes).sum(axis=1)
    return np.divide(sizes.sum(axis=1) ** 2, squares, np.ones(len(sizes)), where=squares > 0)


def _widths(part: xr.Dataset, read: Reader) -> Arrays:
    """Of the active customers' envelopes as allocated."""
    lower, upper = (
        read(f"initial_{side}")[:, ~part["passive"].to_numpy()] for side in ("lower", "upper")
    )
    width = upper - lower
    widths = {"total_width_kw": width.sum(axis=1)}
    if width.shape[1]:
        widths["smallest_width_kw"] = width.min(axis=1)
        widths["jain_index"], widths["jain_import"] = _jain(width), _jain(upper.clip(min=0))
        exports = (
            -lower[:, part["may_export"].to_numpy()[~part["passive"].to_numpy()]]
            if "may_export" in part
            else -lower
        )
        widths["jain_export"] = _jain(exports.clip(min=0))
    if "largest_total_width" in part:
        widths["largest_total_width_kw"] = read("largest_total_width")
    return widths
