"""A radial network in per unit, with its transformers' ratios taken out."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float, Int

from seculex_batch.errors import refuse
from seculex_batch.grid.controls import Controls
from seculex_batch.grid.network import NEEDS_IMPEDANCE, Customers, Network
from seculex_batch.grid.topology.tree import Tree


@dataclass(frozen=True)
class Radial:
    """Everything is referred to the source, on a base of 1 kVA, so powers stay in kW and kvar.

    A node's entry describes the branch that feeds it, and is zero at a source.
    """

    tree: Tree
    source: Int[np.ndarray, " node"]
    """Which of the network's sources feeds each node."""
    gain: Float[np.ndarray, " node"]
    """A node's own per-unit voltage over its referred one."""
    current_gain: Float[np.ndarray, " node"]
    """A branch's referred current over the one that its rating limits."""
    impedance: Complex[np.ndarray, " node"]
    shunt: Complex[np.ndarray, " node"]
    """The power that each end's half of the shunt draws at 1 p.u."""
    supplies: Float[np.ndarray, "source supply"]
    """A source's voltage is the mean of its supplies'."""

    @classmethod
    def of(cls, network: Network) -> "Radial":
        tree = Tree.of(network)
        unknown = ~np.isfinite(network.impedance_ohm + network.node_kv[network.to_node])
        refuse(
            "the network",
            [f"line {name!r} {NEEDS_IMPEDANCE}" for name in network.branches[unknown]],
        )
        fed = np.flatnonzero(tree.branch >= 0)
        branch, count = tree.branch[fed], len(network.nodes)
        end = network.to_node[branch]

        def by_node(values: np.ndarray) -> np.ndarray:
            spread = np.zeros(count, values.dtype)
            spread[fed] = values
            return spread

        step = np.log(network.ratio[branch]) * np.where(end == fed, -1, 1)
        gain = np.exp(tree.path_sum @ by_node(step))
        base_ohm = 1000 * (network.node_kv[end] * gain[end]) ** 2
        number = np.zeros(count)
        number[network.sources] = np.arange(len(network.sources))
        feeds = np.arange(len(network.sources))[:, None] == network.supplies.source
        return cls(
            tree,
            source=(tree.path_sum @ number).astype(np.int64),
            gain=gain,
            current_gain=by_node(gain[end]),
            impedance=by_node(network.impedance_ohm[branch] / base_ohm),
            shunt=by_node(network.shunt_siemens[branch].conj() * base_ohm / 2),
            supplies=feeds / feeds.sum(axis=1, keepdims=True),
        )


def is_plain_radial(network: Network, customers: Customers, controls: bool) -> bool:
    """Whether more load can only lower every voltage, which the sums along a tree rely on."""
    own, impedance = network.controls or Controls(), network.impedance_ohm
    beside = (kva is not None and kva.any() for kva in (network.shunt_kva, network.fixed_kva))
    return not (
        len(Tree.of(network).chords)
        or ((impedance.real < 0) | (impedance.imag < 0)).any()
        or any(beside)
        or (any(own) if controls else any(bank.found for bank in own.banks))
        or any(each.acts(controls) for each in customers.inverters)
    )
