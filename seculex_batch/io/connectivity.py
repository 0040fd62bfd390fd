"""What every network reader checks and names in the same way."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Int, Shaped
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def islands(nodes: int, from_node: np.ndarray, to_node: np.ndarray) -> Int[np.ndarray, " node"]:
    """A label for each node, shared by the nodes that the branches join."""
    links = sparse.coo_array((np.ones(len(from_node)), (from_node, to_node)), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1]


def supplied(
    nodes: int, from_node: np.ndarray, to_node: np.ndarray, sources: np.ndarray
) -> Bool[np.ndarray, " node"]:
    """Which nodes have a path to a source."""
    island = islands(nodes, from_node, to_node)
    return np.isin(island, island[sources])


def distinct_names(names: Iterable[str]) -> Shaped[np.ndarray, " name"]:
    """The names, with ` #2`, ` #3` and so on after those that repeat."""
    result = list(names)
    taken, seen = set(result), Counter[str]()
    for index, name in enumerate(result):
        seen[name] += 1
        if seen[name] > 1:
            while f"{name} #{seen[name]}" in taken:
                seen[name] += 1
            result[index] = f"{name} #{seen[name]}"
    return np.array(result, object)
