"""Every limit of a balanced radial network at its own worst corner, from a few power flows.

A power flow for each limit would cost nodes² a product. Here there is one for each corner at which
all customers do the same, and the other corners follow from those by sums along the tree.
docs/physics.md derives the two corrections.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from jaxtyping import Bool, Complex, Float

from seculex_batch.batch import pick
from seculex_batch.grid.balanced.extremes import Box
from seculex_batch.grid.balanced.power_flow import Flow, PowerFlow
from seculex_batch.grid.balanced.radial_rows import RadialRows
from seculex_batch.grid.conditions import Conditions
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.phasors import dot, signed_size, squared, summed
from seculex_batch.grid.tightening.nonlinear import Verifier

_TINY = 1e-12
_UNMODELLED = 0.02  # of a voltage's move, for the shunts above that respond to it
_FAR_END = 2.0  # bounds how much more, as a share, the voltage moves at a subtree's far end
_LOSS_GROWTH = 0.5  # bounds the losses that a larger current adds, as a share of its growth
ByNode = Float[np.ndarray, " node #lane"]
Corner = tuple[bool, ...]
"""For active and for reactive power, whether everyone is at the upper limit."""


@dataclass(frozen=True)
class WorstCase(Verifier):
    linear: RadialRows
    power_flow: PowerFlow

    def __call__(
        self, envelopes: Envelopes, limits: Limits, conditions: Conditions
    ) -> tuple[Float[np.ndarray, "row product"], Bool[np.ndarray, " product"]]:
        count, step = envelopes.lower.shape[1], self.power_flow.lanes
        excess, solved = np.empty((len(limits.names), count)), np.empty(count, bool)
        for start in range(0, count, step):
            lanes, own = np.arange(start, min(start + step, count)), slice(start, start + step)
            use, solved[own] = self.use(envelopes.take(lanes), conditions.take(lanes))
            use /= pick(limits.scale, None, lanes)
            np.subtract(use, self.linear.signs, out=excess[:, own])
        return excess, solved

    @property
    def _impedance(self) -> Complex[np.ndarray, "node 1"]:
        return self.linear.radial.impedance[:, None]

    @cached_property
    def _to_source(self) -> Complex[np.ndarray, "node 1"]:
        return summed(self.linear.radial.tree.path_sum, self._impedance)

    def use(self, envelopes: Envelopes, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        """Currents in kVA at nominal voltage, negated lowest voltages, and highest voltages."""
        linear, box = self.linear, Box.of(self.linear, envelopes, conditions.usage)
        kva, source_pu = box.kva, linear.radial.supplies @ conditions.source_pu
        widths = [high - low for high, low in zip(box.upper, box.lower, strict=True)]
        is_point = not any(width.any() for width in widths)

        def solve(raised: Corner, lift: ByNode | float = 0.0) -> Flow:
            return self.power_flow(box.corner(raised), source_pu, lift)

        # Without reactive envelopes, the reactive load is at the same end as the active power.
        leading = kva if linear.kvar_per_kw else np.full(len(kva), kva[0])
        corner_of = [tuple(is_point | (dot(normal, leading) > 0)) for normal in linear.sides.normal]
        flows = {corner: solve(corner) for corner in set(corner_of)}
        most, least = (True,) * len(kva), (is_point,) * len(kva)
        lowest, highest = flows[most], flows[least]
        has_allowance: np.ndarray | np.bool_ = np.False_
        if allowance := self._loss_allowance(list(flows.values()), lowest, highest, kva, widths):
            fall, rise = allowance
            lowest, highest = solve(most, -fall), solve(least, rise)
            has_allowance = fall.any(axis=0)

        # At a voltage so lowered the shunts draw less, so the corner itself counts too.
        heaviest = [lowest] if lowest is flows[most] else [lowest, flows[most]]
        parent = linear.radial.tree.parent
        currents = {
            c: self._currents_alone(flows[c], lowest, has_allowance) for c in flows.keys() - {most}
        }
        currents[most] = [
            end for flow in heaviest for end in self._end_currents(flow.sent, flow.voltage2[parent])
        ]
        measure = dot if linear.kvar_per_kw else signed_size
        use = []
        for normal, corner in zip(linear.sides.normal, corner_of, strict=True):
            own = reduce(np.maximum, (measure(normal, current) for current in currents[corner]))
            if shifts := box.shifts[bool(normal.real > 0)]:
                volts = np.sqrt(np.minimum(lowest.voltage2, lowest.voltage2[parent])[linear.rated])
                per_kva = 1 / (linear.radial.current_gain[linear.rated, None] * volts)
                steps = [per_kva * shift[linear.rated] for shift in shifts]
                moved = (measure(normal, end + step) for end in currents[corner] for step in steps)
                own = _with_losses(own, reduce(np.maximum, moved))
            use.append(own)
        gain = linear.radial.gain[linear.watched, None]
        use += [-gain * np.sqrt(lowest.voltage2[linear.watched])]
        use += [gain * np.sqrt(highest.voltage2[linear.watched])]
        solved = reduce(np.logical_and, (f.solved for f in (*flows.values(), lowest, highest)))
        return np.vstack(use), solved

    def _loss_allowance(
        self, flows: list[Flow], lowest: Flow, highest: Flow, kva: np.ndarray, widths: list[ByNode]
    ) -> tuple[ByNode, ByNode] | None:
        """How much more each branch's squared voltage may fall, and rise, than at the two corners.

        It is zero unless more export can lower the voltage, because the losses that it adds
        outweigh it. That happens behind a large reactance with little resistance.
        """
        tree, z = self.linear.radial.tree, self._impedance
        at_risk = []
        for unit, width in zip(kva, widths, strict=True):
            # The most that one more unit of export adds to ℓ, and so to the fall across a branch.
            marginal = 2 * (-dot(unit, highest.sent)).clip(min=0) / lowest.voltage2
            if not (width.any() and marginal.any()):
                continue
            harm = 2 * dot(z, self.power_flow.heaviest_path(z * marginal)) - squared(z) * marginal
            surplus = (harm - 2 * dot(z, unit)).clip(min=0)
            if surplus.any():
                at_risk.append((surplus / (harm + _TINY), surplus * (tree.subtree_sum @ width)))
        if not at_risk:
            return None

        def fall_by_losses(current2: np.ndarray) -> np.ndarray:
            return 2 * dot(z, summed(tree.subtree_sum, z * current2)) - squared(z) * current2

        share, cap = reduce(np.maximum, (s for s, _ in at_risk)), sum(c for _, c in at_risk)
        largest = reduce(np.maximum, (flow.current2 * flow.voltage2 for flow in flows))
        fall = fall_by_losses((largest / lowest.voltage2 - lowest.current2).clip(min=0))
        rise = fall_by_losses(highest.current2)
        return np.minimum(share * fall, cap), np.minimum(share * rise, cap)

    def _currents_alone(
        self, flow: Flow, lowest: Flow, has_allowance: np.ndarray | np.bool_
    ) -> list[np.ndarray]:
        """Each branch's currents with its own customers as in `flow`, the others as in `lowest`."""
        tree, z = self.linear.radial.tree, self._impedance
        parent, change = tree.parent, flow.sent - lowest.sent
        # The change flows through every branch above, and changes that branch's losses too.
        weight = (2 * dot(self._to_source, z) - squared(z)) / lowest.voltage2[parent]
        by_losses = 2 * dot(summed(tree.path_sum, weight * lowest.sent)[parent], change)
        by_losses += (tree.path_sum @ weight)[parent] * squared(change)
        if has_allowance.any():  # the others could then bring the losses back, by exporting
            by_losses = np.where(has_allowance, by_losses.clip(min=0), by_losses)
        fall = 2 * dot(self._to_source[parent], change)
        fall += by_losses + _UNMODELLED * np.abs(fall)
        voltage2 = np.maximum(lowest.voltage2[parent] - fall, _TINY)

        # At that voltage the losses below are larger and the shunts draw less, by at most this.
        ratio = voltage2 / flow.voltage2[parent]
        losses = summed(tree.subtree_sum, z * flow.current2)
        shunts = summed(tree.subtree_sum, self.power_flow.shunts[:, None] * flow.voltage2)
        shifted = flow.sent + _FAR_END * (losses * (1 / ratio - 1) + shunts * (ratio - 1))
        return self._end_currents(flow.sent, voltage2) + self._end_currents(shifted, voltage2)

    def _end_currents(self, sent: np.ndarray, voltage2: ByNode) -> list[np.ndarray]:
        """Power over voltage at both ends of each rated branch, given its sending end."""
        radial, rated = self.linear.radial, self.linear.rated
        sent, before, z = sent[rated], voltage2[rated], self._impedance[rated]
        shunt, gain = radial.shunt[rated, None], radial.current_gain[rated, None]
        current2 = squared(sent) / before
        after = np.maximum(before - 2 * dot(z, sent) + squared(z) * current2, _TINY)
        return [
            (sent + shunt * before) * (1 / (gain * np.sqrt(before))),
            (sent - z * current2 - shunt * after) * (1 / (gain * np.sqrt(after))),
        ]


def _with_losses(own: np.ndarray, shifted: np.ndarray) -> np.ndarray:
    """The larger of a current and its shifted one, whose losses the power flow has not seen."""
    return np.maximum(own, shifted) + _LOSS_GROWTH * (shifted - np.abs(own)).clip(min=0)
