"""The faults of a file's rows, gathered so that they are raised together."""

from collections.abc import Callable, Sequence

import numpy as np

from seculex_batch.errors import MAX_FAULTS, InputError, refuse


class Faults:
    """Keeps the first few and only counts the rest, however many rows are wrong."""

    def __init__(self) -> None:
        self._listed: list[tuple[int, str]] = []
        self.count = 0

    def add(self, order: np.ndarray, describe: Callable[[int], str]) -> None:
        """`order` sorts the faults, and `describe` gets a position in it."""
        found = [(int(order[i]), describe(i)) for i in range(min(len(order), MAX_FAULTS))]
        # In a wide table, a row's time is at fault once for every column.
        again = [fault for fault in found if fault in self._listed]
        found = [fault for fault in found if fault not in again]
        self.count += len(order) - len(again)
        self._listed = sorted(self._listed + found, key=lambda fault: fault[0])[:MAX_FAULTS]

    @property
    def first(self) -> str:
        return self._listed[0][1]

    def check(self, where: str, more: Sequence[str] = (), advice: str = "") -> None:
        """Raise every fault so far, with `more` that belong to no row."""
        listed = [*(text for _, text in self._listed), *more]
        try:
            refuse(where, [*listed, *[""] * (self.count - len(self._listed))])
        except InputError as error:
            raise InputError(f"{error}\n{advice}".rstrip()) from None
