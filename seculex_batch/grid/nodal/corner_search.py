"""Every limit of a circuit at its own worst corner, by power flows and their gradients.

A corner is a choice for each customer's active and reactive power, each inverter's support and each
control's edge of its dead band. Every power flow is read for all limits, so neighbours share them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.batch import first_equal
from seculex_batch.grid.conditions import Conditions, ReactiveLoad
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.nodal.ascent import Ascent, span_of
from seculex_batch.grid.nodal.corners import Corners
from seculex_batch.grid.nodal.gauges import Gauges

_ENTRIES = 2**19  # of one array, which sets how many products are searched together
_STRETCHES = 6
_CAUTION = 1.3  # on what G says that a limit gains from the nearest corner
# Shares of the span: limits this near lead their stretch, are searched, and have reached the top.
_LEADING, _NEAR, _NEAR_IF_LARGE, _SMALL_GAIN, _SMALL_GAIN_IF_LARGE = 0.5, 0.15, 0.03, 1e-5, 2e-3

ByRow = Float[np.ndarray, "row product"]


@dataclass(frozen=True)
class CornerSearch:
    gauges: Gauges
    reactive: ReactiveLoad
    unit: complex

    def corners(self, envelopes: Envelopes, conditions: Conditions) -> Corners:
        """With everyone at one limit and then at the other, and the controls against them."""
        corners = Corners(self.gauges, self.reactive, self.unit, envelopes, conditions)
        corners.visit(*corners.uniform(importing=True, raised=False))
        if not corners.is_point().all() and (
            not conditions.usage.metered or self.gauges.flow.regulation is not None
        ):
            corners.visit(*corners.uniform(importing=False, raised=True))
        return corners

    def __call__(
        self, envelopes: Envelopes, limits: Limits, conditions: Conditions
    ) -> tuple[ByRow, Bool[np.ndarray, " product"]]:
        count, step = envelopes.lower.shape[1], max(_ENTRIES // len(limits.names) // 8, 1)
        excess, solved = np.empty((len(limits.names), count)), np.empty(count, bool)
        # Without passive customers or trades, many products are the same.
        facts = conditions.arrays
        if not len(self.gauges.flow.support) and not conditions.usage.metered:
            facts = [*facts[:2], *self.reactive.steady(conditions.usage)]
        twin = first_equal([envelopes.lower, envelopes.upper, *facts], count)
        distinct = np.unique(twin)
        for lanes in np.split(distinct, range(step, len(distinct), step)):
            corners = self.corners(envelopes.take(lanes).over(len(lanes)), conditions.take(lanes))
            excess[:, lanes] = corners.worst
            if not conditions.usage.metered and not corners.is_point().all():
                excess[:, lanes] = self._search(corners, limits.take(lanes).over(len(lanes)))
            solved[lanes] = corners.solved
        return excess[:, twin], solved[twin]

    def inverter_cut(self, point: Envelopes, conditions: Conditions) -> np.ndarray | None:
        """(customer, product): the kW that inverters hold back at these metered powers."""
        flow = self.gauges.flow
        if not len(flow.support):
            return None
        known = Envelopes(*(np.nan_to_num(side) for side in vars(point).values()))
        corners = Corners(self.gauges, self.reactive, self.unit, known, conditions)
        own, _ = corners.uniform(importing=False, raised=True)
        solved = flow.solve(own, conditions.source_pu)[1]
        added = flow.support(own.output, flow.inverter_voltage(own), own.strong)
        cut = np.zeros(own.kva.shape)
        cut[flow.support.customer] = added.real * solved
        return cut

    @cached_property
    def _stretches(self) -> list[np.ndarray]:
        """Rows of one kind and phase in one stretch of the network, whose corners are alike."""
        position = self.gauges.position
        label = self.gauges.kind * _STRETCHES + position * _STRETCHES // (position.max() + 1)
        order = np.argsort(label, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(label[order])) + 1)

    def _search(self, corners: Corners, limits: Limits) -> ByRow:
        products, span = np.arange(len(corners.solved)), span_of(self.gauges)
        is_large = self.gauges.flow.response.is_factored
        near, small = (_NEAR_IF_LARGE, _SMALL_GAIN_IF_LARGE) if is_large else (_NEAR, _SMALL_GAIN)
        ascent = Ascent(corners, limits.scale, small)

        cautious = self._estimates(corners, limits)[1] / span
        leaders = [rows[cautious[rows].argmax(axis=0)] for rows in self._stretches]
        chosen = np.zeros(cautious.shape, bool)
        chosen[leaders, products] = True
        ascent.climb(chosen & (cautious > np.minimum(-_LEADING, cautious.max(axis=0) - 1e-9)))

        likely, cautious = self._estimates(corners, limits)
        eased = np.nan_to_num(corners.worst - corners.on_steps).clip(min=0)
        if eased.any():
            # Rounding the banks eases a row about as far as it has eased its stretch's leader.
            for rows, leader in zip(self._stretches, leaders, strict=True):
                share = ascent.overstated[leader, products] / (eased[leader, products] + 1e-12)
                eased[rows] *= share.clip(max=1)
            likely, cautious = likely - eased, cautious - eased
        chosen = cautious > -near * span
        chosen[likely.argmax(axis=0), products] = True
        ascent.climb(chosen & np.isnan(ascent.ceiling))
        climbed = np.maximum(corners.worst, ascent.ceiling) - ascent.overstated
        return np.where(np.isnan(climbed), np.maximum(likely, corners.worst - eased), climbed)

    def _estimates(self, corners: Corners, limits: Limits) -> tuple[ByRow, ByRow]:
        """Each row's worst so far plus what G adds; and the same with a margin for sag."""
        points, product, flow = corners.points, corners.product, self.gauges.flow
        voltage = flow.circuit.shares.T @ np.abs(flow.split(points.readings)[0])
        lowest = np.full((len(corners.solved), len(voltage)), np.inf)
        np.minimum.at(lowest, product, voltage.T)
        used, where = np.unique(corners.where, return_inverse=True)
        reach, kva = corners.envelopes.reach[:, product[used]], points.kva[:, used]
        power = np.vstack([kva.real, kva.imag])[: len(reach) // 2]
        sag = np.tile(
            voltage[:, used] / lowest.T[:, product[used]] - 1, (len(reach) // len(kva), 1)
        )
        moves = np.hstack([(reach - np.vstack([power, -power])).clip(min=0), np.abs(reach) * sag])
        gain, swell = (
            np.take_along_axis(part, where.reshape(corners.where.shape), axis=1) / limits.scale
            for part in np.split(limits.matrix @ moves, 2, axis=1)
        )
        swell[self.gauges.thermal :] = 0.0
        return corners.worst + gain, corners.worst + _CAUTION * (gain + swell)
