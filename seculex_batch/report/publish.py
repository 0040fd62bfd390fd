"""Write the files that people read, from what a run has stored."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import xarray as xr

from seculex_batch.io.csip_aus import CsipAus
from seculex_batch.io.exports import export
from seculex_batch.io.tables.spelling import as_spreadsheet_text
from seculex_batch.report import contest, sweep, tables
from seculex_batch.report.digest import Digest
from seculex_batch.report.lead import lead
from seculex_batch.report.outcome import REPORT_NAME, Outcome
from seculex_batch.report.page import run_page, sweep_page
from seculex_batch.report.planning import reinforcement
from seculex_batch.report.planning.capacities import RECORD, TABLES, Capacities
from seculex_batch.report.planning.capacity_tables import (
    capacities_compared,
    capacities_in_words,
    capacity_remarks,
    capacity_tables,
)
from seculex_batch.report.summary import Figures
from seculex_batch.report.words import Remark, product_noun
from seculex_batch.store.encoding import STORE_NAME
from seculex_batch.store.location import Location
from seculex_batch.store.reader import open_store
from seculex_batch.store.writer import write_store

_SUMMARY, _METRICS, _BENEFITS, _EXPORTS = "summary.csv", "metrics.csv", "benefits.csv", "exports"
_WORTH = "limit_worth.csv"
PUBLISHED = (
    *(STORE_NAME, REPORT_NAME, _SUMMARY, _METRICS, _BENEFITS, _WORTH, _EXPORTS),
    *(RECORD, *TABLES.values()),
)


def publish_run(
    folder: Location,
    export_format: str | None = None,
    zone: str | None = None,
    csip_aus: CsipAus | None = None,
) -> Outcome:
    """Without a `zone`, times are shown in that of the study's tables."""
    results = open_store(folder / STORE_NAME)
    digest = Digest.of(results, zone or results.attrs["config"]["network"].get("timezone", "UTC"))
    figures, found = Figures.of(digest), _capacities(folder)
    _write(folder / _SUMMARY, figures.summary.reset_index())
    _write(folder / _METRICS, pd.DataFrame([figures.metrics]))
    _write(folder / _BENEFITS, figures.by_customer.reset_index())
    _write(folder / _WORTH, reinforcement.worth_of_limits(digest).drop(columns="row").reset_index())
    named = {
        "comparison": [tables.comparison(figures)],
        "upgrade": reinforcement.upgrade_table(figures),
        "yardsticks": [tables.yardsticks(figures)],
        "causes": contest.causes(figures),
        "limits": [reinforcement.limits_table(digest, figures)],
        "bills": contest.bills(digest),
        "metrics": [tables.metrics(figures)],
        "findings": tables.findings(results.attrs),
    }
    shown, remarks = [table for each in named.values() for table in each], figures.remarks
    third = reinforcement.upgrade_in_words(figures) or reinforcement.most_valuable(digest, figures)
    if found is not None:
        noun = product_noun(results.attrs["step_minutes"])
        shown += capacity_tables(found, noun).values()
        remarks, third = remarks + capacity_remarks(found, noun), capacities_in_words(found)
        for device in found.devices:
            _write(folder / TABLES[device], found.table(device))
    exports = _export(results, folder / _EXPORTS, export_format, csip_aus) if export_format else []
    outcome = Outcome(
        folder,
        remarks,
        shown,
        results.attrs["assumptions"],
        optimal=not figures.metrics["not_optimal"],
        figures=figures,
        lead=lead(digest, figures) + third,
        exports=exports,
    )
    (folder / REPORT_NAME).write(run_page(digest, outcome, named, found).encode(errors="replace"))
    return outcome


def _capacities(folder: Location) -> Capacities | None:
    found = Capacities.read(folder)
    return found if found and found.is_finished else None


def read_figures(folder: Location) -> Figures:
    """Of a run that another process has computed."""
    return Figures.of(Digest.of(open_store(folder / STORE_NAME)))


def publish_sweep(
    folder: Location, runs: Sequence[sweep.SweptRun], remarks: Sequence[Remark] = ()
) -> Outcome:
    """`remarks` follow the verdict."""
    done, combined = [run.figures for run in runs if run.figures], sweep.combine(runs)
    write_store(folder / STORE_NAME, combined)
    _write(folder / _SUMMARY, sweep.comparison(runs))
    figures = {run.name: run.figures for run in runs if run.figures}
    sentences, shown = reinforcement.upgrades_compared(figures)
    hosted = [(run, found) for run in runs if (found := _capacities(folder / run.folder))]
    for device, name in TABLES.items():
        if parts := {
            run.name: found.table(device) for run, found in hosted if device in found.devices
        }:
            points = {run.name: run.point for run in runs}
            rows = [points[k] | row for k, part in parts.items() for row in part.to_dict("records")]
            _write(folder / name, pd.DataFrame(rows))
    shown += capacities_compared({run.name: found for run, found in hosted})
    outcome = Outcome(
        folder,
        [*sweep.verdict(runs), *remarks],
        [*shown, *sweep.tables(runs)],
        list(dict.fromkeys(text for each in done for text in each.attributes["assumptions"])),
        optimal=not any(each.metrics["not_optimal"] for each in done),
        failed=len(done) < len(runs),
        lead=(sentences + sweep.lead(runs))[:3],
    )
    (folder / REPORT_NAME).write(sweep_page(runs, combined, outcome).encode(errors="replace"))
    return outcome


def _write(file: Location, table: pd.DataFrame) -> None:
    for name in table:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].map(as_spreadsheet_text)
    file.write(table.to_csv(index=False, lineterminator="\n").encode(errors="replace"))


def _export(
    results: xr.Dataset, folder: Location, format: str, keys: CsipAus | None
) -> list[Location]:
    if folder.is_local:
        return [Location(str(path)) for path in export(results, Path(folder.url), format, keys)]
    with TemporaryDirectory() as scratch:
        paths = export(results, Path(scratch), format, keys)
        for file in filter(Path.is_file, Path(scratch).rglob("*")):
            (folder / file.relative_to(scratch).as_posix()).upload(file)
    return [folder / path.name for path in paths]
