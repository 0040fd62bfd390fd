"""The levels of a water-filling, and the cuts that hold them down."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.allocation.maxmin.cuts import MANY_ITEMS, Cut, cut_of, is_coupled, lowered
from seculex_batch.allocation.maxmin.fairness_certificate import (
    Knapsack,
    Witness,
    knapsacks,
    prove_blocked,
)
from seculex_batch.allocation.maxmin.street_certificate import Base, Times
from seculex_batch.allocation.maxmin.streets import Street, lifted
from seculex_batch.batch import collapse, pick, put
from seculex_batch.lp.entries import Matrix, submatrix
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import Piece, Ray, Rows
from seculex_batch.tolerances import SECURE


@dataclass(frozen=True)
class Step:
    """A cut, and the level at which it held when the levels came down to it."""

    cut: Cut
    root: Float[np.ndarray, "1 #lane"]
    is_new: bool
    """False for a cut that was met before, or that is made of others."""
    lasts: bool = False
    """Whether it stays though it has slack."""
    proof: Knapsack | None = None
    on_top_of: tuple[Base, Times] | None = None
    """For a street's cut, what must be added to its ray."""

    @property
    def witness(self) -> Witness:
        return Witness(self.cut.ray.piece.rows, self.cut.lanes, self.cut.ray.weights, self.root)

    def take(self, at: np.ndarray) -> "Step":
        if len(at) == len(self.cut.lanes):
            return self
        return replace(
            self,
            cut=self.cut.take(at),
            root=pick(self.root, None, at),
            proof=self.proof and self.proof.take(at),
            on_top_of=self.on_top_of and (self.on_top_of[0], self.on_top_of[1][:, at]),
        )


class Descent:
    def __init__(
        self, rows: Rows, boxes: ParametricBoxes, widths: Operator | None, inexactness: float
    ) -> None:
        self.rows, self.boxes, self.widths, self.inexactness = rows, boxes, widths, inexactness
        self.top = np.broadcast_to(boxes.end, (len(boxes.floor), rows.bound.shape[1]))
        self.levels, self.steps = self.top.copy(), list[Step]()
        self.impossible = np.zeros(self.top.shape[1], bool)
        """Where a cut fails even at the lowest levels."""

    def meet(
        self, rays: Sequence[Ray], lanes: np.ndarray, known: bool
    ) -> Bool[np.ndarray, " lane"]:
        """Lower the levels until each ray's cut holds. Says in which lanes any moved."""
        moved = np.zeros(len(self.impossible), bool)
        for ray, widths in zip(rays, self._widths_in([ray.piece for ray in rays]), strict=True):
            cut = cut_of(ray, lanes, self.rows, self.boxes, widths, self.levels, self.inexactness)
            is_small = (ray.weights != 0).sum(axis=0).max() <= 2 or len(self.top) > MANY_ITEMS
            lasts = (known or is_small) and not is_coupled(cut.ray)
            moved[cut.lanes] |= self._lower(cut, is_new=True, lasts=lasts)
        return moved

    def meet_streets(self, streets: list[Street], base: Base) -> dict[bytes, np.ndarray]:
        """Lower the levels to the streets' cuts. Gives the lanes that violated each."""
        small, violated = lifted(streets, base), {}
        for (witness, times), own in zip(
            small, base.plus(small, self.boxes, self.levels), strict=True
        ):
            entries = np.zeros((0, 0))  # the cut is multiplied out already
            ray = Ray(Piece(witness.rows, own.items, own.lanes, entries), witness.weights)
            cut = Cut(ray, own.lanes, self.boxes.take(own.items, own.lanes), *own[2:-1])
            if len(at := np.flatnonzero(cut.is_violated(self.levels))):
                self._lower(cut.take(at), is_new=False, on_top_of=(base, times[:, at]))
                violated[Street(witness.rows, witness.weights[:, 0]).key] = own.lanes[at]
        return violated

    def start_again(self, lanes: np.ndarray) -> None:
        self.levels[:, lanes] = self.top[:, lanes]
        others = [np.flatnonzero(~np.isin(step.cut.lanes, lanes)) for step in self.steps]
        self.steps = [step.take(at) for step, at in zip(self.steps, others, strict=True) if len(at)]

    def hold_back(self, lanes: Bool[np.ndarray, " lane"]) -> None:
        """Whoever a large cut pins starts at its level, and so does not blur the search for it."""
        for step in self.steps if lanes.any() else ():
            if is_coupled((cut := step.cut).ray):
                levels = pick(self.levels, cut.items, cut.lanes)
                lowest = np.minimum(levels, np.maximum(step.root, cut.boxes.start))
                waits = (cut.price != 0) & lanes[cut.lanes]
                put(self.levels, cut.items, cut.lanes, np.where(waits, lowest, levels))

    def may_rise(
        self, feasible: np.ndarray, equal: np.ndarray | None, margin: np.ndarray
    ) -> Bool[np.ndarray, "item lane"]:
        """Who is neither at the top nor proven to be blocked, in the feasible lanes."""
        if not self.inexactness:
            self._forget_slack_cuts(feasible)
        unread = [at for at, step in enumerate(self.steps) if not (step.proof or step.on_top_of)]
        witnesses = [self.steps[at].witness for at in unread]
        proofs = knapsacks(witnesses, self.rows, self.widths, equal)
        for at, proof in zip(unread, proofs, strict=True):
            self.steps[at] = replace(self.steps[at], proof=proof)
        proofs, streets = [step.proof for step in self.steps if step.proof], defaultdict(list)
        for step in self.steps:
            if step.on_top_of and np.isin(step.cut.lanes, feasible).any():
                streets[step.on_top_of[0]].append((step.witness, step.on_top_of[1]))
        for base, small in streets.items():
            proofs += base.plus(small, self.boxes, self.levels)
        inexactness = np.maximum(margin, self.inexactness)
        blocked = prove_blocked(proofs, self.boxes, self.levels, feasible, inexactness)
        return (self.levels < self.top) & ~blocked

    def rise(self, risen: np.ndarray, may_rise: np.ndarray) -> Witness | None:
        """Back to the top, and at once down to the known cuts, so that no LP repeats one.

        Gives the highest large cut that is tight below all who rose, for the lanes that have one.
        """
        rises, levels = may_rise[:, risen], self.levels[:, risen]
        items, lowest = np.asarray(rises.any(axis=1)), np.where(rises, levels, np.inf).min(axis=0)
        highest, face = np.full(len(risen), -np.inf), np.zeros((len(self.rows.bound), len(risen)))
        again, has_risen = [], np.bincount(risen, minlength=len(self.impossible)) > 0
        for step in () if self.inexactness else self.steps:
            if not items[step.cut.items].any() or not has_risen[step.cut.lanes].any():
                continue
            step = step.take(np.flatnonzero(has_risen[step.cut.lanes]))
            cut, root = step.cut, np.broadcast_to(step.root[0], len(step.cut.lanes))
            if step.is_new:
                again.append((np.median(root), cut))
            if step.is_new and is_coupled(cut.ray):
                own = risen.searchsorted(cut.lanes)
                at = np.flatnonzero((highest[own] < root) & (root <= lowest[own]))
                highest[own[at]], face[:, own[at]] = root[at], 0.0
                if len(at):
                    put(face, cut.ray.piece.rows, own[at], pick(cut.ray.weights, None, at))
        self.levels[:, risen] = np.where(rises, self.top[:, risen], levels)
        for _, cut in sorted(again, key=lambda pair: pair[0]):
            if len(own := np.flatnonzero(cut.is_violated(self.levels))):
                self._lower(cut.take(own), is_new=False)
        if not len(at := np.flatnonzero(np.isfinite(highest))):
            return None
        rows = np.flatnonzero(face.any(axis=1))
        return Witness(rows, risen[at], face[np.ix_(rows, at)], highest[None, at])

    def _lower(self, cut: Cut, **kind: Any) -> Bool[np.ndarray, " #lane"]:
        before = collapse(pick(self.levels, cut.items, cut.lanes))
        after, root = lowered(cut, before, self.inexactness)
        moved = (after < before).any(axis=0)  # now, since `before` may be the levels themselves
        # A street's cut takes the levels outside it as they are, so it proves no such thing.
        self.impossible[cut.lanes] |= np.isneginf(root[0]) & ("on_top_of" not in kind)
        put(self.levels, cut.items, cut.lanes, after)
        self.steps.append(Step(cut, root, **kind))
        return np.asarray(moved)

    def _forget_slack_cuts(self, feasible: np.ndarray) -> None:
        """A cut with slack at feasible levels was only a step on the way to a tight one.

        Those stay that the next to rise will meet again: the small ones, and a warm start's.
        """
        kept, is_feasible = [], np.bincount(feasible, minlength=len(self.impossible)) > 0
        for step in self.steps:
            stays = ~is_feasible[step.cut.lanes] | step.lasts
            if len(own := np.flatnonzero(~stays)):
                stays[own] = step.cut.take(own).is_tight(self.levels, SECURE)[0]
            if stays.any():
                kept.append(step.take(np.flatnonzero(stays)))
        self.steps = kept

    def _widths_in(self, pieces: list[Piece]) -> list[Matrix | None]:
        if self.widths is None or not pieces:
            return [None] * len(pieces)
        rows = np.unique(np.concatenate([piece.rows for piece in pieces]))
        entries = self.widths.block(rows)
        # Large cuts share their piece.
        distinct = {id(piece.rows): piece for piece in pieces}.items()
        found = {k: submatrix(entries, rows.searchsorted(a.rows), a.columns) for k, a in distinct}
        return [found[id(piece.rows)] for piece in pieces]
