"""Which of a file's columns is which of ours."""

from collections.abc import Sequence
from pathlib import Path

from seculex_batch.errors import refuse
from seculex_batch.io.notes import some
from seculex_batch.io.tables.spelling import plain
from seculex_batch.io.tables.table_settings import OwnSettings

MARKET_TIME = ("mtu", "mtuutc", "mtucetcest", "mtueeteest", "mtuwetwest")
"""ENTSO-E's headings for the time column, without case or punctuation."""
TIME_HEADINGS = ("timestamp", "datetime", "starttime", "timeutc", "timestamputc", *MARKET_TIME)


def mapping(settings: OwnSettings, known: Sequence[str]) -> dict[str, list[str]]:
    """The user's headings for each of our names."""
    return {
        ours: [str(each) for each in (its if isinstance(its, list | tuple) else [its])]
        for ours, its in settings.columns.items()
        if ours in known
    }


def expected(settings: OwnSettings, known: Sequence[str]) -> set[str]:
    """The headings that mark a header, without case or punctuation."""
    mapped = [heading for headings in mapping(settings, known).values() for heading in headings]
    return set(map(plain, [*known, *mapped, *TIME_HEADINGS * ("time" in known)]))


def numbered(header: Sequence[str]) -> list[str]:
    """A heading that comes again gets a number, so that a mapping can name it."""
    seen: dict[str, int] = {}
    names = []
    for heading in header:
        seen[heading] = seen.get(heading, 0) + 1
        names.append(f"{heading} #{seen[heading]}" if heading and seen[heading] > 1 else heading)
    return names


def identify(
    path: Path, header: Sequence[str], settings: OwnSettings, known: Sequence[str]
) -> tuple[dict[str, list[int]], set[str]]:
    """The positions of our columns, and which of them the user mapped.

    A mapping wins over a heading that bears our name, and a column may have several names.
    """
    labels, keys = numbered(header), [plain(heading) for heading in header]
    found: dict[str, list[int]] = {}
    faults = []
    for ours, headings in mapping(settings, known).items():
        matches = [
            [i for i, label in enumerate(labels) if label == heading]
            or [i for i, label in enumerate(labels) if plain(label) == plain(heading)]
            for heading in headings
        ]
        if matches and all(len(match) == 1 for match in matches):
            found[ours] = [match[0] for match in matches]
        elif any(len(match) > 1 for match in matches):
            faults.append(f"two columns are {ours!r}")
        elif any(matches) or ours in settings.own.get("columns", {}):
            absent = [h for h, match in zip(headings, matches, strict=True) if not match]
            faults.append(f"no column {some(absent)} for {ours!r}; it has {some(labels, 12)}")
    mapped, taken = set(found), {index for indices in found.values() for index in indices}
    for ours in known:
        spellings = [(plain(ours),), TIME_HEADINGS if ours == "time" else ()]
        match = next(
            filter(None, ([i for i, k in enumerate(keys) if k in s] for s in spellings)), []
        )
        # One series of readings is not both load and PV, nor both power and energy.
        renamed = settings.table == "profiles" and "_k" in ours and taken.intersection(match)
        if match and ours not in mapped and not renamed:
            found[ours] = match[:1]
            if len(match) > 1 and keys[match[0]] == keys[match[1]]:
                faults.append(f"two columns are {ours!r}")
    refuse(str(path), faults)
    return found, mapped
