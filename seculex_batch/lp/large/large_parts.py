"""Solve a large part: PDHG finds the basis for a batch of lanes, and pivots mend what is left."""

from contextlib import suppress

import numpy as np

from seculex_batch.lp.large.crash import (
    Program,
    Start,
    cold_start,
    from_estimate,
    from_point,
    from_vertex,
)
from seculex_batch.lp.large.dual_simplex import DualSimplex
from seculex_batch.lp.large.split_matrix import SplitMatrix
from seculex_batch.lp.problem import Outcome, Part
from seculex_batch.lp.warm_start import Vertex
from seculex_batch.status import Status, efforts
from seculex_batch.tolerances import FEASIBLE

_COLUMNS_A_PIVOT = 6000  # an iteration over so many columns takes as long as a pivot
_FEWEST_ESTIMATED = 3  # lanes; PDHG costs as much for one as for a chunk


def solve_large(part: Part, iterations: int, max_pivots: int) -> Outcome:
    """A lane that has been solved before starts from its last vertex, and needs no PDHG."""
    matrix, memory, count = SplitMatrix(part.matrix), part.memory, part.lanes
    lps, unit = _programs(part, matrix)
    play = 1 / np.maximum(matrix.steepest(1 / lps.tolerance[:, :-1].min(axis=0)), 1.0)
    known = [None if memory is None else memory.recall(lane) for lane in range(count)]
    is_shared = part.has_one_objective
    latest = memory.recall(None) if is_shared and memory is not None else None
    unknown = [lane for lane in range(count) if known[lane] is None]
    estimates: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    may_estimate = iterations and not is_shared and len(unknown) > _FEWEST_ESTIMATED

    x, y = lps.lower.copy(), np.zeros(lps.bound.shape)
    status, pivots = np.full(count, Status.NOT_CONVERGED), np.zeros(count, np.int64)
    limit = min(max_pivots, 1000 + 20 * matrix.height)
    for lane in range(count):
        lp = Program(*(values[lane] for values in lps))
        starts = [cold_start(matrix)]
        if lane in estimates:
            starts.insert(0, from_estimate(matrix, lp, *estimates[lane]))
        elif (vertex := known[lane] or (latest if is_shared else None)) is not None:
            starts.insert(0, from_vertex(matrix, vertex))
        elif part.earlier is not None:
            starts.insert(0, from_point(matrix, lp, part.earlier[:, lane]))
        status[lane], pivots[lane], answer = _finish(matrix, lp, play, starts, limit)
        if answer is not None:
            x[lane], y[lane], latest = answer
            if memory is not None:
                memory.keep(lane, latest)
        # The first lane goes without PDHG, and shows whether that would cost less than pivots do.
        worth = iterations * matrix.width / _COLUMNS_A_PIVOT
        if may_estimate and lane == unknown[0] and pivots[lane] > worth:
            estimates = _estimates(matrix, lps, unknown[1:], iterations)
    y = y[:, :-1] * matrix.row_factor * np.where(status == Status.OPTIMAL, unit, 1.0)[:, None]
    spent = iterations * np.isin(np.arange(count), list(estimates))
    return Outcome(x.T.copy(), y.T.copy(), status, efforts(spent, pivots))


def _estimates(
    matrix: SplitMatrix, lps: Program, lanes: list[int], iterations: int
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    from seculex_batch.lp.kernels.estimates import estimate

    x, y = estimate(matrix, Program(*(values[lanes] for values in lps)), iterations)
    return {lane: (x[at], y[at]) for at, lane in enumerate(lanes)}


def _finish(
    matrix: SplitMatrix, lp: Program, play: np.ndarray, starts: list[Start], limit: int
) -> tuple[Status, int, tuple[np.ndarray, np.ndarray, Vertex] | None]:
    """Try the starts in turn. Gives the status, the pivots, and x with duals or a ray."""
    pivots = 0
    for start in starts:
        # A basis that rounding has made singular ends this start, but not the next.
        with (
            suppress(np.linalg.LinAlgError, FloatingPointError),
            np.errstate(divide="raise", invalid="raise", over="raise"),
        ):
            simplex = DualSimplex(matrix, lp, play, start)
            status = simplex.run(limit)
            pivots += simplex.pivots
            if status != Status.NOT_CONVERGED:
                x, y, vertex = simplex.answer()
                if status == Status.INFEASIBLE:
                    y = np.where(lp.equal, simplex.ray, np.maximum(simplex.ray, 0.0))
                return status, pivots, (x, y, vertex)
    return Status.NOT_CONVERGED, pivots, None


def _programs(part: Part, matrix: SplitMatrix) -> tuple[Program, np.ndarray]:
    """Every lane's program, with the lane as the first axis, and each one's unit of cost."""

    def by_lane(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(np.ascontiguousarray(values.T), (part.lanes, len(values)))

    factor, lower, upper = matrix.row_factor[:, None], by_lane(part.lower), by_lane(part.upper)
    by_row = part.bound * factor, FEASIBLE * part.scale * factor, part.equal
    cost = by_lane(part.objective) * (upper > lower)
    unit = np.abs(cost).max(axis=1)
    cost /= np.where(unit > 0, unit, 1.0)[:, None]
    padded = (by_lane(np.pad(values, ((0, 1), (0, 0)))) for values in by_row)
    bound, tolerance, equal = padded
    return Program(bound, tolerance, equal, lower, upper, cost), unit
