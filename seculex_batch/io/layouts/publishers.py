"""What some publishers' exports leave unsaid. Each is known by headings that only it has."""

from typing import NamedTuple

from seculex_batch.io.tables.cells import Cells
from seculex_batch.io.tables.spelling import plain


class Conventions(NamedTuple):
    ends: bool = False
    """Whether a stamp closes its interval."""
    zone: str = ""
    currency: str = ""
    per_mwh: bool = False
    """Whether a price that names only its currency is for a MWh."""


_BY_HEADINGS = {
    ("Identifiant PRM",): Conventions(ends=True),  # Enedis
    ("FECHA-HORA", "INV / VER"): Conventions(ends=True),  # i-DE
    ("Messzeitpunkt", "Qualität"): Conventions(ends=True),  # Netz NÖ
    ("Delivery Start (CET)",): Conventions(per_mwh=True),  # Nord Pool
    ("PriceArea",): Conventions(per_mwh=True),  # Energinet
    ("SETTLEMENTDATE", "RRP"): Conventions(True, "UTC+10", "AUD", per_mwh=True),  # AEMO
}


def conventions_of(cells: Cells) -> Conventions:
    found = {plain(cell) for row in (*cells.title, cells.header) for cell in row}
    known = (each for marks, each in _BY_HEADINGS.items() if found >= set(map(plain, marks)))
    return next(known, Conventions())
