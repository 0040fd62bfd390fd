"""Move the bounds of linear limits until what is proposed on them truly fits, and nearly fills."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.batch import pick, rows_with
from seculex_batch.grid.limits import Envelopes, Limits, worst
from seculex_batch.grid.model import Checked, Grid, P
from seculex_batch.grid.tightening.proposals import finished, superseded
from seculex_batch.lp.warm_start import Memory
from seculex_batch.status import Status
from seculex_batch.tolerances import BINDING, SECURE

AIM, WASTE = 0.01, 0.02
"""The share of a binding limit's room that is meant to stay free, and the most that may."""
LOOSENING_ROUNDS, ROUNDS = 7, 30
_CHORD_SLOPES, _SECANT_SLOPES = (0.8, 2.5), (0.4, 4.0)  # linear use for each unit of true use
_SECANT_SPAN = 0.05  # of the room; a shorter one mostly shows who has traded places
_BACKTRACKS, _HALVINGS = 8, 6
_NO_LIMIT = 1e6  # times a limit's scale

ByRow = Float[np.ndarray, " row #product"]


def room_of(nominal: Limits) -> ByRow:
    """What customers can use of a limit: a rating, or the voltage between idle and the limit."""
    return np.maximum(np.abs(nominal.bound), 0.005 * nominal.scale)


def corrected(
    used: ByRow,
    over: ByRow,
    nominal: ByRow,
    room: ByRow,
    aim: np.ndarray | float = AIM,
    before: tuple[ByRow, ByRow] | None = None,
) -> tuple[ByRow, Bool[np.ndarray, "row product"]]:
    """The bounds that would leave `aim` free, if a linear `used` is truly `over` the limit.

    This is a secant step: through the pair measured `before` where that is far enough away, and
    otherwise through no load. Also gives which rows are loaded enough for it to say anything.
    """
    slope = (used / np.maximum(nominal + over, 0.1 * room)).clip(*_CHORD_SLOPES)
    if before is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            secant = (used - before[0]) / (over - before[1])
            telling = (np.abs(used - before[0]) > _SECANT_SPAN * room) & (secant > 0)
        slope = np.where(telling, secant.clip(*_SECANT_SLOPES), slope)
    return used - (over + aim * room) * slope, _is_loaded(used, over, room)


def _is_loaded(used: ByRow, over: ByRow, room: ByRow) -> Bool[np.ndarray, "row product"]:
    return (over > -0.5 * room) | (used > 0.6 * room)


class Tightening:
    """One search for bounds. Each product takes its own path, whatever the others do."""

    def __init__(
        self,
        truth: Grid,
        nominal: Limits,
        bound: ByRow,
        keeping: Envelopes | None,
        least: Callable[[], Envelopes] | None,
    ) -> None:
        self.truth, self.nominal, self.keeping, self.least = truth, nominal, keeping, least
        self.bound = bound.copy()
        """What the next proposal gets."""
        self.floor = np.full((1, 1), -np.inf)
        if keeping is not None:
            self.floor = np.nan_to_num(nominal.matrix @ keeping.reach, nan=-np.inf)
            np.maximum(self.bound, self.floor, out=self.bound)
        self.backtracks = np.zeros(bound.shape[1], np.int64)
        self.infeasibilities = np.zeros(bound.shape[1], np.int64)
        self.checked: Checked | None = None
        """The last secure envelopes that a power flow has seen in each product."""
        self.measured: np.ndarray | None = None
        """The last linear use and true excess, once a product has needed a second round."""

    def run(self, propose: Callable[[Limits, np.ndarray], P]) -> tuple[P, ByRow]:
        """The last secure proposal of each product, and the bounds that gave it."""
        lanes = np.arange(self.bound.shape[1])
        answered, final = np.zeros(len(lanes), bool), self.bound.copy()
        margins = np.full(len(lanes), np.nan)
        result: Any = None
        memory = self.truth.limits.memory or Memory.blank(*self.bound.shape)
        for turn in range(ROUNDS):
            limits = replace(self.nominal.take(lanes), bound=self.bound[:, lanes])
            unlimited = turn == 0 and self.keeping is None
            given = limits.bound + _NO_LIMIT * limits.scale if unlimited else limits.bound
            proposal = propose(replace(limits, bound=given, memory=memory.take(lanes=lanes)), lanes)
            failed = proposal.status != Status.OPTIMAL
            margin, again = self._review(proposal, lanes, turn, unlimited)
            secure = margin <= SECURE
            margins[lanes] = np.where(secure | ~answered[lanes], margin, margins[lanes])

            better = np.flatnonzero(secure | (failed & ~answered[lanes]))
            result = proposal if result is None else superseded(result, lanes, proposal, better)
            final[:, lanes[better]] = (self.bound[:, lanes] if unlimited else given)[:, better]
            answered[lanes[secure]] = True
            if not len(lanes := lanes[again]):
                break
        return finished(result, answered, margins), final

    def _review(
        self, proposal: Any, lanes: np.ndarray, turn: int, unlimited: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The proposals' true margins, and which products get another, on bounds moved here."""
        nominal, bound = self.nominal.take(lanes), self.bound[:, lanes]
        solved, room = proposal.status == Status.OPTIMAL, room_of(nominal)
        envelopes = proposal.envelopes.only(solved)
        excess, used = self.truth.take(lanes).excess(envelopes), nominal.matrix @ envelopes.reach
        margin, over = worst(excess), excess * nominal.scale
        secure = margin <= SECURE
        self.checked = self.checked or Checked.none(len(envelopes.reach), self.bound.shape[1])
        self.checked.note(lanes[secure], envelopes.reach[:, secure], margin[secure])
        again = solved & ~secure & (self.backtracks[lanes] < _BACKTRACKS)
        binds = used >= bound - BINDING * room
        if unlimited:
            self.bound[:, lanes] = np.where(secure, np.maximum(bound, used + AIM * room), bound)
        elif turn < LOOSENING_ROUNDS:
            wasteful = (binds & (over < -WASTE * room)).any(axis=0)
            again |= secure & wasteful & (self.backtracks[lanes] == 0)
        if len(moved := np.flatnonzero(again)):
            used, over, binds = (pick(a, None, moved) for a in (used, over, binds))
            self._move(lanes[moved], envelopes.take(moved), used, over, binds, turn, unlimited)
        if self.keeping is None and not unlimited:
            again |= self._loosen_infeasible(lanes, proposal.status == Status.INFEASIBLE)
        return margin, again

    def _move(
        self,
        lanes: np.ndarray,
        envelopes: Envelopes,
        used: ByRow,
        over: ByRow,
        binds: np.ndarray,
        turn: int,
        unlimited: bool,
    ) -> None:
        nominal, bound = self.nominal.take(lanes), self.bound[:, lanes]
        room, collapsed = room_of(nominal), np.isinf(over).any(axis=0)
        aim = np.where(self.infeasibilities[lanes] > 0, AIM / 1000, AIM)
        # Most rows are far from their limits, and keep their bounds.
        informative, wanted = _is_loaded(used, over, room), bound.copy()
        near = rows_with(informative | binds)
        before = None if self.measured is None else tuple(self.measured[:, near][..., lanes])
        wanted[near] = corrected(
            used[near], over[near], nominal.bound[near], room[near], aim, before
        )[0]
        if self.measured is None:
            self.measured = np.full((2, *self.bound.shape), np.nan, np.float32)
        self.measured[..., lanes] = used, over
        if unlimited:
            # Far beyond a limit, the first guess knows more than this measurement.
            informative &= (over < 0.1 * room) & ~collapsed
            self.bound[:, lanes] = np.where(informative, wanted, bound)
            return
        loosens = (turn < LOOSENING_ROUNDS) & (self.backtracks[lanes] == 0)
        moved = np.where(informative | binds, wanted, bound)
        np.minimum(moved, bound, out=moved, where=~loosens & (self.infeasibilities[lanes] == 0))
        if collapsed.any():
            moved = np.where(collapsed, np.where(used > 0.1 * room, 0.6 * used, bound), moved)
        if self.keeping is None:
            self.bound[:, lanes] = moved
            return

        def exceeded_at(floor: ByRow) -> np.ndarray:
            return over - (used - floor).clip(min=0) > SECURE * nominal.scale

        floor = self.floor[:, lanes]
        if self.least is not None and (short := exceeded_at(floor) & ~collapsed).any():
            # A trade can add losses and nothing else. More must then be sold than is bought.
            lowest = nominal.matrix @ self.least().take(lanes).reach
            enough = np.maximum(used - 1.25 * np.where(short, over, 0) - 0.1 * AIM * room, lowest)
            self.floor[:, lanes] = floor = np.where(short, np.minimum(enough, floor), floor)
        self.bound[:, lanes], stuck = np.maximum(moved, floor), exceeded_at(floor)
        if len(at := np.flatnonzero(stuck.any(axis=0))):
            excess = self.truth.take(lanes[at]).excess(self.keeping.take(lanes[at]))
            insecure = worst(excess) > SECURE
            exact = floor[:, at] - excess * pick(nominal.scale, None, at)
            self.bound[:, lanes[at[insecure]]] = exact[:, insecure]
            if len(at := at[~insecure]):
                self._backtrack(
                    lanes[at], self.keeping.take(lanes[at]), envelopes.take(at), stuck[:, at]
                )

    def _backtrack(
        self, lanes: np.ndarray, keeping: Envelopes, proposed: Envelopes, stuck: np.ndarray
    ) -> None:
        """For limits that would be exceeded even on the least bound that `keeping` allows.

        The other rows then hold the next proposal to a point part of the way to this one.
        """
        truth, nominal, floor = (
            self.truth.take(lanes),
            self.nominal.take(lanes),
            self.floor[:, lanes],
        )
        # At first only the customers of those limits are held back.
        held = (nominal.matrix.T @ stuck.astype(float) > 0) | (self.backtracks[lanes] > 0)

        def part_way(share: np.ndarray) -> np.ndarray:
            return proposed.reach + held * (1 - share) * (keeping.reach - proposed.reach)

        share = np.zeros(len(lanes))
        for step in 0.5 ** np.arange(1, _HALVINGS + 1):
            reach = part_way(share + step)
            over = truth.excess(Envelopes.from_reach(reach)) * nominal.scale
            over -= (nominal.matrix @ reach - floor).clip(min=0)
            share += step * ~((over > 0) & (stuck | np.isinf(over))).any(axis=0)
        # The solver will pick another point than this one, so each backtrack is more cautious.
        cap = np.maximum(
            nominal.matrix @ part_way(share * 0.9 ** (1 + self.backtracks[lanes])), floor
        )
        touched = nominal.matrix @ held.astype(float) > 0
        self.bound[:, lanes] = np.minimum(self.bound[:, lanes], np.where(touched, cap, np.inf))
        self.backtracks[lanes] += 1

    def _loosen_infeasible(self, lanes: np.ndarray, infeasible: np.ndarray) -> np.ndarray:
        """Loosen where nothing fitted, in case caution was the cause. Says where that was done."""
        self.infeasibilities[lanes] += infeasible
        retried = infeasible & (self.infeasibilities[lanes] <= 4)
        nominal = self.nominal.take(lanes)
        self.bound[:, lanes] += (
            retried * AIM * 2.0 ** self.infeasibilities[lanes] * room_of(nominal)
        )
        return retried
