"""A list of branches on its way to becoming a `Network`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float, Int, Shaped
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from seculex_batch.io.notes import counted


@dataclass(frozen=True)
class Branches:
    """The fields mean what they do in `Network`."""

    names: Shaped[np.ndarray, " branch"]
    from_node: Int[np.ndarray, " branch"]
    to_node: Int[np.ndarray, " branch"]
    limit_kw: Float[np.ndarray, " branch"]
    impedance_ohm: Complex[np.ndarray, " branch"]
    shunt_siemens: Complex[np.ndarray, " branch"]
    ratio: Float[np.ndarray, " branch"]
    shift_degree: Float[np.ndarray, " branch"]
    """How far `to_node` lags `from_node` without load."""
    zero_siemens: Complex[np.ndarray, "branch 2 2"]
    """The zero-sequence admittance matrix: NaN if unknown, and zero if it is the positive one."""

    @classmethod
    def plain(
        cls,
        names: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        limit: np.ndarray,
        ohm: np.ndarray,
    ) -> "Branches":
        """Series impedances, the same in every sequence."""
        ones = np.ones(len(names))
        zero = np.zeros((len(names), 2, 2), complex)
        return cls(names, start, end, limit, ohm, 0j * ones, ones, 0 * ones, zero)

    def take(self, chosen: np.ndarray) -> "Branches":
        return Branches(*(values[chosen] for values in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence["Branches"]) -> "Branches":
        return cls(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


def merge_parallel(branches: Branches, node_kv: np.ndarray, notes: list[str]) -> Branches:
    """One branch for each set of parallel ones, which is full when the first of them is.

    This is exact, and keeps a substation with two transformers radial.
    """
    ends = np.stack([branches.from_node, branches.to_node], axis=1)
    reversible = (branches.ratio == 1) & (node_kv[ends[:, 0]] == node_kv[ends[:, 1]])
    ends = np.where(reversible[:, None], np.sort(ends, axis=1), ends)
    keys = np.column_stack([ends, branches.ratio])
    _, first, group, size = np.unique(
        keys, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    merged, names = branches.take(first), []
    for index in np.flatnonzero(size > 1):
        members = branches.take(group == index)
        if members.impedance_ohm.all():
            impedance = 1 / (1 / members.impedance_ohm).sum()
            limit = (members.limit_kw * np.abs(members.impedance_ohm / impedance)).min()
        else:  # The division of current is unknown: any one of them may carry all of it.
            impedance, limit = 0, members.limit_kw.min()
        names.append(" + ".join(members.names))
        merged.names[index], merged.limit_kw[index] = names[-1], limit
        merged.impedance_ohm[index] = impedance
        merged.shunt_siemens[index] = members.shunt_siemens.sum()
        merged.zero_siemens[index] = members.zero_siemens.sum(axis=0) * bool(impedance)
    if names:
        notes.append(f"Parallel branches are merged into {counted(names, 'equivalent')}.")
    return merged.take(np.argsort(first))


def circulating(
    branches: Branches, nodes: int, sources: np.ndarray, source_degree: np.ndarray
) -> Shaped[np.ndarray, " fault"]:
    """The branches that close a loop round which the phase shifts do not cancel.

    Anywhere else a shift changes no flow and no voltage magnitude, so `Network` has none.
    """
    ground = np.full(len(sources), nodes)
    starts, ends = np.append(branches.from_node, ground), np.append(branches.to_node, sources)
    lag = {}
    for start, end, shift in zip(
        starts, ends, np.append(branches.shift_degree, -source_degree), strict=True
    ):
        lag[start, end], lag[end, start] = shift, -shift
    links = (np.ones(len(ends)), (starts, ends))
    graph = sparse.csr_array(links, shape=(nodes + 1, nodes + 1))
    order, parent = breadth_first_order(graph, nodes, directed=False, return_predecessors=True)
    angle = np.zeros(nodes + 1)
    for node in order[1:]:
        angle[node] = angle[parent[node]] - lag[parent[node], node]
    error = angle[branches.from_node] - angle[branches.to_node] - branches.shift_degree
    return branches.names[np.abs((error + 180) % 360 - 180) > 1e-6]
