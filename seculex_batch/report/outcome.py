"""What a finished run or sweep has to say first."""

from dataclasses import dataclass, field

from seculex_batch.report.summary import Figures
from seculex_batch.report.words import Remark, Table
from seculex_batch.store.location import Location

REPORT_NAME = "report.html"


@dataclass(frozen=True)
class Outcome:
    folder: Location
    remarks: list[Remark]
    tables: list[Table]
    assumptions: list[str]
    optimal: bool
    failed: bool = False
    figures: Figures | None = None
    """Of a single run."""
    lead: list[str] = field(default_factory=list)
    """What was found, in two or three sentences."""
    exports: list[Location] = field(default_factory=list)
