"""Linear programs: a few steps of PDHG, then pivots to the exact vertex, in all lanes at once.

    maximise  c₁·z, then c₂·z, then c₃·z   subject to  [A I] z = b,  lower ≤ z ≤ upper

z is the columns and then the rows' slacks. All of them are boxed, so any basis is dual feasible:
each other variable goes to the bound that its reduced costs d₁, d₂, d₃ ask for, and the first of
those that is not zero decides. The ties are therefore ranked in the same solve. The steps are:

1. PDHG estimates which rows have a price. In a large part its likeliest columns then form a first
   basis, unless the lane has a basis from a like program.
2. Put each nonbasic variable on its bound, and solve for the basic ones.
3. If those are all within their bounds, stop. Otherwise one leaves: a row that PDHG priced before
   any other, and by steepest edge among equals.
4. Move the prices along that edge, past every variable whose flip to its other bound does not
   remove the violation. The variable at which it is gone enters. If there is none, the edge is a
   ray that proves the lane infeasible. Go to 2.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from seculex_batch.compiled.kernels import Kernel
from seculex_batch.lp.pdhg.basis import Basis, crash, without_negative_prices
from seculex_batch.lp.pdhg.iteration import Lanes, Point, estimate
from seculex_batch.lp.pdhg.lanes import count, first, highest, put, take, total
from seculex_batch.lp.pdhg.matrices import Matrix
from seculex_batch.lp.warm_start import BASIC
from seculex_batch.status import Status
from seculex_batch.tolerances import (
    DUALITY_GAP,
    LAST_DIGIT,
    LOTTERY_SHARE,
    ROUNDING,
    SMALLEST_PIVOT,
    SOUND_BASIS,
    TIED_LARGEST,
    TIED_OWN,
)

OUTGROWN, DRIFTED = -1, -2
"""Ends beside those of `Status`: more rows are tight than there are slots; and rounding has made
the prices too poor to prove the answer. Either lane can go on from its basis."""
_RUNNING = int(Status.NOT_RUN)

_COARSE_TIE = 0.02  # of the largest cost
_PRICED_FIRST = 1e3
_CANDIDATES = 2  # columns for each slot, of which a first basis may choose
_NEAR_BOUND, _NEAR_ZERO = 1e-2, 1e-4  # of a column's range, and of the largest cost
_ESTIMATED_PIVOT = 1e-3  # the least, for a column that only PDHG suggests

# The ratio test sees d₁ + ε·d₂ + ε·d₃/100, which mostly ranks ties in the same pivot. A wrong order
# only costs a pivot. It could cycle, so ε is negligible after as many pivots as should do.
_BLEND, _LATE_BLEND = (1e-6, 1e-8), (1e-20, 1e-34)
_LEAST_SHARE = 0.1  # of its bracket, that a turn of the search cuts off
_HARMLESS_GROWTH = 1e3


class Program(NamedTuple):
    matrix: Matrix
    tolerance: Float[Array, "row lane"]
    priority: Float[Array, "row lane"]
    lower: Float[Array, "column lane"]
    upper: Float[Array, "column lane"]
    play: Float[Array, " column"]
    """How far a column may lie outside its bounds."""
    span: Float[Array, "column lane"]
    """Between the bounds; but infinite for a slack, which never flips."""

    @classmethod
    def of(
        cls, matrix: Matrix, lp: Lanes, tolerance: Array, priority: Array, play: Array
    ) -> "Program":
        """A slack gets an upper bound that no point reaches, or zero if its row is an equation."""
        farthest, rows = (
            total(jnp.maximum(-lp.lower, lp.upper), lp.lower <= lp.upper),
            len(lp.bound),
        )
        upper = lp.upper.at[-rows:].set(~lp.equal * (2 * (farthest + jnp.abs(lp.bound)) + 1))
        may_flip = (count(len(upper)) < len(upper) - rows) | (upper == 0)
        span = jnp.where(may_flip, upper - lp.lower, jnp.inf)
        return cls(matrix, tolerance, priority, lp.lower, upper, play, span)

    @property
    def first_slack(self) -> int:
        return len(self.lower) - len(self.tolerance)


class State(NamedTuple):
    basis: Basis
    reduced: tuple[Array, ...]
    """Exactly zero for a basic variable, and for a tie."""
    bound: Float[Array, "row lane"]
    ray: Float[Array, "row lane"]
    status: Int[Array, " lane"]
    pivots: Int[Array, " lane"]
    growth: Float[Array, " lane"]
    """How many times over the pivots so far may have magnified rounding."""

    @classmethod
    def of(cls, basis: Basis, reduced: tuple[Array, ...], bound: Array, growth: float) -> "State":
        zero = jnp.zeros(bound.shape[1], "i4")
        return cls(basis, reduced, bound, 0 * bound, zero + _RUNNING, zero, zero + growth)


class Costs(NamedTuple):
    """The layers of `by_column` after the bounds."""

    objective: Array
    second: Array
    third: Array
    lottery: Array
    guess: Array
    """Where PDHG starts the columns that cost nothing."""
    place: Array | None = None
    """As in `Vertices`, for lanes that have a basis of their own to start from."""


@Kernel
def pdhg_and_crossover(
    matrix: Matrix,
    play_and_share: Float[Array, " column"],
    settings: Int[Array, " 3"],
    by_row: Array,
    by_column: Array,
    *,
    slots: int,
) -> tuple[Array, ...]:
    """Gives z; the prices, or a ray; the basic variables; and the status, steps and pivots.

    Each argument costs a transfer, so like ones come together. The second has each column's play,
    and then the share of all columns that each row has. The settings are PDHG's steps, the most
    pivots, and whether ties are ranked.
    """
    (bound, tolerance, equal, held), (lower, upper, *layers) = by_row, by_column
    (steps, limit, is_ranked), (rows, lanes), given = settings, bound.shape, Costs(*layers)
    is_ranked, equal, share = is_ranked > 0, equal > 0, play_and_share[-rows:, None]
    cost = jnp.where(upper > lower, given.objective, 0.0)
    unit = jnp.where(cost < 0, -cost, cost).max(axis=0)  # XLA fuses `abs` into a slow routine
    cost /= jnp.where(unit > 0, unit, 1.0)

    is_known = jnp.zeros(lanes, bool) if given.place is None else (given.place != 0).any(axis=0)
    coarse = cost + jnp.where(is_ranked, _coarse_ties(given), 0.0)
    plain = Lanes(bound, bound, equal, 0 * bound, lower, upper, coarse)
    start = jnp.clip(given.guess, lower, upper)
    start = jnp.where(coarse > 0, upper, jnp.where(coarse < 0, lower, start))
    found = estimate(matrix, plain, start, jnp.where(is_known.all(), 0, steps))
    is_priced = jnp.where(is_known, held > 0, found.y != 0)

    # A line inside another goes first, or the outer one's price would have to be found twice.
    priority = _PRICED_FIRST * jnp.where(is_ranked, share**-4, 1.0)
    priority = jnp.where(is_priced & ~is_known, priority, 1.0)
    lp = Program.of(matrix, plain, tolerance, priority, play_and_share)
    third = lax.cond(
        is_ranked,
        lambda: given.third + LOTTERY_SHARE * given.lottery,
        lambda: _any_optimum(matrix, plain, start, found, given),
    )
    costs = jnp.where(jnp.abs(cost) > TIED_LARGEST, cost, 0.0), given.second, third
    state = State.of(Basis.of_slacks(rows, slots, lanes), costs, bound, growth=1.0)
    if given.place is not None:
        was_basic = jnp.abs(given.place) == BASIC
        odds = jnp.where(is_known, 2.0 * was_basic, _odds(matrix, plain, found))
        basis = _first_basis(lp, highest(jnp.where(is_priced, 1 / share, 0.0), slots), odds)
        basis = without_negative_prices(basis, cost, equal)
        state = State.of(basis, _reduced_costs(lp, basis, costs, is_ranked), bound, jnp.inf)

    z, state = _pivot_to_optimum(lp, state, limit)
    z, y, status = _answer(lp, state, z, cost, unit, equal)
    counts = jnp.stack([status, jnp.where(is_known, 0, steps), state.pivots])
    return z, y, state.basis.variable, counts


def _coarse_ties(costs: Costs) -> Array:
    """A term of the objective that ranks the ties, heavily enough for PDHG to see it."""
    return _COARSE_TIE * (2 * costs.second + costs.third + costs.lottery)


def _any_optimum(matrix: Matrix, lp: Lanes, start: Array, found: Point, costs: Costs) -> Array:
    """A c₃ that needs few pivots: it eases the rows that matter, or keeps the last vertex."""
    weight = found.y / jnp.maximum(jnp.abs(found.y).max(axis=0), 1e-30)
    weight += jnp.where(matrix.times(start) > lp.bound, 0.11, 0.01)
    side = (2 * found.x - lp.lower - lp.upper) / jnp.maximum(lp.upper - lp.lower, 1e-300)
    side = jnp.where(lp.upper > lp.lower, 0.1 * side - matrix.transposed_times(weight), 0.0)
    own = side * (1 + 1e-3 * costs.lottery) + 1e-9 * costs.lottery
    if costs.place is None:
        return own
    return jnp.where(costs.place != 0, jnp.sign(costs.place) * (1 + costs.lottery), own)


def _odds(matrix: Matrix, lp: Lanes, found: Point) -> Array:
    """From 0 to 1. A column is likely basic if it is inside its bounds, with no reduced cost."""
    inside = jnp.maximum(jnp.minimum(found.x - lp.lower, lp.upper - found.x), 0.0)
    reduced = jnp.abs(lp.objective - matrix.transposed_times(found.y))
    odds = (inside + _NEAR_BOUND * (lp.upper - lp.lower)) / (reduced + _NEAR_ZERO)
    return odds / jnp.maximum(odds.max(axis=0), 1e-300)


def _first_basis(lp: Program, rows: Int[Array, "slot lane"], odds: Array) -> Basis:
    """Odds above one mark a column that has been basic, and so may be a small pivot."""
    candidates = min(_CANDIDATES * len(rows), len(odds))
    odds, columns = (each.T for each in lax.top_k(odds.T.astype("f4"), candidates))
    least = jnp.where(odds > 1, SOUND_BASIS, _ESTIMATED_PIVOT)
    return crash(lp.matrix, rows, columns - lp.first_slack, jnp.sqrt(odds), least)


def _reduced_costs(
    lp: Program, basis: Basis, costs: tuple[Array, ...], is_ranked: Array
) -> tuple[Array, ...]:
    """Where any optimum will do, c₃ is chosen so that this basis needs no pivot for it."""
    basic = basis.variable + lp.first_slack

    def refine(_: Array, reduced: Array) -> Array:
        prices = basis.by_row(basis.prices(take(reduced, basic)))
        return reduced - lp.matrix.transposed_times(prices)

    one, two, three = lax.map(lambda cost: lax.fori_loop(0, 2, refine, cost), jnp.stack(costs))
    column = count(len(three))
    kept = jnp.where(column < lp.first_slack, costs[2], -1 - column * 2**0.5 % 1)
    is_nonbasic = put(jnp.ones(kept.shape), basic, 0.0)
    one, two, three = _without_ties(costs, (one, two, jnp.where(is_ranked, three, kept)))
    return one * is_nonbasic, two * is_nonbasic, three * is_nonbasic


def _answer(
    lp: Program, state: State, z: Array, cost: Array, unit: Array, equal: Array
) -> tuple[Array, Array, Array]:
    """z, the prices in the objective's `unit` or else a ray, and the status."""
    is_ray = state.status == Status.INFEASIBLE
    y = jnp.where(is_ray, state.ray, -state.reduced[0][lp.first_slack :])
    y = jnp.where(equal, y, jnp.maximum(y, 0.0))
    is_mild = state.growth < _HARMLESS_GROWTH
    is_sound = lax.cond(is_mild.all(), lambda: is_mild, lambda: _is_proven(lp, cost, unit, z, y))
    end = jnp.where(is_sound, int(Status.OPTIMAL), DRIFTED)
    rounding = ROUNDING * jnp.abs(z)  # a value on its bound comes back exactly on it
    on_bound = jnp.where(z <= lp.lower + rounding, lp.lower, z)
    on_bound = jnp.where(z >= lp.upper - rounding, lp.upper, on_bound)
    status = jnp.where(state.status == _RUNNING, end, state.status)
    return on_bound, y * jnp.where(is_ray, 1.0, unit), status


def _is_proven(lp: Program, cost: Array, unit: Array, z: Array, y: Array) -> Array:
    """Whether the duality gap is within half of what the certificate allows."""
    reduced = cost - lp.matrix.transposed_times(y)
    gap = reduced * (jnp.where(reduced > 0, lp.upper, lp.lower) - z)
    allowed = jnp.abs(cost) * (DUALITY_GAP * jnp.abs(z) + ROUNDING * (lp.upper - lp.lower))
    return unit * total(2 * gap - allowed, lp.upper > lp.lower) <= DUALITY_GAP


def _pivot_to_optimum(lp: Program, state: State, limit: Array) -> tuple[Array, State]:
    """It ends after a turn or two in which no lane needs a pivot."""
    tolerance = jnp.where(lp.tolerance > 0, lp.tolerance, jnp.inf).min(axis=0)

    def turn(now: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        z, state, idle = now
        basic = state.basis.variable + lp.first_slack
        side = _side(state.reduced)
        z = jnp.where(side > 0, lp.upper, jnp.where(side < 0, lp.lower, z))
        change = state.basis.solve(state.bound - lp.matrix.times(z))
        values = take(z, basic) + change
        # Solving once more removes the rounding of a large change.
        rounding = LAST_DIGIT * state.growth * total(jnp.abs(change), change != 0)
        is_rough = (rounding > tolerance).any()
        z = put(z, basic, values)
        outside = values - jnp.clip(values, take(lp.lower, basic), take(lp.upper, basic))
        position, leaves = _leaving(lp, state.basis, outside)
        leaves &= state.status == _RUNNING
        stalls = leaves & (state.pivots >= limit)
        state = state._replace(status=jnp.where(stalls, int(Status.NOT_CONVERGED), state.status))
        amount = jnp.where(leaves & ~stalls, take(outside, position)[0], 0.0)
        state = lax.cond(leaves.any(), lambda: _pivot(lp, state, position, amount), lambda: state)
        return z, state, (idle + 2 - is_rough) * ~leaves.any()

    return lax.while_loop(lambda now: now[2] < 2, turn, (lp.lower, state, jnp.int32(0)))[:2]


def _leaving(lp: Program, basis: Basis, outside: Array) -> tuple[Array, Array]:
    """The position that leaves, and whether one must."""
    is_slack = basis.variable >= 0
    play = lp.play[basis.variable + lp.first_slack]
    allowed = jnp.where(is_slack, take(lp.tolerance, basis.variable), play)
    priority = jnp.where(is_slack, take(lp.priority, basis.variable), lp.priority.max(axis=0))
    length = jnp.sqrt(jnp.square(basis.inverse).sum(axis=0) + is_slack)
    score = jnp.where(jnp.abs(outside) > allowed, priority * jnp.abs(outside) / length, 0.0)
    return first(score == (best := score.max(axis=0))), best > 0


def _pivot(lp: Program, state: State, position: Array, outside: Array) -> State:
    """One long step in each lane whose variable at `position` is `outside` its bounds."""
    basis, amount, moves = state.basis, jnp.abs(outside), outside != 0
    own = count(len(state.bound)) == take(basis.variable, position)
    edge = -jnp.sign(outside) * (own + basis.by_row(basis.edge(position)))
    slope, noise = lp.matrix.transposed_times(edge), SMALLEST_PIVOT * jnp.abs(edge).sum(axis=0)
    is_there = count(len(edge)) == position
    slope = put(slope, basis.variable + lp.first_slack, -jnp.sign(outside) * is_there)

    side = _side(state.reduced)
    may_enter = (jnp.where(side > 0, slope, -slope) > noise) & (side != 0) & (lp.span > 0)
    is_late = state.pivots > 2 * basis.is_used.sum(axis=(0, 1)) + 4
    second, third = (jnp.where(is_late, *pair) for pair in zip(_LATE_BLEND, _BLEND, strict=True))
    blended = state.reduced[0] + second * state.reduced[1] + third * state.reduced[2]
    knot = jnp.where(may_enter, jnp.maximum(blended / slope, 0.0), jnp.inf)
    relief = jnp.where(may_enter, jnp.minimum(jnp.abs(slope) * lp.span, amount), 0.0)
    entering, short = _ratio_test(knot, relief, amount)

    # All flips together may fall short by no more than rounding. The rows then give way.
    allowed = (jnp.abs(edge) * lp.tolerance).sum(axis=0)
    is_ray, is_full = moves & (short > allowed), moves & basis.is_full(position)
    give = lp.tolerance * jnp.maximum(1.5 * short / allowed, 0.01)
    give = jnp.sign(edge) * (give + LAST_DIGIT * jnp.abs(state.bound))
    enters = moves & (short <= 0) & ~is_full

    step = jnp.where(enters, take(slope, entering), jnp.inf)
    index = jnp.where(enters, entering, len(slope))
    one, two, three = (d - take(d, entering) / step * slope for d in state.reduced)
    reduced = tuple(put(d, index, 0.0) for d in _without_ties(state.reduced, (one, two, three)))
    solved = basis.solve(lp.matrix.column(entering[0]))
    stop = jnp.where(is_full & (short <= 0), OUTGROWN, state.status)
    return State(
        basis.exchanged(position, entering - lp.first_slack, solved, enters),
        reduced,
        state.bound + jnp.where(moves & (short > 0) & ~is_ray, give, 0.0),
        jnp.where(is_ray, edge, state.ray),
        jnp.where(is_ray, int(Status.INFEASIBLE), stop),
        state.pivots + moves,
        state.growth + noise / (SMALLEST_PIVOT * jnp.abs(step[0])),
    )


def _ratio_test(knot: Array, relief: Array, amount: Array) -> tuple[Array, Array]:
    """The variable at whose knot the reliefs add up to `amount`; and how short they fall in all.

    A sort would take far longer than this search. Each turn splits the bracket where the sum
    should get there, on a logarithmic scale. It then shrinks the bracket to the knots inside, so
    that tight clusters cost no more.
    """

    def with_middle(low: Array, high: Array, before: Array, after: Array) -> tuple[Array, ...]:
        share = jnp.clip((amount - before) / (after - before), _LEAST_SHARE, 1 - _LEAST_SHARE)
        least = jnp.maximum(low, TIED_LARGEST * high)
        middle = least * jnp.exp(share * jnp.log(high / least))
        return low, high, before, after, jnp.where((low < middle) & (middle < high), middle, low)

    def narrow(bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, before, after, middle = bracket
        there = jnp.where(knot <= middle, relief, 0.0).sum(axis=0)
        suffices, is_open = there >= amount, low < high
        sign = jnp.where(suffices, -1.0, 1.0)
        nearest = sign * jnp.where((knot <= middle) == suffices, sign * knot, jnp.inf).min(axis=0)
        return with_middle(
            jnp.where(is_open & ~suffices, nearest, low),
            jnp.where(is_open & suffices, nearest, high),
            jnp.where(suffices, before, there),
            jnp.where(suffices, there, after),
        )

    low, whole = knot.min(axis=0), relief.sum(axis=0)
    high = jnp.where(whole < amount, low, jnp.where(relief > 0, knot, 0.0).max(axis=0))
    bracket = with_middle(low, high, jnp.zeros_like(low), whole)
    low = lax.while_loop(lambda now: (now[0] < now[1]).any(), narrow, bracket)[0]
    return first(knot == low), amount - whole


def _side(reduced: tuple[Array, ...]) -> Array:
    """Above zero for the upper bound, below zero for the lower, and zero if basic."""
    one, two, three = reduced
    return jnp.where(one != 0, one, jnp.where(two != 0, two, three))


def _without_ties(before: tuple[Array, ...], after: tuple[Array, ...]) -> tuple[Array, ...]:
    """What is left of a cost that cancels is a tie. The last objective has none."""
    cleaned = (
        jnp.where(jnp.abs(new) > TIED_OWN * jnp.abs(old) + TIED_LARGEST, new, 0.0)
        for old, new in zip(before[:2], after, strict=False)
    )
    return *cleaned, after[2]
