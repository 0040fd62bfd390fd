"""Curtailment as a heat map of days and hours."""

import numpy as np
from matplotlib import colormaps

from seculex_batch.errors import require
from seculex_batch.report.digest import Digest
from seculex_batch.report.plots.canvas import PALE, Plot, tidy
from seculex_batch.report.words import SCHEME_LABELS, number

_SCHEMES, _TICKS = ("static", "seculex"), 7


def draw(digest: Digest) -> Plot:
    require(digest.has_profiles, "without profiles there is no curtailment to plot")
    time, step = digest.local_time, digest.results.attrs["step_minutes"]
    days, column = np.unique(time.astype("datetime64[D]"), return_inverse=True)
    row = (time - days[column]) // np.timedelta64(step, "m")
    energy = digest.by_time["curtailed_kwh"].sel(scheme=list(_SCHEMES)).to_numpy()
    power = np.full((len(_SCHEMES), -(-1440 // step), len(days)), np.nan, np.float32)
    power[:, row, column] = energy * 60 / step

    plot = Plot(4.6, layout="none")
    margins = {"left": 0.065, "right": 0.88, "bottom": 0.07, "top": 0.94, "hspace": 0.25}
    panels = plot.subplots(len(_SCHEMES), sharex=True, gridspec_kw=margins)
    colours = colormaps["YlOrRd"].with_extremes(bad=PALE, under="white")
    highest = max(float(np.nan_to_num(power).max()), 1.0)
    for axes, scheme, values, total in zip(panels, _SCHEMES, power, energy, strict=True):
        image = axes.imshow(
            values,
            colours,
            vmin=1e-6,
            vmax=highest,
            aspect="auto",
            origin="lower",
            extent=(-0.5, len(days) - 0.5, 0, len(values) * step / 60),
            interpolation="none",
        )
        tidy(axes, f"{SCHEME_LABELS[scheme]}: {number(np.nansum(total))} kWh curtailed")
        axes.set(yticks=range(0, 25, 6), ylabel=f"Hour, {digest.zone}")
    firsts = np.flatnonzero(days == days.astype("datetime64[M]"))
    ticks = firsts if len(firsts) > 2 else np.arange(len(days))
    ticks = ticks[:: -(-len(ticks) // _TICKS)]
    panels[-1].set_xticks(ticks, days[ticks].astype(str))
    bar = plot.colorbar(image, plot.add_axes((0.895, 0.07, 0.015, 0.87)), label="Curtailed PV (kW)")
    bar.ax.tick_params(labelsize=9)
    return plot
