"""α-fair widths: maximise Σ weight · width^(1−α) / (1−α), or Σ weight · log(width) if α is 1."""

from dataclasses import dataclass, replace

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.interior_point import Concave, maximise_utility
from seculex_batch.allocation.maxmin.widths import split, width_of
from seculex_batch.allocation.rule import Rule, Share
from seculex_batch.batch import pick
from seculex_batch.errors import require
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.lp.entries import dense
from seculex_batch.lp.presolve.row_generation import generate_rows
from seculex_batch.lp.problem import Piece, Solution, Solver
from seculex_batch.status import Status, first_failure, no_effort, optimal_if
from seculex_batch.tolerances import ALPHA_FAIR_GAP, NO_INTERIOR


@dataclass(frozen=True)
class AlphaFair(Rule):
    """α near 0 favours the total, 1 is proportional fairness, and large α nears max-min."""

    alpha: float = 1.0

    def __post_init__(self) -> None:
        require(
            0.01 <= self.alpha <= 5,
            "allocation.alpha must be from 0.01 to 5; max_total and lexmaxmin are its two limits",
        )

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Share:
        least, count = bounds.guaranteed.reach, limits.bound.shape[1]
        spare = limits.bound - limits.matrix @ least
        # A limit that the guarantees fill leaves no interior: fix whatever it touches.
        full = spare <= NO_INTERIOR * limits.scale
        stuck = limits.matrix.T @ (1.0 * full) > 0
        room = np.where(stuck, 0.0, bounds.contract.reach - least)
        rows = replace(limits, bound=np.where(full, limits.scale, spare))
        utility = Concave(
            self.alpha,
            weight=bounds.weight * bounds.per_kw**self.alpha,
            base=width_of(bounds.guaranteed) + 1e-12,
            room=room,
        )

        def solve_piece(piece: Piece) -> Solution:
            bound, scale = (pick(a, piece.rows, piece.lanes) for a in (rows.bound, rows.scale))
            part = utility.take(piece.columns, piece.lanes)
            x, y = maximise_utility(part, dense(piece.matrix), bound, scale)
            return Solution.of(x, y, np.full(x.shape[1], Status.OPTIMAL), no_effort(x.shape[1]))

        best = generate_rows(rows, room.copy(), solve_piece, copies=2)
        proven = optimal_if(
            _relative_gap(utility, rows, best) <= ALPHA_FAIR_GAP, Status.NOT_CONVERGED
        )
        envelopes = Envelopes.from_reach(least + best.x)
        share = Share(envelopes, first_failure(best.status, proven), no_effort(count))
        return split(limits, bounds, share, solver)


def _relative_gap(utility: Concave, rows: Limits, best: Solution) -> np.ndarray:
    """The certificate: at any prices ≥ 0, each customer's best response bounds the optimum."""
    duals = np.maximum(best.duals, 0.0)
    prices = np.stack(np.split(rows.matrix.rows(best.rows).T @ duals, 2))
    order = prices.argsort(axis=0)
    cheap, costly = np.take_along_axis(prices, order, axis=0)
    cheap_room, costly_room = np.take_along_axis(np.stack(np.split(utility.room, 2)), order, axis=0)

    def wanted(price: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return (utility.weight / price) ** (1 / utility.alpha) - utility.base

    first = np.clip(wanted(cheap), 0.0, cheap_room)
    second = np.clip(wanted(costly) - cheap_room, 0.0, costly_room)
    width, power = utility.width(best.x), 1 - utility.alpha
    worth = utility.slope(width) * width * (cheap_room + costly_room > 0)
    growth = np.log((utility.base + first + second) / width)
    gain = worth * (np.expm1(power * growth) / power if power else growth)
    bound = (duals * rows.bound[best.rows]).sum(axis=0)
    gap = bound + (gain - cheap * first - costly * second).sum(axis=0)
    return gap / np.maximum(worth.sum(axis=0), 1e-300)
