"""Rank tied optima: maximise each further objective over the optimal face of the one before."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seculex_batch.batch import pick
from seculex_batch.lp.operator import largest_entries
from seculex_batch.lp.problem import SMALL_COLUMNS, Lottery, Outcome, Part, Solver
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import LOTTERY_SHARE, TIED_LARGEST, TIED_OWN

_INEXACT_TIE = 10.0  # times an inexact solver's tolerance
_FEW_ROWS, _FEW_LANES = 32, 32


def solve_ranked(
    part: Part,
    tie_breaks: Sequence[np.ndarray],
    lottery: Lottery | None,
    solver: Solver,
) -> Outcome:
    """Solve a part for its objective, then its tie-breaks. The duals are the objective's."""
    rows = len(part.bound)
    worth_a_try = rows == 1 or (rows <= _FEW_ROWS and part.lanes > _few_lanes(part))
    if solver.shortcut is None or not worth_a_try or part.equal.any():
        return _in_stages(part, tie_breaks, lottery, solver)
    later = list(tie_breaks)
    if lottery is not None:
        faint = LOTTERY_SHARE * lottery(np.arange(part.lanes))
        later.append(faint + later.pop() if later else faint)
    outcome = solver.shortcut(part, later)
    if len(rest := np.flatnonzero(outcome.status == Status.NOT_CONVERGED)):
        tie_breaks = [pick(objective, None, rest) for objective in tie_breaks]
        draw = None if lottery is None else lambda tied: lottery(rest[tied])
        outcome.update(rest, _in_stages(part.take(rest), tie_breaks, draw, solver))
    return outcome


def _few_lanes(part: Part) -> int:
    """Fewer are one or two calls of the full kernel, or do not repay compiling a wide one."""
    return _FEW_LANES * (1 if len(part.lower) <= SMALL_COLUMNS else 4)


def _in_stages(
    part: Part, tie_breaks: Sequence[np.ndarray], lottery: Lottery | None, solver: Solver
) -> Outcome:
    first = _solve_priced(part, solver) if part.objective.any() else solver(part)
    lanes, face, latest = np.arange(part.lanes), part, first
    stages: list[tuple[np.ndarray | None, bool]] = [(tie_break, False) for tie_break in tie_breaks]
    if lottery is not None:
        # An exact solver sees a faint lottery inside the last objective, which saves a stage.
        merge = stages and not solver.inexactness
        stages.append((stages.pop()[0] if merge else None, True))
    narrowed = False
    for stage, (tie_break, draws) in enumerate(stages):
        if not narrowed:
            tied, face = _optimal_face(face, latest, solver.inexactness)
            lanes, narrowed = lanes[tied], True
        if not len(lanes):
            break
        objective = 0.0 if tie_break is None else pick(tie_break, None, lanes)
        if draws and lottery is not None:
            objective = objective + LOTTERY_SHARE * lottery(lanes)
        objective = objective * (face.upper > face.lower)
        if objective.any():
            memory = part.memory and part.memory.about(stage).take(lanes=lanes)
            face = replace(face, objective=objective.astype(float, copy=False), memory=memory)
            narrowed = False
            latest = _solve_face(face, first, lanes, solver)
    if solver.inexactness and part.objective.any():
        _make_feasible(part, first, solver)
    return first


def _solve_priced(part: Part, solver: Solver) -> Outcome:
    """Skip the lanes in which the columns that cost nothing can make room for all the others."""
    eases = (part.matrix.sum(axis=0) < 0)[:, None]
    x = np.where((part.objective > 0) | ((part.objective == 0) & eases), part.upper, part.lower)
    priced = np.flatnonzero(((part.matrix @ x > part.bound) | part.equal).any(axis=0))
    if len(priced) == part.lanes:
        return solver(part)
    status = np.full(part.lanes, Status.OPTIMAL)
    outcome = Outcome(x, np.zeros((len(part.bound), part.lanes)), status, no_effort(part.lanes))
    if len(priced):
        outcome.update(priced, solver(part.take(priced)))
    return outcome


def _optimal_face(part: Part, outcome: Outcome, inexactness: float) -> tuple[np.ndarray, Part]:
    """The lanes that may have other optima, and the constraints that all their optima meet."""
    size = np.abs(part.objective)
    noise = (TIED_LARGEST + _INEXACT_TIE * inexactness) * size.max(axis=0, initial=0.0)
    reduced = np.abs(part.objective - part.matrix.T @ outcome.y)
    level, movable = reduced <= TIED_OWN * size + noise, part.upper > part.lower
    free = level & movable
    priced = (outcome.y * largest_entries(part.matrix) > noise) | part.equal
    # Each priced row of a vertex pins one free column. An approximate answer is no vertex.
    pinned = 0
    if not inexactness:
        maybe_basic = level & ~movable & (abs(part.matrix).T @ (1.0 * priced) > 0)
        pinned = np.maximum((priced & ~part.equal).sum(axis=0) - maybe_basic.sum(axis=0), 0)
    tied = np.flatnonzero((free.sum(axis=0) > pinned) & (outcome.status == Status.OPTIMAL))
    part, x = part.take(tied), _lanes_of(outcome.x, tied)
    free, priced, activity = _lanes_of(free, tied), _lanes_of(priced, tied), part.matrix @ x
    if not len(tied):
        return tied, part
    return tied, replace(
        part,
        lower=np.where(free, part.lower, x),
        upper=np.where(free, part.upper, x),
        bound=np.where(priced, activity, np.maximum(part.bound, activity)),
        equal=priced,
        is_face=True,
        prices=np.zeros((len(activity), 1)),
    )


def _lanes_of(values: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    return values if len(lanes) == values.shape[1] else values.take(lanes, axis=1)


def _solve_face(face: Part, first: Outcome, lanes: np.ndarray, solver: Solver) -> Outcome:
    """Move some lanes of `first` within a face that is known to hold their current point."""
    outcome = Outcome(
        _lanes_of(first.x, lanes).copy(),
        np.zeros((len(face.bound), len(lanes))),
        np.full(len(lanes), Status.OPTIMAL),
        no_effort(len(lanes)),
    )
    # A lane whose free columns all miss this objective is already at an optimum of it.
    aims = np.broadcast_to(face.objective.any(axis=0) | (not face.objective.any()), len(lanes))
    start = outcome.x[:, aims] if solver.inexactness else None
    outcome.update(np.flatnonzero(aims), solver(face.take(np.flatnonzero(aims)), start))
    first.x[:, lanes] = outcome.x
    first.effort[:, lanes] += outcome.effort
    first.status[lanes[outcome.status != Status.OPTIMAL]] = Status.NOT_CONVERGED
    return outcome


def _make_feasible(part: Part, first: Outcome, solver: Solver) -> None:
    """An approximate optimum may lie just outside the rows: move it to a point inside."""
    lanes = np.flatnonzero(first.status == Status.OPTIMAL)
    if len(lanes):
        _solve_face(part.take(lanes).feasibility(), first, lanes, solver)
