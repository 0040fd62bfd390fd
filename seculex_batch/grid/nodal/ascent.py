"""Follow each limit's gradient from its worst point so far, until that leads nowhere."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.grid.nodal.corners import Corners
from seculex_batch.grid.nodal.gauges import Gauges
from seculex_batch.grid.nodal.load_flow import Point

_ENTRIES = 2**18  # of one array, which sets how many limits climb together
_VOLTAGE_SPAN = 0.1
_MOST_MOVES = 6


def span_of(gauges: Gauges) -> Float[np.ndarray, "row 1"]:
    """The usual room of each row, as a share of its limit."""
    return np.where(np.arange(len(gauges.names)) < gauges.thermal, 1.0, _VOLTAGE_SPAN)[:, None]


class Ascent:
    def __init__(self, corners: Corners, scale: np.ndarray, small: float) -> None:
        """A gain of less than `small`, as a share of the span, is counted but not visited."""
        self.corners, self.gauges, self.flow = corners, corners.gauges, corners.flow
        self.scale, self.span = np.broadcast_to(scale, corners.worst.shape), span_of(self.gauges)
        self.small = small
        self.ceiling = np.full(corners.worst.shape, np.nan)
        """(row, product): the last tangent's highest excess; NaN where a row has not climbed."""
        self.overstated = np.zeros(corners.worst.shape)
        """How much of that is due to capacitor banks that lie between two steps."""

    def climb(self, chosen: Bool[np.ndarray, "row product"]) -> None:
        corners = self.corners
        rows, products = np.nonzero(chosen & corners.solved)
        order = np.argsort(-corners.worst[rows, products] / self.span[rows, 0], kind="stable")
        step = max(_ENTRIES // len(corners.points.readings), 1)
        for part in np.split(order, range(step, len(order), step)):
            row, product = rows[part], products[part]
            for move in range(_MOST_MOVES + 1):
                if not len(row):
                    break
                here = corners.worst[row, product]
                target, gain = self._uphill(row, product)
                # Where the worst point lies between two corners, this tangent is above it.
                self.ceiling[row, product] = here + gain
                going = np.flatnonzero(gain > self.small * self.span[row, 0])
                if move == _MOST_MOVES or not len(going):
                    break
                row, product, here = row[going], product[going], here[going]
                corners.visit(target.take(going), product)
                rose = (corners.worst[row, product] > here) & corners.solved[product]
                # A current is convex: its tangent has only led to one of its other sides.
                turned = ~rose & (row < self.gauges.thermal)
                self.ceiling[row[turned], product[turned]] = here[turned]
                row, product = row[rose], product[rose]

    def _uphill(self, row: np.ndarray, product: np.ndarray) -> tuple[Point, np.ndarray]:
        """The corner that each row's gradient points to, and the excess gained on the tangent."""
        corners = self.corners
        gauges = self.gauges
        flow = self.flow
        scale = self.scale[row, product]
        point = corners.points.take(corners.where[row, product])
        outward = gauges.outward(row, corners.phasor[row, product])
        weights = gauges.response.rows(gauges.phasor[row]) * outward.conj()
        free = np.zeros(point.setting.shape, bool)
        if (regulation := flow.regulation) is not None:
            rest = flow.rest(point)
            free = (regulation.is_free(rest) | gauges.endless(row)) & ~gauges.ended(row)
        on_kva, on_setting = flow.gradient(point, weights, free)
        target, gain = corners.steepest(point, product, on_kva)
        if regulation is None:
            return target, gain / scale

        def gain_with(lanes: np.ndarray, more: np.ndarray) -> np.ndarray:
            slope = on_kva[:, lanes] + more
            return corners.steepest(point.take(lanes), product[lanes], slope)[1] - gain[lanes]

        if gauges.banks is not None:
            overstated = gauges.banks.overstated(point, free, on_setting, gain_with)
            self.overstated[row, product] = overstated / scale
        raised = np.where(on_setting == 0, point.raised, on_setting > 0)
        other = flow.rest(replace(point, raised=raised))
        moved = regulation.bounded(other.setting + other.error) - other.setting
        moved = np.where(gauges.endless(row), other.error - rest.error, moved) * ~gauges.ended(row)
        gain += (on_setting * moved * (raised != point.raised)).clip(min=0).sum(axis=0)
        return replace(target, raised=raised), gain / scale
