"""Fairness against curtailment, one point for each run of a sweep."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps

from seculex_batch.errors import require
from seculex_batch.report.plots.canvas import GREY, Plot, literal, tidy
from seculex_batch.report.summary import METRICS

_MARKERS, _LONGEST_LEGEND = "osD^vP*X", 16


def draw(sweep: xr.Dataset) -> Plot:
    keys = [key for key in sweep.attrs.get("swept", ()) if key in sweep.dims]
    require(bool(keys), "these are not the results of a sweep")
    runs = sweep.stack(point=keys)
    fairness = runs["jain_index"].to_numpy()
    if curtailed := "curtailed_kwh" in runs:
        cost, static = (runs["curtailed_kwh"].sel(scheme=s).values for s in ("seculex", "static"))
    else:
        cost = runs["total_width_kw"].to_numpy()
    # Runs get their own colours while a legend can name them, and then those of the first key.
    named = keys if len(fairness) <= _LONGEST_LEGEND else keys[:1]
    values = zip(*(runs[key].to_numpy() for key in named), strict=True)
    labels = np.array([literal(", ".join(map(str, run)), 40) for run in values], object)
    if len(labels) <= _LONGEST_LEGEND:
        labels = _merged(labels, np.stack([fairness, cost, static if curtailed else cost], axis=1))
    groups = list(dict.fromkeys(labels[np.isfinite(fairness + cost)]))

    plot = Plot(4.6)
    axes, handles = plot.add_subplot(), []
    for index, label in enumerate(groups):
        mine, colour = labels == label, colormaps["tab10"](index % 10)
        style: dict[str, Any] = {
            "color": colour,
            "marker": _MARKERS[index % len(_MARKERS)],
            "ls": "",
        }
        handles += axes.plot(cost[mine], fairness[mine], markersize=9, alpha=0.75, **style)
        if curtailed:
            axes.plot(static[mine], fairness[mine], markersize=7, markerfacecolor="none", **style)
            axes.hlines(
                fairness[mine], cost[mine], static[mine], [colour], linewidth=0.7, alpha=0.5
            )
    tidy(axes)
    axes.grid(color=GREY, alpha=0.15)
    axes.ticklabel_format(style="plain", useOffset=False)
    if (np.abs(axes.get_xlim()) >= 10_000).any():
        axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_ylabel("Jain's index of the envelopes (1 is equal)")
    axes.set_xlabel(
        "Curtailed PV (kWh): filled with trading, hollow with static envelopes"
        if curtailed
        else METRICS["total_width_kw"].heading
    )
    if 0 < len(groups) <= _LONGEST_LEGEND:
        axes.legend(
            handles,
            groups,
            title=literal(", ".join(named), 40),
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize=9,
            labelspacing=1,
        )
    return plot


def _merged(labels: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Runs whose markers would hide each other share one, and the legend names them all."""
    first = (
        np.isclose(points[:, None], points, rtol=1e-3, equal_nan=True).all(axis=2).argmax(axis=1)
    )
    return np.array(["\n".join(labels[first == leader]) for leader in first], object)
