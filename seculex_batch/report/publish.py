"""Write the files that people read, from the store alone."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import xarray as xr

from seculex_batch.io.exports import export
from seculex_batch.io.tables.spelling import as_spreadsheet_text
from seculex_batch.report import contest, sweep, tables
from seculex_batch.report.digest import Digest
from seculex_batch.report.outcome import REPORT_NAME, Outcome
from seculex_batch.report.page import run_page, sweep_page
from seculex_batch.report.summary import Figures
from seculex_batch.report.words import Remark
from seculex_batch.store.encoding import STORE_NAME
from seculex_batch.store.location import Location
from seculex_batch.store.reader import open_store
from seculex_batch.store.writer import write_store

_SUMMARY, _METRICS, _BENEFITS, _EXPORTS = "summary.csv", "metrics.csv", "benefits.csv", "exports"
PUBLISHED = (STORE_NAME, REPORT_NAME, _SUMMARY, _METRICS, _BENEFITS, _EXPORTS)


def publish_run(folder: Location, export_format: str | None = None) -> Outcome:
    results = open_store(folder / STORE_NAME)
    digest = Digest.of(results)
    figures = Figures.of(digest)
    _write(folder / _SUMMARY, figures.summary.reset_index())
    _write(folder / _METRICS, pd.DataFrame([figures.metrics]))
    _write(folder / _BENEFITS, figures.by_customer.reset_index())
    outcome = Outcome(
        folder,
        figures.remarks,
        [
            tables.comparison(figures),
            tables.yardsticks(figures),
            tables.metrics(figures),
            *contest.causes(figures),
            *contest.bills(digest),
            *tables.findings(results.attrs),
        ],
        results.attrs["assumptions"],
        optimal=not figures.metrics["not_optimal"],
        figures=figures,
        exports=_export(results, folder / _EXPORTS, export_format) if export_format else [],
    )
    (folder / REPORT_NAME).write(run_page(digest, outcome).encode(errors="replace"))
    return outcome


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
    outcome = Outcome(
        folder,
        [*sweep.verdict(runs), *remarks],
        sweep.tables(runs),
        list(dict.fromkeys(text for each in done for text in each.attributes["assumptions"])),
        optimal=not any(each.metrics["not_optimal"] for each in done),
        failed=len(done) < len(runs),
    )
    (folder / REPORT_NAME).write(sweep_page(runs, combined, outcome).encode(errors="replace"))
    return outcome


def _write(file: Location, table: pd.DataFrame) -> None:
    for name in table:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = table[name].map(as_spreadsheet_text)
    file.write(table.to_csv(index=False, lineterminator="\n").encode(errors="replace"))


def _export(results: xr.Dataset, folder: Location, format: str) -> list[Location]:
    if folder.is_local:
        return [Location(str(path)) for path in export(results, Path(folder.url), format)]
    with TemporaryDirectory() as scratch:
        paths = export(results, Path(scratch), format)
        for path in paths:
            (folder / path.name).upload(path)
    return [folder / path.name for path in paths]
