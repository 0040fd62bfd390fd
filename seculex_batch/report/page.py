"""`report.html`: one file, which loads nothing, and may run no script but its own."""

import base64
import hashlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from typing import Any
from urllib.parse import quote

import jinja2
import xarray as xr
from omegaconf import OmegaConf

from seculex_batch.report import contest, tables
from seculex_batch.report.digest import Digest
from seculex_batch.report.explorer import explorer
from seculex_batch.report.outcome import REPORT_NAME, Outcome
from seculex_batch.report.planning.capacities import Capacities
from seculex_batch.report.planning.capacity_tables import capacity_tables
from seculex_batch.report.plots import (
    benefits,
    curtailment,
    envelopes,
    feeder_map,
    hosting_curves,
    trade_off,
)
from seculex_batch.report.plots.canvas import Plot
from seculex_batch.report.sweep import SweptRun
from seculex_batch.report.words import Table, moment, product_noun, several


def run_page(
    digest: Digest, outcome: Outcome, named: dict[str, list[Table]], found: Capacities | None
) -> str:
    """`named` has the outcome's tables, by their place on the page."""
    results, attributes = digest.results, digest.results.attrs
    time, step = digest.local_time, attributes["step_minutes"]
    is_counted, hosting = digest.by_time["counted"].any(), {}
    is_explored = is_counted and (len(time) > 1 or results.sizes["customer"] > envelopes.MOST_BARS)
    with ThreadPoolExecutor(1) as thread:  # it reads and compresses while the plots are drawn
        exploring = thread.submit(explorer, digest) if is_explored else None
        plots = {"feeder": feeder_map.draw(digest)}
        if is_counted:
            plots |= {"envelopes": envelopes.draw(digest), "benefits": benefits.draw(digest)}
            if digest.has_profiles and len(time) > 1:
                plots["curtailment"] = curtailment.draw(digest)
        if found is not None:
            hosting = capacity_tables(found, product_noun(step))
            plots |= {device: hosting_curves.draw(found, device) for device in hosting}
        images = _images(plots)
    passive = int(results["passive"].sum())
    scope = [
        several(results.sizes["customer"], "customer") + (f", {passive:,} passive" * bool(passive)),
        several(len(time), product_noun(step)) + (f" of {step} minutes" * (step != 60)),
        " to ".join(dict.fromkeys(moment(t) for t in time[[0, -1]])) + f" {digest.zone}",
    ]
    script = (files(__package__) / "templates/explorer.js").read_text("utf-8")
    return _render(
        "run.html",
        outcome=outcome,
        scope=scope,
        images=images,
        tables=named,
        hosting=hosting,
        explorer=exploring and exploring.result(),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        profiles=digest.has_profiles,
        knowledge=contest.knowledge(attributes, {str(name) for name in results}),
        one_product=len(time) == 1,
        customers=tables.customers(digest),
        solver=tables.solver(digest),
        config=OmegaConf.to_yaml(attributes["config"]),
        versions=attributes["versions"],
    )


def sweep_page(runs: Sequence[SweptRun], sweep: xr.Dataset, outcome: Outcome) -> str:
    done = [run for run in runs if run.figures]
    return _render(
        "sweep.html",
        outcome=outcome,
        scope=[several(len(runs), "run"), "over " + ", ".join(sweep.attrs["swept"])],
        images=_images({"sweep": trade_off.draw(sweep)} if done else {}),
        profiles="curtailed_kwh" in sweep,
        links={run.name: quote(f"{run.folder}/{REPORT_NAME}") for run in done},
        versions=next((run.figures.attributes["versions"] for run in runs if run.figures), {}),
    )


def _images(plots: dict[str, Plot]) -> dict[str, str]:
    """As images, plots can run no script, whatever their labels hold."""
    return {
        name: "data:image/svg+xml;base64," + base64.b64encode(plot.encoded("svg")).decode()
        for name, plot in plots.items()
    }


def _render(template: str, **values: Any) -> str:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return pages.get_template(template).render(**values)
