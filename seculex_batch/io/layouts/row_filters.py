"""The rows to read, in a file that also holds other areas, auctions or commodities."""

import re
from collections.abc import Callable
from functools import partial

from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.tables.spelling import plain

Filter = tuple[int, Callable[[str], bool]]
"""A column, and which of its texts to keep."""


def _matches(wanted: str, text: str) -> bool:
    """ENTSO-E writes `Sequence Sequence 2` for 2."""
    return plain(wanted).replace("sequence", "") == plain(text).replace("sequence", "")


def _is_first_auction(table: SeriesTable, text: str) -> bool:
    """ENTSO-E lists the coupled auction as sequence 1, and any local one after it."""
    if later := re.findall(r"\d+", text) not in ([], ["1"]):
        table.note(f"has several sequences; the first is read ({table.settings.key('where')})")
    return not later


def row_filters(table: SeriesTable) -> list[Filter]:
    """Find and claim the columns."""
    headings = {plain(heading): index for index, heading in enumerate(table.header)}
    filters: dict[int, Callable[[str], bool]] = {}
    if table.settings.table == "prices" and "sequence" in headings:
        filters[headings["sequence"]] = partial(_is_first_auction, table)
    for heading, value in table.settings.own.get("where", {}).items():
        if (index := headings.get(plain(str(heading)))) is None:
            table.refuse(f"{table.settings.key('where')}: {table.absent(heading)}")
        filters[index] = partial(_matches, str(value))
        table.note(f"is read only where {table.header[index]} is {value}")
    table.claim(*filters)
    return list(filters.items())
