"""The paper's allocation step, around any rule."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.errors import require
from seculex_batch.grid.limits import SECURE, Envelopes, Limits, worst
from seculex_batch.grid.model import Grid
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.rescue import with_rescue
from seculex_batch.status import Status, first_failure, no_effort, optimal_if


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


class Rule(Protocol):
    """What the `allocation` config group builds."""

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Share | Envelopes:
        """Share out the limits. The guarantees fit, and `limits.bound` has every product."""
        ...


def allocate_by(rule: Rule, limits: Limits, bounds: Bounds, solver: Solver) -> Allocation:
    """Apply a rule to each distinct, feasible product, and verify what it gives."""
    count = max(bounds.products, limits.bound.shape[1])
    return with_rescue(
        lambda by, lanes: _allocate(
            rule, limits.take(lanes).over(len(lanes)), bounds.take(lanes), by
        ),
        solver,
        count,
    )


def _allocate(rule: Rule, limits: Limits, bounds: Bounds, solver: Solver) -> Allocation:
    count = limits.bound.shape[1]
    least, most = bounds.guaranteed.reach, bounds.contract.reach
    needed = limits.matrix @ least
    excess = np.broadcast_to((needed - limits.bound) / limits.scale, (len(needed), count))
    status = optimal_if(worst(excess) <= SECURE / 2, Status.INFEASIBLE)
    reach, effort = np.broadcast_to(least, (len(least), count)).copy(), no_effort(count)

    # Channels with no choice, such as passive customers, only use up capacity.
    channels = np.flatnonzero(np.add(*np.split((most > least).any(axis=1), 2)))
    lanes = np.flatnonzero(status == Status.OPTIMAL)
    if len(channels) and len(lanes):
        columns = np.concatenate([channels, channels + limits.channels])
        taken = least.copy()
        taken[columns] = 0.0
        left = np.maximum(limits.bound, needed) - limits.matrix @ taken
        open_limits = replace(
            limits, matrix=Operator.of(limits.matrix.take_columns(columns)), bound=left
        )
        share = _share_distinct(rule, open_limits.take(lanes), bounds.take(lanes, channels), solver)
        reach[np.ix_(columns, lanes)] = share.envelopes.reach
        status[lanes], effort[:, lanes] = share.status, share.effort
        slip = SECURE * (1 + np.abs(reach))
        inside = ((reach >= least - slip) & (reach <= most + slip)).all(axis=0)
        require(
            inside[status == Status.OPTIMAL].all(),
            f"{rule!r} gave envelopes that are NaN, or outside the contracts or guarantees",
        )
    return verified(limits, Share(Envelopes.from_reach(reach), status, effort))


def verified(judge: Limits | Grid, share: Share) -> Allocation:
    """Check envelopes from anywhere."""
    excess = judge.excess(share.envelopes)
    margin = worst(excess)
    status = first_failure(share.status, optimal_if(margin <= SECURE, Status.INSECURE))
    limiting = np.full(len(status), -1)
    if (failed := np.isin(status, [Status.INFEASIBLE, Status.INSECURE])).any():
        limiting[failed] = excess[:, failed].argmax(axis=0)
    envelopes = share.envelopes.only(status == Status.OPTIMAL)
    return Allocation(envelopes, status, share.effort, margin, limiting)


def _share_distinct(rule: Rule, limits: Limits, bounds: Bounds, solver: Solver) -> Share:
    """Drop the limits that cannot bind, and solve equal products once."""
    bounds = bounds.collapsed()
    can_bind = (limits.matrix @ bounds.contract.reach > limits.bound).any(axis=1)
    limits = limits.take_rows(np.flatnonzero(can_bind))
    data = [limits.bound, bounds.guaranteed.reach, bounds.contract.reach]
    columns = np.vstack([a for a in data if a.shape[1] == limits.bound.shape[1]]).T.copy()
    seen: dict[bytes, int] = {}
    twin = np.array([seen.setdefault(column.tobytes(), i) for i, column in enumerate(columns)])
    distinct, position = np.unique(twin, return_inverse=True)

    share = rule(limits.take(distinct).over(len(distinct)), bounds.take(distinct), solver)
    if isinstance(share, Envelopes):
        share = Share(share, np.full(len(distinct), Status.OPTIMAL), no_effort(len(distinct)))
    reach = share.envelopes.reach
    require(
        len(reach) == 2 * limits.channels and reach.shape[1] in (1, len(distinct)),
        f"{rule!r} gave envelopes of shape {share.envelopes.lower.shape}, "
        f"not {(limits.channels, len(distinct))}",
    )
    first = twin == np.arange(len(twin))
    reach = reach if reach.shape[1] == 1 else reach[:, position]
    return Share(
        Envelopes.from_reach(reach), share.status[position], share.effort[:, position] * first
    )
