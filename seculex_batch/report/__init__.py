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
    results: xr.Dataset,
    day: str | None = None,
    customers: Sequence[str] | None = None,
    timezone: str = "UTC",
) -> Figure:
    """Draw one day's envelopes, before and after trading, against the customers' power.

    Args:
        results: A run's results, from `run` or `open_results`.
        day: A date such as `"2016-06-01"`. By default the day on which static envelopes lose
            the most energy.
        customers: Their names, for one panel each. By default the day's largest buyers and sellers.
        timezone: The zone of the day and of its hours, such as `"Europe/Berlin"`.

    Returns:
        The figure. A notebook shows it, and its `savefig` writes it to a file.

    Examples:
        >>> results = sx.open_results("outputs/paper")
        >>> plot_envelopes(results, customers=["C3", "C4"]).savefig("envelopes.png")
    """
    return envelopes.draw(Digest.of(results, timezone), day, customers)


def plot_curtailment(results: xr.Dataset, timezone: str = "UTC") -> Figure:
    """Draw the curtailed PV by day and hour, with static envelopes and with trading.

    Args:
        results: The results of a run with profiles.
        timezone: The zone of the days and hours.

    Returns:
        The figure.

    Examples:
        >>> plot_curtailment(sx.open_results("outputs/paper")).savefig("curtailment.png")
    """
    return curtailment.draw(Digest.of(results, timezone))


def plot_feeder(results: xr.Dataset) -> Figure:
    """Draw the network, coloured by how often each limit binds.

    Args:
        results: A run's results.

    Returns:
        The figure. Its numbers rank the limits by their worth, as the report's table does.

    Examples:
        >>> plot_feeder(sx.open_results("outputs/paper")).savefig("feeder.png")
    """
    return feeder_map.draw(Digest.of(results))


def plot_benefits(results: xr.Dataset) -> Figure:
    """Draw what each customer receives in the market, and gains against static envelopes.

    Args:
        results: A run's results.

    Returns:
        The figure.

    Examples:
        >>> plot_benefits(sx.open_results("outputs/paper")).savefig("benefits.png")
    """
    return benefits.draw(Digest.of(results))


def plot_sweep(sweep: xr.Dataset) -> Figure:
    """Draw fairness against curtailment, with one point for each run of a sweep.

    Args:
        sweep: What `open_results` gives for the output of `seculex-batch -m`.

    Returns:
        The figure.

    Examples:
        >>> plot_sweep(sx.open_results("outputs/rules")).savefig("rules.png")  # doctest: +SKIP
    """
    return trade_off.draw(sweep)
