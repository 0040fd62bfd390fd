"""The most total width, whoever gets it."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.allocation.maxmin.water_filling import water_fill
from seculex_batch.allocation.rule import Rule, Share
from seculex_batch.batch import pick
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.lp.certificate import duality_gap, is_optimal
from seculex_batch.lp.entries import largest_entries
from seculex_batch.lp.problem import BatchLP, Solution, Solver
from seculex_batch.lp.rescue import with_rescue
from seculex_batch.lp.solve import solve
from seculex_batch.status import Status, first_failure, optimal_if
from seculex_batch.tolerances import ZERO_PRICE

_SAMPLED, _FEWEST_TO_SAMPLE = 16, 128


@dataclass(frozen=True)
class MaxTotal(Rule):
    """Many allocations reach that total. This is the one whose limits are max-min fair."""

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Share:
        lp, best = _most(limits, bounds, np.ones((2 * limits.channels, 1)), solver)

        # Every optimum keeps the priced rows tight, and the columns with a reduced cost in place.
        noise, rows = ZERO_PRICE + 10 * solver.inexactness, limits.matrix.rows(best.rows)
        free = np.abs(1.0 - rows.T @ best.duals) <= noise
        equal, used = np.zeros(limits.bound.shape, bool), limits.matrix @ best.x
        equal[best.rows] = best.duals * largest_entries(rows) > noise
        face = replace(limits, bound=np.where(equal, used, np.maximum(limits.bound, used)))
        floor, ceiling = (np.where(free, side, best.x) for side in (lp.lower, lp.upper))
        top = water_fill(
            face, ParametricBoxes.rising(floor, ceiling, bounds.reach_per_kw), solver, equal=equal
        )

        proven = _is_optimal(lp, best._replace(x=top.x), solver) & (top.status == Status.OPTIMAL)
        status = optimal_if(proven, Status.NOT_CONVERGED)
        return Share(Envelopes.from_reach(top.x), status, best.effort + top.effort)


@dataclass(frozen=True)
class TotalWidth:
    kw: Float[np.ndarray, " product"]
    """NaN unless it is certified."""
    status: Int[np.ndarray, " product"]
    effort: Int[np.ndarray, "effort product"]


def largest_total_width(
    limits: Limits, bounds: Bounds, counted: np.ndarray, solver: Solver
) -> TotalWidth:
    """The most width that the counted channels can have together."""
    objective = np.tile(counted, 2)[:, None] * 1.0

    def compute(by: Solver, products: np.ndarray) -> TotalWidth:
        own = limits.take(products).over(len(products))
        lp, best = _most(own, bounds.take(products), objective, by)
        proven, total = _is_optimal(lp, best, by), (objective * best.x).sum(axis=0)
        status = first_failure(best.status, optimal_if(proven, Status.NOT_CONVERGED))
        return TotalWidth(np.where(proven, total, np.nan), status, best.effort)

    return with_rescue(compute, solver, limits.bound.shape[1])


def _most(
    limits: Limits, bounds: Bounds, objective: np.ndarray, solver: Solver
) -> tuple[BatchLP, Solution]:
    shape, least = (len(objective), limits.bound.shape[1]), bounds.guaranteed.reach
    most = np.where(objective > 0, bounds.contract.reach, least)
    lp = BatchLP(limits, np.broadcast_to(least, shape), np.broadcast_to(most, shape), objective)
    if shape[1] >= _FEWEST_TO_SAMPLE and not limits.nests.all():
        # Products differ only in their bounds, so a few show which rows matter to all.
        sampled = np.linspace(0, shape[1] - 1, _SAMPLED).astype(int)
        likely = np.zeros(len(limits.bound), bool)
        lower, upper = (pick(side, None, sampled) for side in (lp.lower, lp.upper))
        likely[solve(BatchLP(limits.take(sampled), lower, upper, objective), solver).rows] = True
        lp = replace(lp, likely=likely, at_once=True)
    return lp, solve(lp, solver)


def _is_optimal(lp: BatchLP, solution: Solution, solver: Solver) -> np.ndarray:
    return is_optimal(lp, solution, duality_gap(lp, solution), solver.inexactness)
