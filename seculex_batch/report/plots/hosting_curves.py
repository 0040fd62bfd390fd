"""The share of energy that each scheme loses, against what is installed."""

import numpy as np

from seculex_batch.report.planning.capacities import Capacities, Stop
from seculex_batch.report.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED, Plot, tidy
from seculex_batch.report.words import SCHEME_LABELS
from seculex_batch.schemes.compare import SCHEMES

_COLOURS = dict(zip(SCHEMES, (RED, GREEN, GREY, ORANGE, BLUE), strict=True))
_AXES = {
    "pv": ("Installed PV (kW)", "PV curtailed (%)", "curtailment"),
    "cars": ("Installed chargers (kW)", "Energy that cars lack (%)", "shortfall"),
}
_MARGIN, _HEADROOM = 1.3, 4


def draw(found: Capacities, device: str) -> Plot:
    hosted, (across, up, key) = found.devices[device], _AXES[device]
    today, allowed = hosted.installed_kw, 100 * found.criteria[key]
    plot = Plot(4.2)
    axes = plot.add_subplot()
    for scheme in found.schemes:
        capacity, colour = hosted.schemes[scheme], _COLOURS[scheme]
        scale, share = np.array([(0, 0)] * (capacity.curve[0][1] == 0) + capacity.curve).T
        within, beyond = scale <= capacity.scale, scale >= capacity.scale
        label = SCHEME_LABELS[scheme]
        axes.plot(today * scale[within], 100 * share[within], color=colour, lw=2, label=label)
        axes.plot(today * scale[beyond], 100 * share[beyond], "--", color=colour, lw=1.2)
        if capacity.stop != Stop.NOTHING:
            marker = "o" if capacity.stop == Stop.LOSS else "X"
            point = today * capacity.scale, 100 * np.nan_to_num(capacity.share)
            axes.plot(*point, marker, color=colour, ms=9, mec="white", clip_on=False, zorder=3)
    axes.plot([], [], "o", color=INK, ms=7, label=f"Capacity, set by the {key}")
    axes.plot([], [], "X", color=INK, ms=7, label="Capacity, set by a violation")
    stopped = [each.scale for each in hosted.schemes.values() if each.stop != Stop.NOTHING]
    right = today * (max(_MARGIN * max(stopped), 1.05) if stopped else found.criteria["max_scale"])
    top = max(_HEADROOM * allowed, 1.0)
    axes.set(xlim=(0, right), ylim=(-0.02 * top, min(top, 100)), xlabel=across, ylabel=up)
    axes.axhline(allowed, color=INK, lw=0.7, ls=":")
    axes.axvline(today, color=INK, lw=0.7, ls=":")
    axes.annotate("Allowed", (0, allowed), (4, 3), textcoords="offset points", size=9)
    axes.text(today, 1.01, "Today", transform=axes.get_xaxis_transform(), ha="center", size=9)
    axes.xaxis.set_major_formatter("{x:,.6g}")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    tidy(axes)
    return plot
