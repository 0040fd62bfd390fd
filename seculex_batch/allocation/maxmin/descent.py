"""The levels of a water-filling, and the cuts that hold them down."""

from dataclasses import dataclass, replace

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
from seculex_batch.batch import collapse, pick, put
from seculex_batch.lp.operator import Matrix, Operator, submatrix
from seculex_batch.lp.problem import Piece, Ray, Rows
from seculex_batch.tolerances import SECURE


@dataclass(frozen=True)
class Step:
    """A cut, and the level at which it held when the levels came down to it."""

    cut: Cut
    root: Float[np.ndarray, "1 #lane"]
    is_new: bool
    """False for a cut that was met before, or that is made of others."""
    lasts: bool
    proof: Knapsack | None = None

    def take(self, at: np.ndarray) -> "Step":
        if len(at) == len(self.cut.lanes):
            return self
        proof = self.proof and self.proof.take(at)
        return Step(self.cut.take(at), pick(self.root, None, at), self.is_new, self.lasts, proof)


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
        self, rays: list[Ray], lanes: np.ndarray, is_new: bool = True, known: bool = False
    ) -> Bool[np.ndarray, " lane"]:
        """Lower the levels until each ray's cut holds. Says in which lanes any moved."""
        moved = np.zeros(len(self.impossible), bool)
        for ray, widths in zip(rays, self._widths_in([ray.piece for ray in rays]), strict=True):
            cut = cut_of(ray, lanes, self.rows, self.boxes, widths, self.levels, self.inexactness)
            moved[cut.lanes] |= self._lower(cut, is_new, known)
        return moved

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
        unread = [at for at, step in enumerate(self.steps) if step.proof is None]
        witnesses = [
            Witness(step.cut.ray.piece.rows, step.cut.lanes, step.cut.ray.weights, step.root)
            for step in (self.steps[at] for at in unread)
        ]
        proofs = knapsacks(witnesses, self.rows, self.widths, equal)
        for at, proof in zip(unread, proofs, strict=True):
            self.steps[at] = replace(self.steps[at], proof=proof)
        proofs = [step.proof for step in self.steps if step.proof is not None]
        inexactness = np.maximum(margin, self.inexactness)
        blocked = prove_blocked(proofs, self.boxes, self.levels, feasible, inexactness)
        return (self.levels < self.top) & ~blocked

    def rise(self, risen: np.ndarray, may_rise: np.ndarray) -> Float[np.ndarray, "row risen"]:
        """Back to the top, and at once down to the known cuts, so that no LP repeats one.

        Gives the weights of each lane's highest large cut that is tight below all who rose.
        """
        rises, levels = may_rise[:, risen], self.levels[:, risen]
        items, lowest = rises.any(axis=1), np.where(rises, levels, np.inf).min(axis=0)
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
        return face

    def _lower(self, cut: Cut, is_new: bool, known: bool = False) -> Bool[np.ndarray, " #lane"]:
        before = collapse(pick(self.levels, cut.items, cut.lanes))
        after, root = lowered(cut, before, self.inexactness)
        moved = (after < before).any(axis=0)  # now, since `before` may be the levels themselves
        self.impossible[cut.lanes] |= np.isneginf(root[0])
        put(self.levels, cut.items, cut.lanes, after)
        is_small = (cut.ray.weights != 0).sum(axis=0).max() <= 2 or len(self.top) > MANY_ITEMS
        lasts = is_new and (known or is_small) and not is_coupled(cut.ray)
        self.steps.append(Step(cut, root, is_new, lasts))
        return moved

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
