"""Rank tied optima with an engine of one objective: each in turn, on the face of the last."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from seculex_batch.batch import pick
from seculex_batch.lp.entries import dense_if_small, largest_entries
from seculex_batch.lp.presolve.screening import without_fixed
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import LOTTERY_SHARE, TIED_LARGEST, TIED_OWN

_INEXACT_TIE = 10.0  # times an inexact engine's tolerance
Engine = Callable[[BatchLP], Solution]


def solve_ranked(lp: BatchLP, engine: Engine, inexactness: float) -> Solution:
    """The duals are those of the first objective."""
    lp, lanes = replace(lp, guess=None), np.arange(lp.lanes)
    best = latest = _solve_priced(lp, engine)
    stages = [(tie_break, False) for tie_break in lp.tie_breaks]
    if lp.lottery is not None:
        # An exact engine sees a faint lottery inside the last objective, which saves a stage.
        last = stages.pop()[0] if stages and not inexactness else np.zeros((len(lp.lower), 1), bool)
        stages.append((last, True))
    face, is_narrowed = lp, False
    for tie_break, draws in stages:
        if not is_narrowed:
            tied, face = _optimal_face(face, latest, inexactness)
            lanes = lanes[tied]
        if not len(lanes):
            break
        objective = pick(tie_break, None, lanes) * 1.0
        if draws and lp.lottery is not None:
            objective = objective + LOTTERY_SHARE * lp.lottery(
                np.arange(len(lp.lower))[:, None], lanes
            )
        objective = objective * (face.upper > face.lower)
        if not (is_narrowed := not objective.any()):
            face = replace(face, objective=objective)
            best, latest = _move_within(face, best, lanes, engine)
    if (
        inexactness
        and lp.objective is not None
        and len(lanes := np.flatnonzero(best.status == Status.OPTIMAL))
    ):
        # An approximate optimum may lie just outside the rows: move it to a point inside.
        best = _move_within(
            replace(lp.take(lanes), objective=None, prices=None), best, lanes, engine
        )[0]
    return best


def _standing(lp: BatchLP, x: np.ndarray) -> Solution:
    duals = np.zeros((len(lp.rows.bound), lp.lanes))
    return Solution.of(x, duals, np.full(lp.lanes, Status.OPTIMAL), no_effort(lp.lanes))


def _solve_priced(lp: BatchLP, engine: Engine) -> Solution:
    """Skip the lanes in which the columns that cost nothing can make room for all the others."""
    if lp.objective is None or lp.equal is not None:
        return engine(lp)
    eases = lp.rows.matrix.T @ np.ones((len(lp.rows.bound), 1)) < 0
    x = np.where((lp.objective > 0) | ((lp.objective == 0) & eases), lp.upper, lp.lower)
    priced = np.flatnonzero((lp.rows.matrix @ x > lp.rows.bound).any(axis=0))
    return (
        _standing(lp, x).merged(priced, engine(lp.take(priced)))
        if len(priced)
        else _standing(lp, x)
    )


def _optimal_face(lp: BatchLP, found: Solution, inexactness: float) -> tuple[np.ndarray, BatchLP]:
    """The lanes that may have other optima, and the constraints that all their optima meet."""
    assert lp.objective is not None
    matrix, size = dense_if_small(lp.rows.matrix.entries), np.abs(lp.objective)
    noise = (TIED_LARGEST + _INEXACT_TIE * inexactness) * size.max(axis=0, initial=0.0)
    reduced = np.abs(lp.objective - matrix.T @ found.duals)
    level, movable = reduced <= TIED_OWN * size + noise, lp.upper > lp.lower
    equal = np.zeros(found.duals.shape, bool) if lp.equal is None else lp.equal
    free, priced = level & movable, (found.duals * largest_entries(matrix) > noise) | equal
    # Each priced row of a vertex pins one free column. An approximate answer is no vertex.
    pinned = 0
    if not inexactness:
        maybe_basic = level & ~movable & (abs(matrix).T @ (1.0 * priced) > 0)
        pinned = np.maximum((priced & ~equal).sum(axis=0) - maybe_basic.sum(axis=0), 0)
    tied = np.flatnonzero((free.sum(axis=0) > pinned) & (found.status == Status.OPTIMAL))
    if not len(tied):
        return tied, lp
    lp, x, free, priced = lp.take(tied), found.x[:, tied], free[:, tied], priced[:, tied]
    activity = matrix @ x
    bound = np.where(priced, activity, np.maximum(lp.rows.bound, activity))
    lower, upper = (np.where(free, side, x) for side in (lp.lower, lp.upper))
    return tied, BatchLP(replace(lp.rows, bound=bound), lower, upper, equal=priced)


def _move_within(
    face: BatchLP, best: Solution, lanes: np.ndarray, engine: Engine
) -> tuple[Solution, Solution]:
    """Move some lanes within a face that holds their point. Also gives the face's own answer."""
    face = replace(face, guess=best.x[:, lanes])
    # A lane whose free columns all miss this objective is already at an optimum of it.
    aims = (
        np.arange(len(lanes))
        if face.objective is None
        else np.flatnonzero(face.objective.any(axis=0))
    )
    own = _standing(face, best.x[:, lanes]).merged(aims, without_fixed(face.take(aims), engine))
    status = np.where(own.status == Status.OPTIMAL, own.status, Status.NOT_CONVERGED)
    moved = best.merged(lanes, own._replace(duals=best.duals[:, lanes], status=status))
    return moved, own
