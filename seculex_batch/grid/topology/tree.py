"""A network seen from its sources, and sums over its subtrees."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Int
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, depth_first_order

from seculex_batch.batch import rank_within
from seculex_batch.errors import refuse
from seculex_batch.grid.network import Network
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.tree_passes import Pass

_FAMILY_CUSTOMERS = 48
_TIER_CUSTOMERS = (256, 4096)


@dataclass(frozen=True)
class Tree:
    """A spanning forest with one tree for each source. Sources have parent and branch −1."""

    parent: Int[np.ndarray, " node"]
    branch: Int[np.ndarray, " node"]
    """The branch that feeds each node."""
    chords: Int[np.ndarray, " chord"]
    """The other branches. Each closes a loop or joins two sources."""

    @classmethod
    def of(cls, network: Network) -> "Tree":
        count, start, end = len(network.nodes), network.from_node, network.to_node
        above = np.full(len(network.sources), count)
        edges = (np.concatenate([start, above]), np.concatenate([end, network.sources]))
        graph = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(count + 1,) * 2)
        parent = breadth_first_order(graph, count, directed=False)[1][:count].astype(np.int64)
        refuse("the network", [f"no source feeds node {n!r}" for n in network.nodes[parent < 0]])
        parent[parent == count] = -1
        fed = np.where(parent[end] == start, end, np.where(parent[start] == end, start, -1))
        branch, feeding = np.full(count, -1), np.flatnonzero(fed >= 0)[::-1]
        branch[fed[feeding]] = feeding
        return cls(parent, branch, np.setdiff1d(np.arange(len(start)), branch))

    @cached_property
    def subtree_sum(self) -> Operator:
        """(node, node): each node's total of itself and everything below it.

        With P the child-to-parent matrix this is (I + P)(I + P²)(I + P⁴)…, which takes
        log(depth) sparse passes and never subtracts.
        """
        count = len(self.parent)
        eye, factors, ancestor = sparse.eye_array(count, format="csr"), [], self.parent
        while len(below := np.flatnonzero(ancestor >= 0)):
            jump = (np.ones(len(below)), (ancestor[below], below))
            factors.append(eye + sparse.csr_array(jump, shape=(count, count)))
            ancestor = np.where(ancestor >= 0, ancestor[ancestor], -1)
        summed = Operator.of(eye, *reversed(factors))
        steps = (np.stack([own, self.parent[own]]) for own in reversed(self._by_level(summed)))
        return Operator(summed.factors, (Pass(eye), Pass(eye, tuple(steps))))

    def _by_level(self, subtree_sum: Operator) -> list[np.ndarray]:
        """The nodes below the sources, parents first.

        Siblings go in different levels, so that no two flows are added to one parent at once.
        """
        below = subtree_sum @ np.ones(len(self.parent))
        fed = np.flatnonzero(self.parent >= 0)
        fed = fed[np.argsort(-below[fed], kind="stable")]
        wait = np.zeros(len(below))
        wait[fed] = 1 + rank_within(self.parent[fed])
        level = (subtree_sum.T @ wait)[fed]
        order = np.argsort(level, kind="stable")
        return np.split(fed[order], np.flatnonzero(np.diff(level[order])) + 1) if len(fed) else []

    @property
    def path_sum(self) -> Operator:
        """(node, node): each node's total of itself and everything above it."""
        return self.subtree_sum.T

    @cached_property
    def depth_first_rank(self) -> Int[np.ndarray, " node"]:
        """Each node's place in a walk that finishes one subtree before the next."""
        count = len(self.parent)
        edges = np.ones(count), (np.where(self.parent < 0, count, self.parent), np.arange(count))
        walk = depth_first_order(sparse.csr_array(edges, shape=(count + 1,) * 2), count)[0]
        return np.argsort(walk[1:])

    @cached_property
    def levels(self) -> Int[np.ndarray, "step together"]:
        """The nodes below the sources, in steps of one width. A short step repeats a node."""
        if not (levels := self._by_level(self.subtree_sum)):
            return np.zeros((0, 1), int)
        width = -(-2 * sum(map(len, levels)) // len(levels))
        steps = (
            own[first : first + width] for own in levels for first in range(0, len(own), width)
        )
        return np.stack([np.resize(step, width) for step in steps])

    def customer_sum(self, node: Int[np.ndarray, " customer"]) -> Operator:
        """(node, customer): each node's total of the customers at or below it."""
        return Operator.of(self.subtree_sum, selection(node, len(self.parent)).T)

    def zones(self, customers_below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A family and a tier for each node's rows, as presolve wants them.

        A family is a connected stretch of the tree whose nodes serve similar numbers of customers.
        """
        tier = tier_of(customers_below)
        size = tier + (customers_below > _FAMILY_CUSTOMERS)
        joins = (self.parent >= 0) & (size[self.parent] == size)
        family = np.where(joins, self.parent, np.arange(len(size)))
        while (family != (family := family[family])).any():
            pass
        return family, tier


def tier_of(customers: np.ndarray) -> np.ndarray:
    """Presolve's tier for a row that touches so many customers."""
    return np.searchsorted(_TIER_CUSTOMERS, customers)


def selection(index: np.ndarray, width: int, weight: np.ndarray | float = 1.0) -> sparse.csr_array:
    """The matrix whose row i takes entry `index[i]` of a vector, times its weight."""
    entries = (weight * np.ones(len(index)), (np.arange(len(index)), index))
    return sparse.csr_array(entries, shape=(len(index), width))


def repeated(operator: Operator, times: int) -> Operator:
    """The operator, applied to each of several vectors that are stacked."""
    return Operator.of(Operator.side_by_side([operator] * times))
