"""LinDistFlow: lossless flows, and a squared voltage that falls by 2(rP + xQ) along a branch."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int
from scipy import sparse

from seculex_batch.batch import stack_rows
from seculex_batch.grid.balanced.radial import Radial
from seculex_batch.grid.limits import Limits
from seculex_batch.grid.linear import LinearModel
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.options import Sides, VoltageOptions
from seculex_batch.grid.topology.tree import repeated, selection, tier_of
from seculex_batch.lp.operator import Operator


@dataclass(frozen=True)
class LinDistFlowModel(LinearModel):
    """The rows are each side of the `rated` branches, then under- and overvoltage at `watched`."""

    radial: Radial
    sides: Sides
    rated: Int[np.ndarray, " rated"]
    """The nodes whose feeding branch has thermal rows."""
    watched: Int[np.ndarray, " watched"]

    def bound_and_scale(
        self, limit_kw: np.ndarray, source_pu: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rating = limit_kw[self.limits.branch[self.limits.branch >= 0]]
        idle = self.radial.gain[self.watched, None] * source_pu[self.radial.source[self.watched]]
        low, high = self.options.v_min, self.options.v_max
        # Dividing v² by twice the limit gives rows in p.u. of voltage, exactly so at the limit.
        bound = [rating, (idle**2 - low**2) / (2 * low), (high**2 - idle**2) / (2 * high)]
        scale = [rating, *(np.full((len(idle), 1), limit) for limit in (low, high))]
        return stack_rows(bound), stack_rows(scale)


@dataclass(frozen=True)
class LinDistFlow(VoltageOptions):
    """Thermal and voltage limits on a radial network, without losses or shunts."""

    def __call__(self, network: Network, customers: Customers) -> LinDistFlowModel:
        return linearise(self, network, customers)


def linearise(options: VoltageOptions, network: Network, customers: Customers) -> LinDistFlowModel:
    radial = Radial.of(network)
    tree, kva = radial.tree, options.channel_kva
    flows = tree.customer_sum(customers.node)
    below = flows @ np.ones(len(customers))
    # With nothing below it, a branch carries no current and its two ends have one voltage.
    live = (below > 0) | (tree.subtree_sum @ np.abs(radial.shunt) > 0)
    fed = np.flatnonzero(tree.branch >= 0)
    rated = fed[live[fed] & np.isfinite(network.limit_kw[tree.branch[fed]])]
    above = tree.parent[fed]
    watched = fed[live[fed] | (radial.gain[fed] != radial.gain[above]) | (tree.branch[above] < 0)]

    sides = Sides.polygon() if options.kvar_per_kw else Sides.along(kva[0])
    parts = [
        _thermal_rows(network, radial, rated, below, sides, kva),
        _voltage_rows(network, radial, watched, below, options),
    ]
    limits = Limits.join(parts)
    limits = replace(limits, matrix=Operator.of(limits.matrix, repeated(flows, 2 * len(kva))))
    own = network.limit_kw[:, None], options.source_pu(network.source_pu)
    return LinDistFlowModel(options, limits, *own, radial, sides, rated, watched)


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
    options: VoltageOptions,
) -> Limits:
    tree, count = radial.tree, len(below)
    fall = [(radial.impedance.conj() * kva).real for kva in options.channel_kva]
    along = sparse.hstack([sparse.diags_array(part) for part in fall], format="csr")
    along.eliminate_zeros()
    ends = [
        selection(watched, count, radial.gain[watched] ** 2 / limit)
        for limit in (options.v_min, options.v_max)
    ]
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
