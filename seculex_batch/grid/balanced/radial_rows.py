"""LinDistFlow's limits on a radial network, as sums along its tree."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from seculex_batch.batch import stack_rows
from seculex_batch.grid.balanced.radial import Radial
from seculex_batch.grid.conditions import Conditions
from seculex_batch.grid.limits import Limits
from seculex_batch.grid.linear import LinearModel
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.options import Sides, VoltageOptions
from seculex_batch.grid.topology.tree import repeated, selection, tier_of
from seculex_batch.lp.operator import Operator


@dataclass(frozen=True)
class RadialRows(LinearModel):
    """The rows are each side of the `rated` branches, then under- and overvoltage at `watched`."""

    radial: Radial
    sides: Sides
    rated: Int[np.ndarray, " rated"]
    """The nodes whose feeding branch has thermal rows."""
    watched: Int[np.ndarray, " watched"]
    band: Float[np.ndarray, "watched 2"]
    at_node: sparse.csr_array
    """(node, customer)"""

    @cached_property
    def totals(self) -> Operator:
        """(node, customer): the sum of those at or below each node."""
        return Operator.of(self.radial.tree.subtree_sum, self.at_node)

    @cached_property
    def signs(self) -> Float[np.ndarray, "row 1"]:
        """−1 for an undervoltage, which is a negated voltage against a negated limit; else 1."""
        count, watched = len(self.limits.names), len(self.watched)
        return np.repeat([1.0, -1.0, 1.0], [count - 2 * watched, watched, watched])[:, None]

    def bound_and_scale(self, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        radial, watched = self.radial, self.watched
        rating = conditions.limit_kw[self.limits.branch[self.limits.branch >= 0]]
        source_pu = (radial.supplies @ conditions.source_pu)[radial.source[watched]]
        gain2, (low, high) = radial.gain[watched, None] ** 2, self.band.T[..., None]
        lowest = highest = gain2 * source_pu**2
        thermal, kvar = rating, self.reactive.steady(conditions.usage)
        if any(side.any() for side in kvar):
            least, most = (self.totals @ side for side in kvar)
            reactance = 2 * radial.impedance.imag[:, None]
            lowest, highest = (
                lowest - gain2 * (radial.tree.path_sum @ (reactance * side))[watched]
                for side in (most, least)
            )
            thermal = self._beside(rating, least[self.rated], most[self.rated])
        # Dividing v² by twice the limit gives rows in p.u. of voltage, exactly so at the limit.
        bound = [thermal, (lowest - low**2) / (2 * low), (high**2 - highest) / (2 * high)]
        return stack_rows(bound), stack_rows([rating, low, high])

    def _beside(self, rating: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """What is left of each rating beside a reactive flow in this range."""
        if self.options.kvar_per_kw:
            taken = [np.maximum(n.imag * least, n.imag * most) for n in self.sides.normal]
            return rating - np.vstack(taken)
        kvar = np.tile(np.maximum(-least, most), (2, 1))
        left = rating**2 - kvar**2
        return np.where(left > 0, np.sqrt(np.abs(left)), rating - kvar)


def linearise(options: VoltageOptions, network: Network, customers: Customers) -> RadialRows:
    radial, band = Radial.of(network), options.band(network)
    tree, kva, reactive = radial.tree, options.channel_kva, options.reactive_load(customers)
    flows = tree.customer_sum(customers.node)
    below = flows @ np.ones(len(customers))
    # With nothing below it, a branch carries no current and its two ends have one voltage.
    live = (below > 0) | (tree.subtree_sum @ np.abs(radial.shunt) > 0)
    fed = np.flatnonzero(tree.branch >= 0)
    rated = fed[live[fed] & np.isfinite(network.limit_kw[tree.branch[fed]])]
    above = tree.parent[fed]
    internal = np.zeros(len(below), bool) if network.internal is None else network.internal
    differs = (radial.gain[fed] != radial.gain[above]) | (band[fed] != band[above]).any(axis=1)
    watched = fed[
        (live[fed] | differs | (tree.branch[above] < 0) | internal[above]) & ~internal[fed]
    ]

    sides = Sides.polygon() if options.kvar_per_kw else Sides.along(kva[0])
    thermal = _thermal_rows(network, radial, rated, below, sides, kva)
    voltage = _voltage_rows(network, radial, watched, below, band[watched], kva)
    limits = Limits.join([thermal, voltage])
    matrix = Operator.of(limits.matrix, repeated(flows, 2 * len(kva)))
    if reactive.per_import.any():
        more = _reactive_rows(
            radial, flows, rated, watched, band[watched], sides, reactive.per_import
        )
        upper = sparse.eye_array(len(customers), matrix.shape[1])
        eye = sparse.eye_array(matrix.shape[0])
        matrix = Operator.of(
            sparse.hstack([eye, eye]), Operator.stack([matrix, Operator.of(more, upper)])
        )
        limits = replace(limits, nests=np.array(False))
    at_node = sparse.csr_array(selection(customers.node, len(below)).T)
    own = options.conditions(network, customers)
    limits = replace(limits, matrix=matrix)
    return RadialRows(
        options, limits, own, reactive, radial, sides, rated, watched, band[watched], at_node
    )


def _reactive_rows(
    radial: Radial,
    flows: Operator,
    rated: np.ndarray,
    watched: np.ndarray,
    band: np.ndarray,
    sides: Sides,
    per_import: np.ndarray,
) -> Operator:
    """(row, customer): what the reactive load of one more kW of import adds to each row."""
    count, tan = flows.shape[0], per_import[:, 0]
    parts, reactance = [], sparse.diags_array(radial.impedance.imag)
    for normal in sides.normal:
        with_it = (normal.real + (normal.imag * tan).clip(min=0)).clip(min=0)
        if len(sides.normal) == 2:  # in its own direction, whatever the others' power factor
            with_it = normal.real.clip(min=0) * np.sqrt(1 + tan**2)
        weight = sparse.diags_array(with_it - max(normal.real, 0.0))
        parts.append(Operator.of(selection(rated, count), flows, weight))
    for limit, sign in zip(band.T, (1, -1), strict=True):
        ends = selection(watched, count, radial.gain[watched] ** 2 / limit)
        weight = sparse.diags_array((sign * tan).clip(min=0))
        parts.append(Operator.of(ends, radial.tree.path_sum, reactance, flows, weight))
    return Operator.stack(parts)


def _thermal_rows(
    network: Network,
    radial: Radial,
    rated: np.ndarray,
    below: np.ndarray,
    sides: Sides,
    kva: np.ndarray,
) -> Limits:
    """Rows on the subtree totals of each kind of reach. `grid` fills in the bounds."""
    weight = (sides.normal.conj()[:, None] * kva).real
    weight = np.hstack([weight.clip(min=0), (-weight).clip(min=0)])
    quadrant = (weight > 0) @ 2 ** np.arange(weight.shape[1])
    family, tier = radial.tree.zones(below)
    branch, count = radial.tree.branch[rated], len(sides.names)
    unset = np.zeros((count * len(rated), 1))
    return Limits(
        Operator.of(sparse.kron(sparse.csr_array(weight), selection(rated, len(below)), "csr")),
        bound=unset,
        scale=unset,
        family=(quadrant[:, None] * len(below) + family[rated]).ravel(),
        tier=np.tile(tier[rated], count),
        names=(network.branches[branch] + " " + sides.names[:, None]).ravel(),
        units=np.array("kVA" if kva.imag.any() else "kW", object),
        branch=np.tile(branch, count),
        nests=np.array(len(kva) == 1),
    )


def _voltage_rows(
    network: Network,
    radial: Radial,
    watched: np.ndarray,
    below: np.ndarray,
    band: np.ndarray,
    channel_kva: np.ndarray,
) -> Limits:
    tree, count = radial.tree, len(below)
    fall = [(radial.impedance.conj() * kva).real for kva in channel_kva]
    along = sparse.hstack([sparse.diags_array(part) for part in fall], format="csr")
    along.eliminate_zeros()
    ends = [selection(watched, count, radial.gain[watched] ** 2 / limit) for limit in band.T]
    falls = repeated(Operator.of(tree.path_sum, along), 2)

    # A voltage depends on everyone behind the first impedance on the way from the source.
    resists = np.any(fall, axis=0)
    first = resists & (tree.path_sum @ resists.astype(float) == 1)
    touched = tree.path_sum @ (below * first)
    family, unset = tree.zones(below)[0][watched], np.zeros((2 * len(watched), 1))
    names = network.nodes[watched]
    return Limits(
        Operator.of(sparse.block_diag(ends), falls),
        bound=unset,
        scale=unset,
        family=np.concatenate([family, family + count]),
        tier=np.tile(tier_of(touched[watched]), 2),
        names=np.concatenate([names + " undervoltage", names + " overvoltage"]),
        units=np.array("p.u.", object),
        node=np.tile(watched, 2),
    )
