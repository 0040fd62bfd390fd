"""What one solve leaves for the next, when only bounds change and rows come and go.

It is a hint and no more: whatever it holds, a solve ends on an optimum and is checked as usual.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.batch import pick

MANY_ROWS = 32
"""With fewer, a lane takes so few pivots that no start is worth finding or keeping."""
BASIC = 2
"""A column's place beside −1 at its lower bound, +1 at its upper, and 0 for not known. Its sign
says which bound it goes to if it cannot be basic after all."""
_KINDS = 3  # rows, columns and the columns that relax a row share one numbering


class Vertices(NamedTuple):
    """Which rows are held at their bounds, and where each column is."""

    held: Bool[np.ndarray, "lane row"]
    place: Int[np.ndarray, "lane column"]

    def put(self, lanes: np.ndarray, others: "Vertices") -> None:
        self.held[lanes], self.place[lanes] = others


class _Table(NamedTuple):
    """A number for each lane and each row or column."""

    values: np.ndarray

    def for_others(self, distance: Float[np.ndarray, "own other"]) -> "_Table":
        missing = max(len(distance) - len(self.values), 0)
        return _Table(np.pad(self.values, ((0, missing), (0, 0)))[distance.argmin(axis=0)])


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
        others = Memory.blank(len(self.rows), distance.shape[1])
        for key, note in self.notes.items():
            if isinstance(note, ByLane):
                others.notes[key] = note.for_others(distance)
            elif key == "coupled":
                others.notes[key] = note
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

    def recall(self, vertices: Vertices, at: np.ndarray) -> Bool[np.ndarray, " lane"]:
        """Put the vertices that the lanes last ended on at these positions. Says which had one."""
        if self.note is None:
            return np.zeros(len(at), bool)
        places, rows, columns = self._places()
        found = Vertices(places.take(rows) > 0, places.take(columns))
        is_known = np.asarray(found.place.any(axis=1))
        vertices.put(at[is_known], Vertices(*(values[is_known] for values in found)))
        return is_known

    def recall_latest(self, vertices: Vertices, at: int) -> None:
        """The same for the one lane that was kept last."""
        if (latest := self.notes.get((self.topic, "latest"))) is not None:
            replace(self.take(lanes=np.array([at])), lanes=latest).recall(vertices, np.array([at]))

    def keep(self, vertices: Vertices, at: np.ndarray) -> None:
        places, rows, columns = self._places()
        places.ravel()[rows], places.ravel()[columns] = (values[at] for values in vertices)
        self.notes[self.topic, "latest"] = self.lanes[-1:]

    def recall_prices(self) -> Float[np.ndarray, "row lane"]:
        """Zero where none were kept."""
        return self._table(self.rows.max(), float)[np.ix_(self.lanes, self.rows)].T

    def keep_prices(self, prices: Float[np.ndarray, "row lane"]) -> None:
        self._table(self.rows.max(), float)[np.ix_(self.lanes, self.rows)] = prices.T

    def _table(self, last: int, dtype: type) -> np.ndarray:
        """This topic's, grown to hold the lanes and the position `last`."""
        known = np.zeros((0, 0), dtype) if self.note is None else self.note.values
        if (
            missing := np.maximum([self.lanes.max() + 1, last + 1] - np.array(known.shape), 0)
        ).any():
            self.write(_Table(known := np.pad(known, [(0, each) for each in missing])))
        return known

    def _places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The table, and the flat positions of this view's rows and columns in it."""
        assert self.columns is not None
        table = self._table(max(_KINDS * self.rows.max(), self.columns.max()), np.int8)
        first = table.shape[1] * self.lanes[:, None]
        return table, first + _KINDS * self.rows, np.add(first, self.columns.T, order="C")
