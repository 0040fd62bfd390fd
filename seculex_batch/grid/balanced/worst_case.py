"""Every limit of a balanced radial network at its own worst corner, from a few power flows.

A power flow for each limit would cost nodes² a product. Here there is one for each corner at which
all customers do the same, and the other corners follow from those by sums along the tree.
docs/physics.md derives the two corrections.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import sparse

from seculex_batch.batch import pick
from seculex_batch.grid.balanced.power_flow import Flow, PowerFlow
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.lindistflow import LinDistFlowModel
from seculex_batch.grid.phasors import dot, signed_size, squared, summed

_TINY = 1e-12
_UNMODELLED = 0.02  # of a voltage's move, for the shunts above that respond to it
_FAR_END = 2.0  # bounds how much more, as a share, the voltage moves at a subtree's far end
ByNode = Float[np.ndarray, "node lane"]
Corner = tuple[bool, ...]
"""For active and for reactive power, whether everyone is at the upper limit."""


@dataclass(frozen=True)
class WorstCase:
    linear: LinDistFlowModel
    power_flow: PowerFlow
    at_node: sparse.csr_array
    """(node, customer)"""

    def __call__(
        self, envelopes: Envelopes, limits: Limits, source_pu: np.ndarray
    ) -> tuple[Float[np.ndarray, "row product"], Bool[np.ndarray, " product"]]:
        count, step = envelopes.lower.shape[1], self.power_flow.lanes
        excess, solved = np.empty((len(limits.names), count)), np.empty(count, bool)
        # Undervoltage is a negated voltage against a negated limit.
        sign, watched = np.ones((len(excess), 1)), len(self.linear.watched)
        sign[len(sign) - 2 * watched : len(sign) - watched] = -1
        for start in range(0, count, step):
            lanes, own = np.arange(start, min(start + step, count)), slice(start, start + step)
            use, solved[own] = self._use(envelopes.take(lanes), pick(source_pu, None, lanes))
            use /= pick(limits.scale, None, lanes)
            np.subtract(use, sign, out=excess[:, own])
        return excess, solved

    @property
    def _impedance(self) -> Complex[np.ndarray, "node 1"]:
        return self.linear.radial.impedance[:, None]

    @cached_property
    def _to_source(self) -> Complex[np.ndarray, "node 1"]:
        return summed(self.linear.radial.tree.path_sum, self._impedance)

    def _use(self, envelopes: Envelopes, source_pu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Currents in kVA at nominal voltage, negated lowest voltages, and highest voltages."""
        linear, kva = self.linear, self.linear.options.channel_kva
        is_point = np.array_equal(envelopes.lower, envelopes.upper)
        upper = [self.at_node @ kind for kind in np.split(envelopes.upper, len(kva))]
        lower = upper
        if not is_point:
            lower = [self.at_node @ kind for kind in np.split(envelopes.lower, len(kva))]

        def solve(raised: Corner, lift: ByNode | float = 0.0) -> Flow:
            parts = (kva[i] * (upper if up else lower)[i] for i, up in enumerate(raised))
            return self.power_flow(reduce(np.add, parts), source_pu, lift)

        corner_of = [tuple(is_point | (dot(normal, kva) > 0)) for normal in linear.sides.normal]
        flows = {corner: solve(corner) for corner in set(corner_of)}
        most, least = (True,) * len(kva), (is_point,) * len(kva)
        lowest, highest = flows[most], flows[least]
        has_allowance: np.ndarray | np.bool_ = np.False_
        if not is_point:
            widths = [high - low for high, low in zip(upper, lower, strict=True)]
            if allowance := self._loss_allowance(list(flows.values()), lowest, highest, widths):
                fall, rise = allowance
                lowest, highest, has_allowance = (
                    solve(most, -fall),
                    solve(least, rise),
                    fall.any(axis=0),
                )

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
        use = [
            reduce(np.maximum, (measure(normal, current) for current in currents[corner]))
            for normal, corner in zip(linear.sides.normal, corner_of, strict=True)
        ]
        gain = linear.radial.gain[linear.watched, None]
        use += [-gain * np.sqrt(lowest.voltage2[linear.watched])]
        use += [gain * np.sqrt(highest.voltage2[linear.watched])]
        solved = np.all([flow.solved for flow in (*flows.values(), lowest, highest)], axis=0)
        return np.vstack(use), solved

    def _loss_allowance(
        self, flows: list[Flow], lowest: Flow, highest: Flow, widths: list[ByNode]
    ) -> tuple[ByNode, ByNode] | None:
        """How much more each branch's squared voltage may fall, and rise, than at the two corners.

        It is zero unless more export can lower the voltage, because the losses that it adds
        outweigh it. That happens behind a large reactance with little resistance.
        """
        tree, z, kva = self.linear.radial.tree, self._impedance, self.linear.options.channel_kva
        at_risk = []
        for unit, width in zip(kva, widths, strict=True):
            # The most that one more unit of export adds to ℓ, and so to the fall across a branch.
            marginal = 2 * (-dot(unit, highest.sent)).clip(min=0) / lowest.voltage2
            harm = 2 * dot(z, self.power_flow.heaviest_path(z * marginal)) - squared(z) * marginal
            surplus = (harm - 2 * dot(z, unit)).clip(min=0)
            if surplus.any():
                at_risk.append((surplus / (harm + _TINY), surplus * (tree.subtree_sum @ width)))
        if not at_risk:
            return None

        def fall_by_losses(current2: np.ndarray) -> np.ndarray:
            return 2 * dot(z, summed(tree.subtree_sum, z * current2)) - squared(z) * current2

        share, cap = (
            np.max([s for s, _ in at_risk], axis=0),
            np.sum([c for _, c in at_risk], axis=0),
        )
        largest = np.max([flow.current2 * flow.voltage2 for flow in flows], axis=0)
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
