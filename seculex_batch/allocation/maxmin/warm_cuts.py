"""The cuts that ended up tight, as a warm start for other lanes and for the next bounds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.allocation.maxmin.cuts import MANY_ITEMS, Cut, is_coupled
from seculex_batch.allocation.maxmin.streets import Street
from seculex_batch.batch import first_equal, pick, rank_within
from seculex_batch.lp.entries import submatrix, touched
from seculex_batch.lp.problem import Piece, Ray, Rows
from seculex_batch.lp.warm_start import Memory

_MOST_SHARED = 64  # cuts among few items; with more, each lane keeps only its own


class Kept(NamedTuple):
    """A cut by the numbers that the rows' memory gives to rows and lanes."""

    level: float
    rows: Int[np.ndarray, " row"]
    weights: Float[np.ndarray, " row #lane"]
    lanes: Int[np.ndarray, " lane"] | None
    """None for a cut that is tried in every lane."""


class Known(NamedTuple):
    rays: list[Ray]
    """The lowest level first."""
    likely: Bool[np.ndarray, " row"]
    streets: list[Street]
    has_streets: Bool[np.ndarray, " lane"]
    agreed: bool = False
    """Whether lanes mostly had the same cuts, so that those will do for most others."""


class _Note(NamedTuple):
    """`Known`, by the numbers of the rows' memory."""

    cuts: list[Kept]
    lanes: Int[np.ndarray, " lane"]
    likely: Int[np.ndarray, " kept"]
    streets: list[Street]
    has_streets: Bool[np.ndarray, " lane"]
    agreed: bool

    def for_others(self, distance: Float[np.ndarray, "own other"]) -> "_Note":
        nearest, cuts = distance[self.lanes].argmin(axis=0), []
        for cut in self.cuts:
            if cut.lanes is None:
                cuts.append(cut)
            elif len(lanes := np.flatnonzero(np.isin(self.lanes[nearest], cut.lanes))):
                weights = cut.weights[:, cut.lanes.searchsorted(self.lanes[nearest[lanes]])]
                cuts.append(cut._replace(weights=weights, lanes=lanes))
        lanes = np.arange(len(nearest))
        return self._replace(cuts=cuts, lanes=lanes, has_streets=self.has_streets[nearest])


def keep_cuts(
    rows: Rows, cuts: list[Cut], levels: np.ndarray, optimal: np.ndarray, known: Known
) -> None:
    """Note the cuts that are tight in an optimal lane, and all of `known` but its rays."""
    assert rows.memory is not None
    memory, shared = rows.memory, dict[bytes, Kept]()
    small, large = list[tuple[Cut, np.ndarray]](), list[tuple[Cut, np.ndarray]]()
    for cut in cuts:
        if len(tight := np.flatnonzero(cut.is_tight(levels)[0] & optimal[cut.lanes])):
            cut = cut.take(tight)
            (large if is_coupled(cut.ray) else small).append((cut, _level(cut, levels)))
    for cut, level in small:
        weights = cut.ray.weights / cut.ray.weights.max(axis=0)
        rounded = weights.astype(np.float32)
        for at in np.unique(first_equal([rounded], weights.shape[1])):
            used = np.flatnonzero(weights[:, at])
            own = memory.rows[cut.ray.piece.rows[used]]
            found = Kept(level[at], own, weights[used, at, None], None)
            shared.setdefault(own.tobytes() + rounded[used, at].tobytes(), found)
    if large:
        memory.mark_coupled(np.flatnonzero(known.likely))
    agreed = not large and sum(len(cut.lanes) for cut, _ in small) >= 2 * len(shared)
    if len(shared) > _MOST_SHARED and len(levels) <= MANY_ITEMS:
        shared, large, agreed = {}, large + small, False
    kept = sorted([*shared.values(), *_by_rank(large, memory)], key=lambda each: each.level)
    streets = [Street(memory.rows[own], weights) for own, weights in known.streets]
    likely = memory.rows[known.likely]
    memory.about("cuts").write(
        _Note(kept, memory.lanes, likely, streets, known.has_streets, agreed)
    )


def _by_rank(cuts: list[tuple[Cut, np.ndarray]], memory: Memory) -> list[Kept]:
    """Every lane's lowest cut as one, then every lane's second, and so on."""
    if not cuts:
        return []
    rows = np.unique(np.concatenate([cut.ray.piece.rows for cut, _ in cuts]))
    lanes = np.concatenate([cut.lanes for cut, _ in cuts])
    level, weights = np.concatenate([level for _, level in cuts]), np.zeros((len(rows), len(lanes)))
    for (cut, _), end in zip(cuts, np.cumsum([len(cut.lanes) for cut, _ in cuts]), strict=True):
        weights[rows.searchsorted(cut.ray.piece.rows), end - len(cut.lanes) : end] = cut.ray.weights
    order = np.lexsort((level, lanes))
    rank, found, lowest = rank_within(lanes[order]), [], -np.inf
    for own in (order[rank == each] for each in range(rank.max() + 1)):
        used, lowest = weights[:, own].any(axis=1), max(lowest, np.median(level[own]))
        layer = weights[np.ix_(used, own)] / weights[:, own].max(axis=0)
        found.append(Kept(lowest, memory.rows[rows[used]], layer, memory.lanes[lanes[own]]))
    return found


def recalled_cuts(rows: Rows) -> Known:
    """A lane that has been solved before gets its own large cuts, and another its neighbour's."""
    assert rows.memory is not None
    memory, note = rows.memory, rows.memory.about("cuts").note
    if note is None:
        return Known([], np.zeros(len(memory.rows), bool), [], np.zeros(len(memory.lanes), bool))
    # A row that can no longer be reached has been left out since, and its cuts with it.
    here = set(memory.rows.tolist())
    kept, streets = (
        [cut for cut in cuts if here.issuperset(cut.rows.tolist())]
        for cuts in (note.cuts, note.streets)
    )
    nearest = np.abs(note.lanes[:, None] - memory.lanes).argmin(axis=0)
    return Known(
        _rays(rows, kept, note.lanes[nearest]) if kept else [],
        np.isin(memory.rows, note.likely),
        [Street(memory.rows.searchsorted(own), weights) for own, weights in streets],
        note.has_streets[nearest],
        note.agreed and bool(kept),
    )


def _rays(rows: Rows, kept: list[Kept], nearest: np.ndarray) -> list[Ray]:
    """`nearest` is the lane whose large cuts each lane gets."""
    assert rows.memory is not None
    memory, rays = rows.memory, []
    numbers = np.unique(np.concatenate([cut.rows for cut in kept]))
    present, every_lane = memory.rows.searchsorted(numbers), np.arange(len(nearest))
    entries = rows.matrix.block(present)

    def piece_of(own: np.ndarray) -> Piece:
        items = touched(entries, at := numbers.searchsorted(own))
        return Piece(present[at], items, every_lane, submatrix(entries, at, items))

    if large := [cut.rows for cut in kept if cut.lanes is not None]:
        shared = piece_of(shared_rows := np.unique(np.concatenate(large)))
    for _, own, weights, products in kept:
        if products is None:
            rays.append(Ray(piece_of(own), weights))
        elif len(lanes := np.flatnonzero(np.isin(nearest, products))):
            spread = np.zeros((len(shared_rows), len(lanes)))
            spread[shared_rows.searchsorted(own)] = weights[
                :, products.searchsorted(nearest[lanes])
            ]
            rays.append(Ray(shared._replace(lanes=lanes), spread))
    return rays


def _level(cut: Cut, levels: np.ndarray) -> Float[np.ndarray, " lane"]:
    """The highest level among those who weigh on the cut."""
    weighs = (cut.price != 0) | (cut.width_price != 0)
    return np.where(weighs, pick(levels, cut.items, cut.lanes), -1e300).max(axis=0)
