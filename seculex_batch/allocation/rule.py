"""The paper's allocation step, around any rule."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.batch import first_equal, put
from seculex_batch.errors import require
from seculex_batch.grid.limits import Envelopes, Limits, worst
from seculex_batch.grid.model import Grid
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.presolve.screening import reachable_rows
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.rescue import with_rescue
from seculex_batch.status import Status, first_failure, no_effort, optimal_if
from seculex_batch.tolerances import SECURE


@dataclass(frozen=True)
class Share:
    """A rule's answer, with the status that its own certificate gives."""

    envelopes: Envelopes
    status: Int[np.ndarray, " product"]
    effort: Int[np.ndarray, "effort product"]


@dataclass(frozen=True)
class Allocation:
    """Verified envelopes. They are NaN in a product that is not optimal."""

    envelopes: Envelopes
    status: Int[np.ndarray, " product"]
    effort: Int[np.ndarray, "effort product"]
    margin: Float[np.ndarray, " product"]
    """VerifyLimits of the envelopes; in an infeasible product, of the guarantees."""
    limiting: Int[np.ndarray, " product"]
    """The limit that an infeasible or insecure product exceeds most; otherwise −1."""
    payment: Float[np.ndarray, "customer product"] | None = None
    """What the envelopes cost, if they were sold."""

    def take(self, products: np.ndarray) -> "Allocation":
        own = {k: a[..., products] for k, a in vars(self).items() if isinstance(a, np.ndarray)}
        return replace(self, envelopes=self.envelopes.take(products), **own)


ShareOut = Callable[[Limits, Bounds, Solver], Share | Envelopes]


class Rule:
    """What the `allocation` config group builds. Most rules define only `__call__`."""

    reads_envelopes: ClassVar[bool] = False
    """Whether the envelopes are those that come with the inputs."""
    reads_forecasts: ClassVar[bool] = False
    """Whether its bounds come with what customers are expected to `need`."""
    is_sold: ClassVar[bool] = False
    """Whether the book's buyers bid for what `allocate` leaves, before the market opens."""

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Share | Envelopes:
        """Share out the limits. The guarantees fit, and `limits.bound` has every product."""
        return bounds.guaranteed

    def allocate(
        self, grid: Grid, bounds: Bounds, given: Envelopes, solver: Solver
    ) -> tuple[Allocation, Grid]:
        """Secure envelopes, and the grid with the linear limits that gave them.

        `given` has a column for each product, and no rows unless the rule `reads_envelopes`.
        """

        def propose(limits: Limits, lanes: np.ndarray) -> Allocation:
            return allocate_by(self, limits.over(len(lanes)), bounds.take(lanes), solver)

        return grid.secure(propose, given.lower.shape[1], keeping=bounds.guaranteed)


@dataclass(frozen=True, repr=False)
class Custom(Rule):
    """A user's function or class."""

    share_out: ShareOut

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Share | Envelopes:
        return self.share_out(limits, bounds, solver)

    def __repr__(self) -> str:
        return repr(self.share_out)


def as_rule(built: ShareOut) -> Rule:
    return built if isinstance(built, Rule) else Custom(built)


def allocate_by(rule: ShareOut, limits: Limits, bounds: Bounds, solver: Solver) -> Allocation:
    """Apply a rule to each distinct, feasible product, and verify what it gives."""
    count = max(bounds.products, limits.bound.shape[1])
    return with_rescue(
        lambda by, lanes: _allocate(
            rule, limits.take(lanes).over(len(lanes)), bounds.take(lanes), by
        ),
        solver,
        count,
    )


def _allocate(rule: ShareOut, limits: Limits, bounds: Bounds, solver: Solver) -> Allocation:
    least, most, count = bounds.guaranteed, bounds.contract, limits.bound.shape[1]
    widest = most.reach.max(axis=1, keepdims=True)
    near = limits.take_rows(reachable_rows(limits, widest, widest))
    spare = near.bound - near.matrix @ least.reach
    status = optimal_if((spare >= -SECURE / 2 * near.scale).all(axis=0), Status.INFEASIBLE)
    envelopes = Envelopes(*(np.array(side, float) for side in vars(least.over(count)).values()))
    effort = no_effort(count)

    # Channels with no choice, such as passive customers, only use up capacity.
    channels = np.flatnonzero(((most.upper > least.upper) | (most.lower < least.lower)).any(axis=1))
    lanes = np.flatnonzero(status == Status.OPTIMAL)
    if len(channels) and len(lanes):
        own = bounds.collapsed(lanes, channels)
        left = _left_for(channels, own, replace(near, bound=spare).take(lanes))
        share = _share_distinct(rule, left, own, solver)
        require(
            own.hold(share.envelopes)[share.status == Status.OPTIMAL].all(),
            f"{rule!r} gave envelopes that are NaN, or outside the contracts or guarantees",
        )
        put(envelopes.lower, channels, lanes, share.envelopes.lower)
        put(envelopes.upper, channels, lanes, share.envelopes.upper)
        status[lanes], effort[:, lanes] = share.status, share.effort
    return verified(limits, Share(envelopes, status, effort))


def _left_for(channels: np.ndarray, own: Bounds, spare: Limits) -> Limits:
    """The limits that can bind on these channels, given what all the guarantees leave spare."""
    columns = np.concatenate([channels, channels + spare.channels])
    spare = replace(spare, matrix=Operator.of(spare.matrix.take_columns(columns)))
    wanted = spare.matrix @ (own.contract.reach - own.guaranteed.reach)
    room = spare.bound if wanted.shape[1] > 1 else spare.bound.min(axis=1, keepdims=True)
    left = spare.take_rows(np.flatnonzero(((wanted > room) & (wanted > 0)).any(axis=1)))
    bound = np.maximum(left.bound, 0.0) + left.matrix @ own.guaranteed.reach
    return replace(left, bound=bound)


def verified(network: Limits | Grid, share: Share) -> Allocation:
    """Check envelopes from anywhere."""
    excess = network.excess(share.envelopes)
    margin = worst(excess)
    status = first_failure(share.status, optimal_if(margin <= SECURE, Status.INSECURE))
    limiting = np.full(len(status), -1)
    if (failed := np.isin(status, [Status.INFEASIBLE, Status.INSECURE])).any():
        limiting[failed] = excess[:, failed].argmax(axis=0)
    envelopes = share.envelopes.only(status == Status.OPTIMAL)
    return Allocation(envelopes, status, share.effort, margin, limiting)


def _share_distinct(rule: ShareOut, limits: Limits, bounds: Bounds, solver: Solver) -> Share:
    """Solve equal products once."""
    count = limits.bound.shape[1]
    twin = first_equal([limits.bound, *(each.reach for each in bounds.envelopes)], count)
    distinct, position = np.unique(twin, return_inverse=True)

    share = rule(limits.take(distinct).over(len(distinct)), bounds.take(distinct), solver)
    if isinstance(share, Envelopes):
        share = Share(share, np.full(len(distinct), Status.OPTIMAL), no_effort(len(distinct)))
    sides = vars(share.envelopes).values()
    require(
        all(
            side.shape in ((limits.channels, 1), (limits.channels, len(distinct))) for side in sides
        ),
        f"{rule!r} gave envelopes of shape {share.envelopes.lower.shape}, "
        f"not {(limits.channels, len(distinct))}",
    )
    envelopes = share.envelopes.over(len(distinct))
    if len(distinct) < count:
        envelopes = Envelopes(*(side.take(position, axis=1) for side in vars(envelopes).values()))
    first = twin == np.arange(count)
    return Share(envelopes, share.status[position], share.effort[:, position] * first)
