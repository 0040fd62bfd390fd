"""Numbers, tables and remarks as text, the same for the terminal and the page."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

SCHEME_LABELS = {
    "no_control": "No control",
    "anm": "ANM",
    "static": "Static",
    "static_flexible": "Static + batteries",
    "seculex": "SecuLEx",
    "paper": "As in the paper",
    "optimum": "Optimum",
}
SOLVER_LABELS = {"pdhg": "PDHG", "simplex": "simplex", "highs": "HiGHS"}
NOTHING = "–"


class Remark(NamedTuple):
    tone: Literal["good", "bad", "plain"]
    text: str


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1
    """How many of the first columns hold names, not numbers."""


def numbers(values: Sequence[float] | np.ndarray, decimals: int | None = None) -> list[str]:
    """Values to be read together, with the decimals that the largest of them calls for."""
    array = np.asarray(values, float)
    finite = array[np.isfinite(array)]
    if decimals is None:
        largest = np.abs(finite).max(initial=0)
        whole = np.allclose(finite, finite.round(), rtol=0, atol=1e-9)
        small = min(int(-np.log10(largest)) + 2, 9) if 0 < largest < 0.01 else 2
        decimals = 0 if whole or largest >= 1000 else 1 if largest >= 100 else small
    return [
        f"{value:z,.{decimals}f}".replace("-", "−") if np.isfinite(value) else NOTHING
        for value in array
    ]


def number(value: float, decimals: int | None = None) -> str:
    return numbers([value], decimals)[0]


def several(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def product_noun(step_minutes: int) -> str:
    return "hour" if step_minutes == 60 else "product"


def euros(amount: float) -> str:
    size = abs(amount)
    return f"{number(amount, 0 if size >= 100 else 2 if size >= 0.01 else None)}\u00a0€"


def percent(share: float, digits: int = 3) -> str:
    amount = round(100 * share, 8)
    return f"{amount:,.0f} %" if amount >= 99.5 else f"{amount:z.{digits}g} %"


def kilowatts(power: float) -> str:
    return f"{number(power, 0 if power >= 100 else 1)}\u00a0kW"


def wall_clock(time: np.ndarray, zone: str) -> np.ndarray:
    """Times in UTC, as a clock in that zone shows them."""
    return pd.DatetimeIndex(time, tz="UTC").tz_convert(ZoneInfo(zone)).tz_localize(None).to_numpy()


def moment(time: Any) -> str:
    return str(np.datetime64(time, "m")).replace("T", " ")


def printable(name: object, longest: int = 60) -> str:
    """A user's name without control characters, which a terminal would obey and XML refuses."""
    text = "".join(c if c.isprintable() or c == "\u00a0" else "\ufffd" for c in str(name))
    return text if len(text) <= longest else f"{text[: longest - 13]}…{text[-12:]}"
