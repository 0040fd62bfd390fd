"""How to read a user's tables, where the files cannot say it themselves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from seculex_batch.errors import InputError, require
from seculex_batch.io.tables.unit_names import price_unit_in
from seculex_batch.io.tables.zones import require_zone

SERIES_TABLES = ("profiles", "prices", "ratings", "voltages")
TABLES = ("lines", "customers", "curves", "charging", "orders", "envelopes", *SERIES_TABLES)
CHANNELS = ("load", "pv", "net", "battery", "ignore")
_UNITS = ("kw", "kwh", "w", "wh", "mw", "mwh")
_CHOICES: dict[str, tuple[Any, ...]] = {
    "stamp": ("start", "end"),
    "gaps": ("refuse", "interpolate", "zero", "skip"),
    "duplicates": ("refuse", "first", "last", "sum"),
    "negative": ("refuse", "zero", "net", "absolute"),
    "bad_rows": ("refuse", "skip"),
    "implausible": ("refuse", "accept"),
    "decimal": ("point", "comma", None),
    "day_first": (True, False, None),
    "registers": (True, False, None),
}
_SHARED = ("columns", "unit", "timezone", "encoding", *_CHOICES)
_OWN = ("customer", "channels", "where", "interval_minutes", "exchange_rate")


def _check(key: str, value: Any, table: str | None = None) -> None:
    where = f"network.tables.{table}" if table else "network"

    def must(holds: bool, advice: str) -> None:
        require(holds, f"{where}.{key} is {value!r}; {advice}")

    if key in _CHOICES:
        options = (str(option).lower() for option in _CHOICES[key] if option is not None)
        must(value in _CHOICES[key], f"choose from {', '.join(options)}")
    elif key == "unit" and table == "prices":
        must(bool(price_unit_in(str(value)).per_kwh), "write it like EUR/MWh, EUR/kWh or ct/kWh")
    elif key == "unit":
        must(value is None or str(value).lower() in _UNITS, f"choose from {', '.join(_UNITS)}")
    elif key in ("columns", "channels", "where"):
        must(isinstance(value, Mapping), f"give each entry as {key}.NAME=VALUE")
        if key == "channels":
            must(all(v in CHANNELS for v in value.values()), f"choose from {', '.join(CHANNELS)}")
    elif key == "interval_minutes":
        must(type(value) is int and 1 <= value <= 60, "it must be a whole number from 1 to 60")
    elif key == "exchange_rate":
        must(type(value) in (int, float) and 0 < value < math.inf, "it must be a positive number")
    elif key == "timezone":
        require_zone(f"{where}.{key}", value)
    elif key == "encoding":
        try:
            "a".encode(value or "utf-8")
        except (LookupError, ValueError, TypeError):
            must(False, "name a code page such as cp1252")


@dataclass(frozen=True)
class TableSettings:
    """The keys shared by every source that reads tables; docs/meters.md explains each."""

    profiles: str | None = None
    prices: str | None = None
    ratings: str | None = None
    voltages: str | None = None
    import_fee: float = 0.0
    columns: dict[str, Any] = field(default_factory=dict)
    unit: str | None = None
    timezone: str = "UTC"
    stamp: str = "start"
    gaps: str = "refuse"
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    registers: bool | None = None
    duplicates: str = "refuse"
    negative: str = "refuse"
    bad_rows: str = "refuse"
    implausible: str = "refuse"
    tables: dict[str, Any] = field(default_factory=dict)
    scratch: str | None = None

    def __post_init__(self) -> None:
        require(math.isfinite(self.import_fee), "network.import_fee must be a finite number")
        for key in _SHARED:
            _check(key, getattr(self, key))
        for table, own in self.tables.items():
            where = f"network.tables.{table}"
            require(table in TABLES, f"{where}: the tables are {', '.join(TABLES)}")
            require(isinstance(own, Mapping), f"{where} must hold keys, not {own!r}")
            keys = (*_SHARED, *_OWN)
            if table not in SERIES_TABLES:
                keys = ("columns", "timezone", "day_first", "decimal", "encoding")
            for key, value in own.items():
                if key not in keys:
                    raise InputError(f"unknown key {where}.{key}; it takes {', '.join(keys)}")
                _check(key, value, table)

    def of(self, table: str) -> "OwnSettings":
        """The settings of one table: its own, and else those that all share."""
        own = dict(self.tables.get(table, {}))
        values = {each.name: getattr(self, each.name) for each in fields(TableSettings)}
        values |= {key: own[key] for key in _SHARED if key in own and key != "unit"}
        values["columns"] = {**self.columns, **own.get("columns", {})}
        return OwnSettings(**values, table=table, own=own, common_timezone=self.timezone)


@dataclass(frozen=True)
class OwnSettings(TableSettings):
    table: str = ""
    own: dict[str, Any] = field(default_factory=dict)
    """What was set for this table alone. It overrules even what the file says."""
    common_timezone: str = "UTC"

    def key(self, name: str) -> str:
        """The key that decides a setting for this table."""
        return self.own_key(name) if name in self.own or name in _OWN else f"network.{name}"

    def own_key(self, name: str) -> str:
        return f"+network.tables.{self.table}.{name}"
