"""An outcome, for the terminal."""

from collections.abc import Iterator
from typing import Any

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from seculex_batch.report.outcome import REPORT_NAME, Outcome
from seculex_batch.report.words import Table, printable

_STYLES = {"good": "bold green", "bad": "bold red", "plain": ""}
_LONGEST_LINE, _GAP = 2000, 2


def show(outcome: Outcome, console: Console) -> None:
    def line(text: str, style: str = "") -> None:
        console.print(Text(printable(text, _LONGEST_LINE), style), soft_wrap=True)

    for table in outcome.tables:
        if table.rows:
            line("")
            line(table.title, "bold")
            for part in _fitted(table, console.width):
                console.print(part)
            if table.note:
                line(table.note, "dim")
    if outcome.assumptions:
        line("")
        line("Assumptions", "bold")
        for assumption in outcome.assumptions:
            line(f"- {assumption}")
    line("")
    if outcome.lead:
        line(" ".join(outcome.lead))
        line("")
    for remark in outcome.remarks:
        line(remark.text, _STYLES[remark.tone])
    for path in outcome.exports:
        line(f"Exported: {path}")
    line(f"Report: {outcome.folder / REPORT_NAME}")


def _fitted(table: Table, room: int) -> Iterator[rich.table.Table]:
    """Headings wrap between words, and columns that do not fit go on below, with the labels."""
    header = table.header or [""] * len(table.rows[0])
    widths = [
        min(max(map(cell_len, (*heading.split(), *cells))), 2 * room // 3)
        for heading, cells in zip(header, zip(*table.rows, strict=True), strict=True)
    ]
    labels = list(range(table.labels))
    parts = [labels.copy()]
    for column in range(table.labels, len(header)):
        if parts[-1] != labels and sum(widths[c] + _GAP for c in parts[-1]) + widths[column] > room:
            parts.append(labels.copy())
        parts[-1].append(column)
    for part in parts:
        drawn = rich.table.Table(
            box=box.SIMPLE_HEAD,
            show_header=bool(table.header),
            show_edge=False,
            pad_edge=False,
            padding=(0, _GAP - 1, 0, 0),  # the box adds one more
        )
        for column in part:
            justify: Any = "left" if column in labels else "right"
            drawn.add_column(
                Text(header[column]), justify=justify, width=widths[column], overflow="fold"
            )
        for row in table.rows:
            drawn.add_row(*(Text(row[column]) for column in part))
        yield drawn
