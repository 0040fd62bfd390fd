"""Tables, plots and the HTML page. The plots are public: each gives a matplotlib figure.

Select times first to plot part of a run: `plot_feeder(results.sel(time="2016-06"))`.
"""

from collections.abc import Sequence

import xarray as xr
from matplotlib.figure import Figure

from seculex_batch.report.digest import Digest
from seculex_batch.report.plots import benefits, curtailment, envelopes, feeder_map, trade_off

__all__ = ["plot_benefits", "plot_curtailment", "plot_envelopes", "plot_feeder", "plot_sweep"]


def plot_envelopes(
    results: xr.Dataset, day: str | None = None, customers: Sequence[str] | None = None
) -> Figure:
    """Envelopes before and after trading, against the customers' power, on a UTC day.

    By default the most congested day, and the customers who trade most on it.
    """
    return envelopes.draw(Digest.of(results), day, customers)


def plot_curtailment(results: xr.Dataset) -> Figure:
    """Curtailed PV by day and hour, with static envelopes and with trading."""
    return curtailment.draw(Digest.of(results))


def plot_feeder(results: xr.Dataset) -> Figure:
    """The network, coloured by how often each limit binds."""
    return feeder_map.draw(Digest.of(results))


def plot_benefits(results: xr.Dataset) -> Figure:
    """What each customer receives in the market, and gains against static envelopes."""
    return benefits.draw(Digest.of(results))


def plot_sweep(sweep: xr.Dataset) -> Figure:
    """Fairness against curtailment for the runs of a sweep."""
    return trade_off.draw(sweep)
