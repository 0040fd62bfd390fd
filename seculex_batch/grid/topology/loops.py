"""How DC flows divide in the loops of a network."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from seculex_batch.errors import refuse
from seculex_batch.grid.network import Network
from seculex_batch.grid.topology.tree import Tree, selection
from seculex_batch.tolerances import ZERO_SHARE

_MOST_ENTRIES = 50_000_000


class Block(NamedTuple):
    """Branches whose loops overlap, and the nodes that they feed."""

    branches: Int[np.ndarray, " branch"]
    nodes: Int[np.ndarray, " node"]
    ptdf: Float[np.ndarray, "branch node"]
    """The flow for 1 kW withdrawn at a node: away from the source, or along a chord."""


def loop_blocks(network: Network, tree: Tree) -> Iterator[Block]:
    """All sources have the same angle, so a path between two of them is a loop too."""
    start, end = network.from_node[tree.chords], network.to_node[tree.chords]
    # A loop runs down the tree to its chord's start, along the chord, and back up from its end.
    loops = tree.path_sum.rows(start) - tree.path_sum.rows(end)
    loops = sparse.csr_array(loops.multiply(tree.branch >= 0))
    loops.eliminate_zeros()
    count, label = connected_components(abs(loops) @ abs(loops).T, directed=False)
    # As in MATPOWER, a tap scales the reactance.
    reactance = network.impedance_ohm.imag * network.ratio / network.node_kv[network.to_node] ** 2
    for block in range(count):
        own = np.flatnonzero(label == block)
        nodes = np.unique(loops[own].indices)
        branches = np.concatenate([tree.branch[nodes], tree.chords[own]])
        chord, x = network.branches[tree.chords[own[0]]], reactance[branches]
        faults = [
            f"line {chord!r} closes a loop, so line {name!r} needs a positive x_ohm and a kv"
            for name in network.branches[branches[~(x > 0)]]
        ]
        if len(branches) * len(nodes) > _MOST_ENTRIES:
            faults = [f"line {chord!r} closes a mesh of {len(branches):,} lines, too many to hold"]
        refuse("the network", faults)
        cycles = np.hstack([loops[own][:, nodes].toarray(), np.eye(len(own))])
        radial = tree.subtree_sum.rows(nodes)[:, nodes].toarray()
        radial = np.vstack([radial, np.zeros((len(own), len(nodes)))])
        ptdf = radial - cycles.T @ np.linalg.solve((cycles * x) @ cycles.T, (cycles * x) @ radial)
        yield Block(branches, nodes, np.where(np.abs(ptdf) > ZERO_SHARE, ptdf, 0.0))


def entering(tree: Tree, nodes: np.ndarray) -> sparse.csr_array:
    """(block node, 2·node): what leaves a block at each node, from subtree totals and own loads."""
    count = len(tree.parent)
    outside = np.setdiff1d(np.flatnonzero(np.isin(tree.parent, nodes)), nodes)
    hanging = selection(np.searchsorted(nodes, tree.parent[outside]), len(nodes)).T
    return sparse.hstack([hanging @ selection(outside, count), selection(nodes, count)], "csr")
