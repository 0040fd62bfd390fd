"""Numbers, dates and column names as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

NO_VALUE = frozenset({"", "-", "–", "--", "n/e", "n/a", "#n/a", "na", "nan", "null", "none"})


def plain(name: str) -> str:
    """A name without case or punctuation, so that `Limit (kW)` is `limit_kw`."""
    return "".join(filter(str.isalnum, name.casefold()))


def folded(word: str) -> str:
    """The same in any letter case, and however its accents are composed."""
    return unicodedata.normalize("NFC", word.casefold())


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’\xa0\u202f]\d{{3}})+)"
    return re.compile(
        rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.A
    )


_POINT, _COMMA = _number_pattern(".", ","), _number_pattern(",", ".")
_SPACING = dict.fromkeys(" '’\xa0\u202f") | {"−": "-"}
_FROM_POINT = str.maketrans(_SPACING | {",": None})
_FROM_COMMA = str.maketrans(_SPACING | {".": None, ",": "."})


def read_numbers(texts: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The values if the decimal mark is a point, and if it is a comma; NaN where it cannot be."""
    point, comma = (
        np.array([float(t.translate(table)) if pattern.fullmatch(t) else np.nan for t in texts])
        for pattern, table in ((_POINT, _FROM_POINT), (_COMMA, _FROM_COMMA))
    )
    return point, comma


def decimal_marks(point: np.ndarray, comma: np.ndarray) -> set[str]:
    """The decimal marks proved by numbers that can be read in one way only."""
    proofs = {
        "point": np.isnan(comma) & ~np.isnan(point),
        "comma": np.isnan(point) & ~np.isnan(comma),
    }
    return {mark for mark, proof in proofs.items() if proof.any()}


@dataclass(frozen=True)
class Stamp:
    """A time as written. The two readings differ only for dates like 01/02/2024."""

    day_first: datetime | None
    month_first: datetime | None
    utc_offset: timedelta | None


_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august")
_MONTH_NAMES = (*_MONTHS, "september", "october", "november", "december")
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"bst": 1, "mez": 1, "mesz": 2, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
    r"(?:(?P<compact>\d{8})|(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/.\s])\s*"
    r"(?P<b>\d{1,2}|[a-z]{3,9})[-/.,\s]\s*(?P<c>\d{4}|\d{1,2}))"
    r"(?:(?:t|,?\s+|(?<=\d{8})[:_-]?)(?P<hour>\d{1,2}?)"
    r"(?:[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?)?"
    r"\s*(?P<half>[ap]m)?)?"
    rf"\s*\(?(?P<zone>{'|'.join(_ZONES)})?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?\)?"
)


def _midnight(year: str, month: str, day: str) -> datetime | None:
    named = [str(n) for n, name in enumerate(_MONTH_NAMES, 1) if name.startswith(month)]
    try:
        full_year = int(year) + (2000 if len(year) == 2 else 0)
        midnight = datetime(full_year, int(named[0] if named else month), int(day))
    except ValueError:
        return None
    return midnight if 1900 <= full_year < 2200 else None


def read_stamp(text: str) -> Stamp | None:
    """Parse a date with an optional time and zone; None if it is not one."""
    found = _STAMP.fullmatch(text.lower())
    if not found:
        return None
    a, b, c = found.group("a", "b", "c")
    if digits := found["compact"]:
        dates = [_midnight(digits[:4], digits[4:6], digits[6:])] * 2
    elif a.isdigit() and len(a) == 4:
        dates = [_midnight(a, b, c)] * 2
    elif a.isalpha():
        dates = [_midnight(c, a, b)] * 2
    elif b.isalpha() or found["mark"] == ".":  # Nobody who writes dots puts the month first.
        dates = [_midnight(c, b, a)] * 2
    else:
        dates = [_midnight(c, b, a), _midnight(c, a, b)]
    hour, minute, second = (int(part or 0) for part in found.group("hour", "minute", "second"))
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "pm") if hour <= 12 else 99
    if not any(dates) or max(minute, second) > 59 or (hour, minute, second) > (24, 0, 0):
        return None
    # Spreadsheets keep times as fractions of a day, so noon can come back as 11:59:59.999.
    second += round(float((found["fraction"] or "0").replace(",", ".")))
    clock = timedelta(hours=hour, minutes=minute, seconds=second)
    offset = timedelta(hours=_ZONES[found["zone"]]) if found["zone"] else None
    if found["sign"]:
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        offset *= -1 if found["sign"] == "-" else 1
    day_first, month_first = (day + clock if day else None for day in dates)
    return Stamp(day_first, month_first, offset)


def as_spreadsheet_text(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


class Names:
    """Failing an exact match, a name is known after the `'` that keeps it text in a spreadsheet,
    and in any Unicode form that looks the same, as long as only one name fits.
    """

    def __init__(self, names: np.ndarray) -> None:
        self._exact = {name: index for index, name in enumerate(names)}
        self._alike: dict[bool, dict[str, int]] = {}

    def locate(self, texts: Sequence[str], any_case: bool = False) -> list[int]:
        """Where each text is among the names, or −1."""
        exact = self._exact
        if all(text in exact for text in texts):
            return [exact[text] for text in texts]

        def look(text: str) -> str:
            text = unicodedata.normalize("NFC", text.removeprefix("'")).replace("\xa0", " ")
            return text.casefold() if any_case else text

        if not (alike := self._alike.setdefault(any_case, {})):
            for name, index in exact.items():
                alike[look(name)] = -1 if look(name) in alike else index
        return [exact[text] if text in exact else alike.get(look(text), -1) for text in texts]


def locate(texts: Sequence[str], names: np.ndarray, any_case: bool = False) -> list[int]:
    return Names(names).locate(texts, any_case)
