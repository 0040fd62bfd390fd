"""How to read a user's tables, where the files cannot say it themselves."""

import math
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from seculex_batch.errors import InputError, require


def require_choice(key: str, value: str, choices: tuple[str, ...]) -> None:
    require(value in choices, f"network.{key} is {value!r}; choose from {', '.join(choices)}")


@dataclass(frozen=True)
class TableSettings:
    """The keys shared by every source that reads tables; docs/inputs.md explains each."""

    profiles: str | None = None
    prices: str | None = None
    ratings: str | None = None
    voltages: str | None = None
    import_fee: float = 0.0
    columns: dict[str, str] = field(default_factory=dict)
    unit: str = "kw"
    timezone: str = "UTC"
    stamp: str = "start"
    gaps: str = "refuse"
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        require(math.isfinite(self.import_fee), "network.import_fee must be a finite number")
        require_choice("unit", self.unit.lower(), ("kw", "kwh"))
        require_choice("stamp", self.stamp, ("start", "end"))
        require_choice("gaps", self.gaps, ("refuse", "interpolate", "zero", "skip"))
        if self.decimal is not None:
            require_choice("decimal", self.decimal, ("point", "comma"))
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"network.timezone is {self.timezone!r}; name a zone such as UTC or Europe/Berlin"
            ) from None
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, UnicodeError):
            raise InputError(
                f"network.encoding is {self.encoding!r}; name a code page such as cp1252"
            ) from None
