"""What decides numbers like 1.234 and 1,234."""

from collections.abc import Callable, Sequence

import numpy as np

from seculex_batch.io.tables.spelling import decimal_marks, read_numbers


class Decimals:
    """A column's own numbers come first, then the rest of the table as far as it has been read."""

    def __init__(
        self, setting: str | None, delimiter: str | None, elsewhere: Callable[[], list[str]]
    ) -> None:
        self._setting, self._delimiter, self._elsewhere = setting, delimiter, elsewhere
        self._seen: set[str] = set()

    @property
    def settled(self) -> str | None:
        """The mark, if no further number is needed to tell it."""
        marks = {self._setting} if self._setting else self._seen
        if not marks and self._delimiter in (",", None):
            return "point"
        return next(iter(marks)) if len(marks) == 1 else None

    def read(self, texts: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The numbers, NaN where there is none; and which of them can be read two ways."""
        point, comma = read_numbers(texts)
        values, proved = np.where(np.isnan(point), comma, point), decimal_marks(point, comma)
        self._seen |= proved
        unclear = np.isfinite(point) & np.isfinite(comma) & (point != comma)
        if not unclear.any():
            return values, unclear
        marks = self._marks(proved, any("." in texts[i] for i in np.flatnonzero(unclear).tolist()))
        values = np.where(unclear, comma, values) if marks == {"comma"} else values
        return values, unclear & (len(marks) != 1)

    def _marks(self, proved: set[str], dotted: bool) -> set[str]:
        if dotted and self._delimiter is None:
            return proved | {"point"}
        if self._setting:
            return {self._setting}
        if dotted and self._delimiter == ",":
            return proved or {"point"}
        if not proved and not self._seen:
            self._seen = decimal_marks(*read_numbers(self._elsewhere()))
        return proved or self._seen
