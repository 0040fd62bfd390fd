"""Envelopes before and after trading, against what customers want to do."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from seculex_batch.errors import require
from seculex_batch.report.digest import Digest
from seculex_batch.report.plots.canvas import BLUE, INK, ORANGE, PALE, Plot, literal, tidy
from seculex_batch.report.words import moment

_PANELS, MOST_BARS = 4, 12
_SIDES = ("initial_lower", "lower", "initial_upper", "upper")
_POWER = "kW (export < 0 < import)"


def draw(digest: Digest, day: str | None = None, customers: Sequence[str] | None = None) -> Plot:
    results = digest.results
    products = _products(digest, day)
    if customers is None:
        chosen = traders(digest, products, _PANELS if len(products) > 1 else MOST_BARS)
    else:
        chosen = results.indexes["customer"].get_indexer(list(customers))
        require(len(chosen) > 0 and (chosen >= 0).all(), f"unknown customer among {customers}")
    own = slice(products[0], products[-1] + 1)
    shown = powers(results.isel(time=own, customer=chosen))
    shown = shown.assign_coords(time=digest.local_time[own]).assign_attrs(zone=digest.zone)
    plot = _day(shown, results.attrs["step_minutes"]) if len(products) > 1 else _snapshot(shown)
    handles, labels = plot.axes[0].get_legend_handles_labels()
    plot.legend(handles, labels, loc="upper center", ncols=4, frameon=False, fontsize=9)
    plot.set_layout_engine("tight", rect=(0, 0, 1, 1 - 0.3 / plot.get_figheight()))
    return plot


def powers(part: xr.Dataset) -> xr.Dataset:
    """Each limit as allocated and as traded; with profiles, the power `wanted` and the `real`."""
    shown = part[list(_SIDES)].compute()
    if "net_power" in part:
        net = part["net_power"].sel(scheme=["no_control", "seculex"]).compute()
        shown["wanted"], shown["real"] = (net.isel(scheme=i, drop=True) for i in (0, 1))
    elif "pv" in part:  # a store of the first release
        own, traded = (part.sel(scheme=name, drop=True) for name in ("no_control", "seculex"))
        net = part["load"] - part["pv"]
        shown["wanted"] = net + own["battery"]
        shown["real"] = net + traded["battery"] + traded["curtailment"] - traded["shedding"]
    return shown.compute()


def _products(digest: Digest, day: str | None) -> np.ndarray:
    """By default, the day on which static envelopes cost most; without profiles, of most trade."""
    days = digest.local_time.astype("datetime64[D]")
    if day is None:
        distinct, which = np.unique(days, return_inverse=True)
        score = np.bincount(which, np.nan_to_num(congestion(digest), nan=-1e-9))
        return np.flatnonzero(days == distinct[score.argmax()])
    products = np.flatnonzero(days == np.datetime64(day, "D"))
    require(len(products) > 0, f"the results run from {days[0]} to {days[-1]}, without {day}")
    return products


def congestion(digest: Digest) -> np.ndarray:
    series = digest.by_time
    if digest.has_profiles:
        return (series["curtailed_kwh"] + series["shed_kwh"]).sel(scheme="static").to_numpy()
    return (series["bought_kw"] + series["sold_kw"]).to_numpy()


def traders(digest: Digest, products: np.ndarray, count: int) -> np.ndarray:
    """Those who buy and who sell most of each limit, in the products of most trade."""
    results = digest.results
    if results.sizes["customer"] <= count:
        return np.arange(results.sizes["customer"])
    volume = np.nan_to_num(digest.by_time["bought_kw"].to_numpy()[products])
    busiest = np.sort(products[np.argsort(-volume, kind="stable")[:24]])
    part = results.isel(time=busiest)
    rankings = []
    for side, sign in (("lower", -1), ("upper", 1)):
        gain = sign * np.nansum(part[side].to_numpy() - part[f"initial_{side}"].to_numpy(), axis=0)
        for amount in (gain, -gain):
            best = np.argsort(-amount, kind="stable")[:count]
            rankings.append(np.where(amount[best] > 1e-9, best, -1))
    traders = np.stack(rankings, axis=1).ravel()
    others = np.argsort(results["passive"].to_numpy(), kind="stable")[:count]
    return np.array(list(dict.fromkeys([*traders[traders >= 0], *others]))[:count])


def _day(shown: xr.Dataset, step_minutes: int) -> Plot:
    count, time = shown.sizes["customer"], shown["time"].to_numpy()
    columns = min(count, 2)
    rows, day = -(-count // columns), time[0].astype("datetime64[D]")
    plot = Plot(0.9 + 2.2 * rows)
    start = (time - day) / np.timedelta64(1, "h")
    edges = np.unique(np.concatenate([start, start + step_minutes / 60]).round(6))
    slots = np.searchsorted(edges, start.round(6))
    for index, name in enumerate(shown["customer"].to_numpy()):
        axes, steps = plot.add_subplot(rows, columns, index + 1), {}
        for key, values in shown.isel(customer=index).items():
            steps[str(key)] = np.full(len(edges) - 1, np.nan)  # gaps between products stay empty
            steps[str(key)][slots] = values
        _panel(axes, edges, steps)
        tidy(axes, literal(name, 48))
        axes.set(xlim=edges[[0, -1]], ylabel=_POWER if index % columns == 0 else "")
        if edges[-1] - edges[0] >= 12:
            axes.set_xticks([hour for hour in range(0, 25, 6) if edges[0] <= hour <= edges[-1]])
        else:
            axes.locator_params("x", integer=True)
        if index >= count - columns:
            axes.set_xlabel(f"Hour of {day}, {shown.zone}")
    return plot


def _panel(axes: Axes, edges: np.ndarray, steps: dict[str, np.ndarray]) -> None:
    hours, held = np.repeat(edges, 2)[1:-1], {k: np.repeat(v, 2) for k, v in steps.items()}
    axes.fill_between(
        hours, held["initial_lower"], held["initial_upper"], color=PALE, label="Allocated envelope"
    )
    axes.plot(hours, held["lower"], color=BLUE, linewidth=1.8, label="Envelope after trading")
    axes.plot(hours, held["upper"], color=BLUE, linewidth=1.8)
    if "wanted" in held:
        axes.plot(hours, held["wanted"], color=ORANGE, linewidth=1.5, label="Power wanted")
        axes.plot(hours, held["real"], ":", color=INK, linewidth=1.3, label="Power under SecuLEx")


def _snapshot(shown: xr.Dataset) -> Plot:
    """With a single product there is no day to follow, so customers stand side by side."""
    values = {name: array.to_numpy()[0] for name, array in shown.items()}
    rows = np.arange(shown.sizes["customer"])
    plot = Plot(1.5 + 0.45 * len(rows))
    axes = plot.add_subplot()
    first_lower, lower, first_upper, upper = (values[side] for side in _SIDES)
    axes.barh(
        rows, first_upper - first_lower, 0.72, first_lower, fc=PALE, label="Allocated envelope"
    )
    axes.barh(rows, upper - lower, 0.42, lower, fill=False, ec=BLUE, lw=1.8, label="After trading")
    if "wanted" in values:
        axes.plot(values["wanted"], rows, "o", color=ORANGE, markersize=9, label="Power wanted")
        axes.plot(values["real"], rows, "x", color=INK, label="Power under SecuLEx")
    axes.use_sticky_edges = False
    axes.set_yticks(rows, [literal(name) for name in shown["customer"].to_numpy()])
    axes.invert_yaxis()
    axes.set_xlabel(f"{_POWER}, at {moment(shown['time'].to_numpy()[0])} {shown.zone}")
    tidy(axes)
    return plot
