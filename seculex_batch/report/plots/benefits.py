"""Who pays and who gains."""

import numpy as np

from seculex_batch.report.digest import Digest
from seculex_batch.report.plots.canvas import GREEN, GREY, RED, Plot, literal, tidy

_NAMED, _POINTS, _SKEWED = 16, 1000, 50


def draw(digest: Digest) -> Plot:
    table = digest.by_customer
    panels = {"Net receipts in the market (€)": -table["payment_eur"]}
    if digest.has_profiles:
        panels["Net benefit against static envelopes (€)"] = table["net_benefit_eur"]
    named = len(table) <= _NAMED
    plot = Plot(1.2 + 0.3 * len(table) if named else 3.2)
    row = plot.subplots(1, len(panels), sharey=named, squeeze=False)[0]
    for axes, (title, amounts) in zip(row, panels.items(), strict=True):
        tidy(axes, title)
        if named:
            axes.barh(range(len(table)), amounts, color=np.where(amounts < 0, RED, GREEN))
            axes.set_yticks(range(len(table)), [literal(name) for name in table.index])
            axes.set_ylim(len(table) - 0.4, -0.6)
            axes.axvline(0, color=GREY, linewidth=0.8)
            axes.locator_params("x", nbins=6)
        else:
            ranks = np.linspace(0, len(table) - 1, min(len(table), _POINTS)).round().astype(int)
            ranked, edges = np.sort(amounts.to_numpy())[ranks], np.append(ranks, len(table))
            axes.stairs(np.minimum(ranked, 0), edges, fill=True, color=RED)
            axes.stairs(np.maximum(ranked, 0), edges, fill=True, color=GREEN)
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.set_xlabel("Customers, from lowest to highest")
            if np.abs(ranked).max() > _SKEWED * max(np.percentile(np.abs(ranked), 75), 1.0):
                axes.set_yscale("symlog", linthresh=1.0)  # or a few would hide all the others
            axes.yaxis.set_major_formatter(
                lambda eur, _: f"{round(eur, 9):z,.10g}".replace("-", "−")
            )
    return plot
