"""An outcome, for the terminal."""

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from seculex_batch.report.outcome import REPORT_NAME, Outcome
from seculex_batch.report.words import Table, printable

_STYLES = {"good": "bold green", "bad": "bold red", "plain": ""}
_LONGEST_LINE = 2000


def show(outcome: Outcome, console: Console) -> None:
    def line(text: str, style: str = "") -> None:
        console.print(Text(printable(text, _LONGEST_LINE), style), soft_wrap=True)

    for table in outcome.tables:
        if table.rows:
            line("")
            line(table.title, "bold")
            console.print(_drawn(table))
            if table.note:
                line(table.note, "dim")
    if outcome.assumptions:
        line("")
        line("Assumptions", "bold")
        for assumption in outcome.assumptions:
            line(f"- {assumption}")
    line("")
    for remark in outcome.remarks:
        line(remark.text, _STYLES[remark.tone])
    for path in outcome.exports:
        line(f"Exported: {path}")
    line(f"Report: {outcome.folder / REPORT_NAME}")


def _drawn(table: Table) -> rich.table.Table:
    drawn = rich.table.Table(
        box=box.SIMPLE_HEAD,
        show_header=bool(table.header),
        show_edge=False,
        pad_edge=False,
        collapse_padding=True,
    )
    for index, cells in enumerate(zip(*table.rows, strict=True)):
        heading = table.header[index] if table.header else ""
        # A narrow terminal may fold words, but never numbers.
        is_label = index < table.labels
        drawn.add_column(
            Text(heading),
            justify="left" if is_label else "right",
            overflow="fold",
            min_width=None if is_label else max(map(len, cells)),
        )
    for row in table.rows:
        drawn.add_row(*map(Text, row))
    return drawn
