"""Short lists of names, for assumptions and refusals."""

from collections.abc import Collection
from itertools import islice


def some(names: Collection[object], most: int = 3) -> str:
    """The first few names."""
    return ", ".join(map(str, islice(names, most))) + (", ..." if len(names) > most else "")


def counted(names: Collection[object], noun: str) -> str:
    """For example `4 lines (a, b, c, ...)`."""
    ending = "" if len(names) == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{len(names):,} {noun}{ending} ({some(names)})"
