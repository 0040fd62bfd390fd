"""The paper's physics: lossless active power on a tree, against each branch's rating."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from seculex_batch.errors import refuse
from seculex_batch.grid.limits import Limits
from seculex_batch.grid.model import Grid
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.tree import Tree
from seculex_batch.lp.operator import Operator


@dataclass(frozen=True)
class DcModel:
    limits: Limits
    branch: Int[np.ndarray, " row"]
    kvar_per_kw: float = 0.0

    def grid(
        self,
        limit_kw: Float[np.ndarray, "branch product"] | None = None,
        source_pu: Float[np.ndarray, "source product"] | None = None,
    ) -> Grid:
        if limit_kw is None:
            return Grid(self.limits)
        return Grid(replace(self.limits, bound=limit_kw[self.branch], scale=limit_kw[self.branch]))


@dataclass(frozen=True)
class Dc:
    """Thermal limits on active power."""

    def __call__(self, network: Network, customers: Customers) -> DcModel:
        tree = Tree.of(network)
        refuse("the network", [f"line {b!r} closes a loop" for b in network.branches[tree.chords]])
        flows = tree.customer_sum(customers.node)
        below = flows @ np.ones(len(customers))
        fed = np.flatnonzero((tree.branch >= 0) & (below > 0))
        fed = fed[np.isfinite(network.limit_kw[tree.branch[fed]])]
        both = [sparse.block_diag([factor] * 2) for factor in flows.take_rows(fed).factors]
        branch, (family, tier) = np.tile(tree.branch[fed], 2), tree.zones(below)
        rating, names = network.limit_kw[branch, None], network.branches[tree.branch[fed]]
        limits = Limits(
            Operator.of(*both),
            bound=rating,
            scale=rating,
            family=np.concatenate([family[fed], family[fed] + len(family)]),
            tier=np.tile(tier[fed], 2),
            names=np.concatenate([names + " import", names + " export"]),
        )
        return DcModel(limits, branch)
