"""The JAX engine: PDHG finds the rows that have a price, and a short finish makes the answer exact.

This is the host's side. It pads a part to one of a few shapes, and runs a kernel on its lanes:

- for a linear program, PDHG and then pivots to the vertex that ranks first (`crossover`);
- for the nearest point to a centre, PDHG and then Newton's method on the prices (`newton`);
- under `solver.crossover=false`, PDHG alone to a tolerance (`iteration`).

A lane that has more priced rows than the finish has slots, or whose prices rounding has spoilt,
goes round again from where it ended.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Int

from seculex_batch.batch import pick
from seculex_batch.compiled.kernels import Stacked, grow, lanes_for
from seculex_batch.lp.pdhg.crossover import OUTGROWN, pdhg_and_crossover
from seculex_batch.lp.pdhg.iteration import pdhg_alone
from seculex_batch.lp.pdhg.matrices import Padded
from seculex_batch.lp.pdhg.newton import pdhg_and_newton
from seculex_batch.lp.presolve.screening import box_optimum
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.lp.warm_start import BASIC, MANY_ROWS, Vertices
from seculex_batch.status import Status, efforts, no_effort, optimal_if
from seculex_batch.tolerances import FEASIBLE, ROW_TIGHT

_STEPS, _LARGE_STEPS = 2, 16  # times `warm_up`
_FEW_SLOTS, _MANY_SLOTS = 12, 128
_TILE = 128  # the most lanes, on a CPU
_FRESH_STARTS = 2
_FIRST_ROUND = 256  # iterations of PDHG alone, before the unfinished lanes are first regrouped


def solve_part(lp: BatchLP, warm_up: int, max_pivots: int) -> Solution:
    """The vertex that is best by the objective, then by each tie-break, then by the lottery."""
    padded = _padded(lp)
    known = _known_vertices(lp) if padded.height > MANY_ROWS else None
    slots, limit = _slots(padded), min(max_pivots, 1000 + 20 * len(lp.rows.bound))
    solution, basic = _cross_over(padded, lp, known, slots, _steps(padded, warm_up), limit)

    fresh_starts = _FRESH_STARTS
    while len(lanes := np.flatnonzero(solution.status < 0)):
        if (solution.status == OUTGROWN).any():
            slots = _slots(padded, slots + 1)
        elif (fresh_starts := fresh_starts - 1) < 0:
            # The certificate has the last word.
            is_finite = np.isfinite(solution.x[:, lanes]).all(axis=0)
            solution.status[lanes] = optimal_if(is_finite, Status.NOT_CONVERGED)
            break
        own = lp.take(lanes)
        ended = _vertices(padded, own, solution.x[:, lanes], basic[:, lanes])
        later, basic[:, lanes] = _cross_over(padded, own, ended, slots, 0, limit)
        solution = solution.merged(lanes, later)
    if known and lp.rows.memory is not None:
        ended = _vertices(padded, lp, solution.x, basic)
        lp.rows.memory.about(0).keep(ended, np.arange(lp.lanes))
    return solution


def project_part(lp: BatchLP, spread: np.ndarray, warm_up: int, max_steps: int) -> Solution:
    """The point nearest to `lp.guess`, in the distance Σ (x − guess)² / spread."""
    padded = _padded(lp)
    slots = _slots(padded)
    solution = _newton(padded, lp, spread, slots, _steps(padded, warm_up), max_steps)
    while len(lanes := np.flatnonzero(solution.status == OUTGROWN)):
        own, slots = replace(lp, prices=solution.duals).take(lanes), _slots(padded, slots + 1)
        later = _newton(padded, own, pick(spread, None, lanes), slots, 0, max_steps)
        solution = solution.merged(lanes, later)
    return solution


def solve_alone(lp: BatchLP, tolerance: float, limit: int) -> Solution:
    """Rounds of growing length, so that the slowest lanes do not hold up the others."""
    padded, (height, width) = _padded(lp), lp.rows.matrix.shape
    x = 0.5 * (lp.lower + lp.upper) if lp.guess is None else lp.guess
    y = np.zeros((height, lp.lanes)) + (0.0 if lp.prices is None else lp.prices)
    solution = Solution.of(x, y, np.full(lp.lanes, Status.NOT_CONVERGED), no_effort(lp.lanes))
    lanes, spent, factor = np.arange(lp.lanes), 0, padded.factor
    while len(lanes) and spent < limit:
        own, count = lp.take(lanes), min(max(_FIRST_ROUND, 3 * spent), limit - spent)
        # Rounding hides the ray of a barely infeasible search, so a slow one settles for less.
        room = tolerance if spent and lp.guess is None else 0.0
        bound, scale = own.rows.bound * factor, own.rows.scale * factor
        by_row = bound, scale, own.equal, solution.duals[:, lanes] / factor
        by_column = own.lower, own.upper, own.objective, solution.x[:, lanes]
        x, y, (status, iterations) = pdhg_alone.over_lanes(
            (padded.matrix, np.float64(tolerance), np.float64(room), np.int64(count)),
            (Stacked(by_row, padded.height), Stacked(by_column, padded.width)),
            # A tile runs until its slowest lane is done, so only a long batch gets large ones.
            lanes_for(padded.width, 64 if len(lanes) > _TILE else 16),
            (width, height, None),
        )
        later = Solution.of(x, y * factor, status, efforts(iterations, 0))
        solution = solution.merged(lanes, later)
        spent, lanes = spent + count, lanes[status == Status.NOT_CONVERGED]
    return solution


def _padded(lp: BatchLP) -> Padded:
    """Lanes are numbered in the whole batch, whose length decides how closely a shape fits."""
    memory, is_few = lp.rows.memory, lp.lanes <= 2 * _TILE
    return Padded.of(
        lp.rows.matrix.entries, lp.lanes if is_few or not memory else memory.lanes.max() + 1
    )


def _steps(padded: Padded, warm_up: int) -> int:
    return warm_up * (_STEPS if len(padded.counts) <= MANY_ROWS else _LARGE_STEPS)


def _slots(padded: Padded, least: int = 0) -> int:
    """The most rows that may have a price in one lane."""
    if least <= _FEW_SLOTS and padded.height <= MANY_ROWS:
        return min(_FEW_SLOTS, padded.height)
    return min(grow(32 if padded.height < _MANY_SLOTS else _MANY_SLOTS, 2, least), padded.height)


def _tile(padded: Padded, slots: int) -> int:
    """One large lane fills a CPU's cache by itself, and then no lane waits for another."""
    if slots < _MANY_SLOTS:
        return lanes_for(padded.width, _TILE)
    return lanes_for(slots * padded.height, most_on_cpu=1)


def _known_vertices(lp: BatchLP) -> Vertices:
    """Each lane's last vertex; or else its guess, if that is the optimum under fewer rows."""
    (rows, columns), every_lane = lp.rows.matrix.shape, np.arange(lp.lanes)
    known = Vertices(np.zeros((lp.lanes, rows), bool), np.zeros((lp.lanes, columns), np.int8))
    if lp.guess is not None and lp.objective is not None:
        is_inside = (lp.guess > lp.lower) & (lp.guess < lp.upper)
        is_full = np.abs(lp.rows.matrix @ lp.guess - lp.rows.bound) <= ROW_TIGHT * lp.rows.scale
        place = np.where(is_inside, BASIC, np.where(lp.guess > lp.lower, 1, -1))
        known.put(every_lane, Vertices(is_full.T, (place * is_inside.any(axis=0)).T))
    if lp.rows.memory is not None:
        lp.rows.memory.about(0).recall(known, every_lane)
    return known


def _cross_over(
    padded: Padded, lp: BatchLP, known: Vertices | None, slots: int, steps: int, limit: int
) -> tuple[Solution, Int[np.ndarray, "position lane"]]:
    """Also gives the basic variables. Without `known` vertices, pivots start from no basis."""
    (rows, columns), entries = lp.rows.matrix.shape, padded.entries
    bound, tolerance = lp.rows.bound * padded.factor, FEASIBLE * lp.rows.scale * padded.factor
    play_and_share, first_slack = np.ones(padded.width), padded.width - padded.height
    play_and_share[:columns] /= np.maximum(abs(entries).T @ (1 / tolerance.min(axis=1)), 1.0)
    play_and_share[first_slack:][:rows] = np.maximum(padded.counts, 1) / columns

    second, third = (*lp.tie_breaks, None, None)[: max(len(lp.tie_breaks), 2)]
    if lp.lottery is None:  # unequal numbers keep the pivots from cycling on ties
        lottery = (np.arange(1.0, columns + 1) ** 1.5 * 5**0.5 % 1)[:, None]
    else:
        lottery = lp.lottery(np.arange(columns)[:, None], np.arange(lp.lanes))
    guess = box_optimum(lp) if lp.objective is None else lp.guess
    by_row = bound, tolerance, lp.equal, known and known.held.T
    by_column = lp.lower, lp.upper, lp.objective, second, third, lottery, guess
    tile, order = _tile(padded, slots), None
    if 1 < tile < lp.lanes / 2:
        # A tile runs until its slowest lane is done, and most violated rows take a pivot.
        violated = (entries @ box_optimum(lp) > bound).sum(axis=0, dtype=np.int16)
        order = np.argsort(violated, kind="stable")
    is_ranked = bool(lp.tie_breaks or lp.lottery)
    x, y, basic, (status, *effort) = pdhg_and_crossover.over_lanes(
        (padded.matrix, play_and_share, np.array([steps, limit, is_ranked], np.int32)),
        (
            Stacked(by_row, padded.height),
            Stacked((*by_column, known.place.T) if known else by_column, padded.width),
        ),
        tile,
        (columns, rows, None, None),
        order,
        slots=slots,
    )
    return Solution.of(x, y * padded.factor, status, efforts(*effort)), basic + first_slack


def _vertices(padded: Padded, lp: BatchLP, x: np.ndarray, basic: np.ndarray) -> Vertices:
    is_basic, (rows, columns) = np.zeros((lp.lanes, padded.width), bool), lp.rows.matrix.shape
    np.put_along_axis(is_basic, basic.T, True, axis=1)
    side = np.where(2 * x > lp.lower + lp.upper, 1, -1).T
    place = (side * np.where(is_basic[:, :columns], BASIC, 1)).astype(np.int8)
    return Vertices(~is_basic[:, -padded.height :][:, :rows], place)


def _newton(
    padded: Padded, lp: BatchLP, spread: np.ndarray, slots: int, steps: int, limit: int
) -> Solution:
    assert lp.prices is not None
    factor = padded.factor
    by_row = lp.rows.bound * factor, lp.rows.scale * factor, lp.prices / factor
    x, y, (status, iterations) = pdhg_and_newton.over_lanes(
        (padded.matrix, np.array([steps, limit], np.int32)),
        (
            Stacked(by_row, padded.height),
            Stacked((lp.lower, lp.upper, lp.guess, spread), padded.width),
        ),
        _tile(padded, slots),
        (*lp.rows.matrix.shape[::-1], None),
        slots=slots,
    )
    return Solution.of(x, y * factor, status, efforts(iterations, 0))
