"""What one solve leaves for the next, when only bounds change and rows come and go.

It is a hint and no more: whatever it holds, a solve ends on an optimum and is checked as usual.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.batch import pick

BASIC = 2
"""A column's place beside −1 at its lower bound, +1 at its upper, and 0 for not known."""
_KINDS = 3  # rows, columns and the columns that relax a row share one numbering


class Vertex(NamedTuple):
    """Which rows are held at their bounds, and where each column is."""

    held: Bool[np.ndarray, " row"]
    place: Int[np.ndarray, " column"]


@runtime_checkable
class ByLane(Protocol):
    """A note on a whole topic, with parts that belong to single lanes."""

    def for_others(self, distance: Float[np.ndarray, "own other"]) -> "ByLane": ...


@dataclass(frozen=True)
class Memory:
    """A view of notes that are shared by a series of problems on the same rows.

    Rows, columns and lanes are known by their numbers in the whole problem, so a view of some of
    them reads and writes the same notes.
    """

    rows: Int[np.ndarray, " row"]
    lanes: Int[np.ndarray, " lane"]
    columns: Int[np.ndarray, " column #lane"] | None = None
    topic: tuple[Hashable, ...] = ()
    """Programs with different objectives keep their notes apart."""
    notes: dict[Hashable, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def blank(cls, rows: int, lanes: int) -> "Memory":
        return cls(np.arange(rows), np.arange(lanes))

    def about(self, topic: Hashable) -> "Memory":
        return replace(self, topic=(*self.topic, topic))

    def with_columns(self, numbers: Int[np.ndarray, " column #lane"]) -> "Memory":
        """The numbers are from −1 up."""
        return replace(self, columns=_KINDS * (numbers + 1) + 1)

    def with_slacks(self) -> "Memory":
        """With one more column for each row."""
        assert self.columns is not None
        slacks = np.repeat(_KINDS * self.rows[:, None] + 2, self.columns.shape[1], axis=1)
        return replace(self, columns=np.vstack([self.columns, slacks]))

    def take(
        self,
        rows: np.ndarray | None = None,
        columns: np.ndarray | None = None,
        lanes: np.ndarray | None = None,
    ) -> "Memory":
        lanes = np.arange(len(self.lanes)) if lanes is None else lanes
        return replace(
            self,
            rows=self.rows if rows is None else self.rows[rows],
            lanes=self.lanes[lanes],
            columns=None if self.columns is None else pick(self.columns, columns, lanes),
        )

    def for_others(self, distance: Float[np.ndarray, "own other"]) -> "Memory":
        """Notes for other products, each of which gets a copy of the nearest lane's."""
        others, nearest = Memory.blank(len(self.rows), distance.shape[1]), distance.argmin(axis=0)
        for key, note in self.notes.items():
            if isinstance(note, ByLane):
                others.notes[key] = note.for_others(distance)
            elif key == "coupled":
                others.notes[key] = note
            elif isinstance(key, tuple) and isinstance(note, np.ndarray):
                for lane in np.flatnonzero(nearest == key[1]):
                    others.notes[key[0], lane] = note.copy()
        return others

    @property
    def note(self) -> Any:
        """Whatever was last written on this topic, for all lanes."""
        return self.notes.get(self.topic)

    def write(self, note: Any) -> None:
        self.notes[self.topic] = note

    @property
    def coupled(self) -> Bool[np.ndarray, " row"]:
        """The rows that have formed a large part before."""
        return np.isin(self.rows, self.notes.get("coupled", ()))

    def mark_coupled(self, rows: np.ndarray) -> None:
        self.notes["coupled"] = np.union1d(self.notes.get("coupled", ()), self.rows[rows])

    def recall(self, lane: int | None) -> Vertex | None:
        """The vertex that a lane last ended on; for None, that any lane did."""
        product = self.notes.get((self.topic, "latest")) if lane is None else self.lanes[lane]
        if (self.topic, product) not in self.notes:
            return None
        places, rows, columns = self._places(product, lane or 0)
        return Vertex(places[rows] > 0, places[columns]) if places[columns].any() else None

    def keep(self, lane: int, vertex: Vertex) -> None:
        places, rows, columns = self._places(self.lanes[lane], lane)
        places[rows], places[columns] = vertex
        self.notes[self.topic, "latest"] = self.lanes[lane]

    def recall_prices(self) -> Float[np.ndarray, "row lane"]:
        """Zero where none were kept."""
        known = (self._notes(lane, self.rows.max(), float) for lane in self.lanes)
        return np.stack([prices[self.rows] for prices in known], axis=1)

    def keep_prices(self, prices: Float[np.ndarray, "row lane"]) -> None:
        for lane, own in zip(self.lanes, prices.T, strict=True):
            self._notes(lane, self.rows.max(), float)[self.rows] = own

    def _notes(self, product: Hashable, last: int, dtype: type) -> np.ndarray:
        """A product's array on this topic, grown to hold the position `last`."""
        known = self.notes.get((self.topic, product), np.zeros(0, dtype))
        if last >= len(known):
            known = self.notes[self.topic, product] = np.pad(known, (0, last + 1 - len(known)))
        return known

    def _places(self, product: Hashable, lane: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A product's notes, and where this view's rows and columns are in them."""
        assert self.columns is not None
        rows, columns = _KINDS * self.rows, self.columns[:, lane % self.columns.shape[1]]
        return self._notes(product, max(rows.max(), columns.max()), np.int8), rows, columns
