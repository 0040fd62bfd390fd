"""Time zones as headings name them, and the nights on which clocks change."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from seculex_batch.errors import InputError
from seculex_batch.io.tables.unit_names import spaced

# A heading that says CET means the clock on the wall, in summer too.
_REGIONS = {
    "Europe/Brussels": "cet cest mez mesz",
    "Europe/Helsinki": "eet eest",
    "Europe/Lisbon": "wet",
    "Europe/London": "bst",
    "America/New_York": "est edt ept",
    "America/Chicago": "cst cdt cpt",
    "America/Denver": "mst mdt",
    "America/Los_Angeles": "pst pdt",
    "Australia/Sydney": "aedt",
    "Australia/Brisbane": "aest",
    "Pacific/Auckland": "nzst nzdt",
    "UTC": "utc gmt",
}
_OFFSET = re.compile(
    r"(?:\b(?:utc|gmt) ?|^(?=.\d\d:?\d\d$))([-+−]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?\b"
)
_SAYS_ZONE = re.compile(r"zone|\btz\b|fuseau|\b(?:times|time ?stamps?|zeit\w*|hours)\b")


def zone_in(text: str, title: bool = False) -> tzinfo | None:
    """The zone that a text names. In a title it must be said of the times, not of the export."""
    words = spaced(text)
    dated = re.search(r"\d:\d\d(?::\d\d)? ?[a-z]{3}", words)
    if title and (dated or not (_SAYS_ZONE.search(words) or re.search(r"[(\[]\w{3,4}\b", words))):
        return None
    for name in re.findall(r"[A-Za-z]+/[A-Za-z_]+", text):
        for spelling in (name, name.title()):
            try:
                return ZoneInfo(spelling)
            except (KeyError, ValueError, OSError):
                continue
    if offset := _OFFSET.search(words):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    found = set(re.findall(r"[a-z]+", words))
    if title:  # These are words too.
        found -= {"est", "wet"} - set(map(str.lower, re.findall(r"\b[A-Z]{3}\b", text)))
    return next((ZoneInfo(zone) for zone, s in _REGIONS.items() if found & set(s.split())), None)


def require_zone(key: str, name: str) -> None:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError, TypeError):
        raise InputError(f"{key} is {name!r}; name a zone such as UTC or Europe/Berlin") from None


def changes_clocks(wall: datetime, back: bool | None = None, same_day: bool = False) -> bool:
    """Whether a common zone skips this time, or repeats it (`back`), or does so on that day."""
    hours = [wall.replace(hour=hour) for hour in range(5)] if same_day else [wall]
    for zone in map(ZoneInfo, _REGIONS):
        for hour in hours:
            first, second = (hour.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
            if first != second and back in (None, first < second):
                return True
    return False
