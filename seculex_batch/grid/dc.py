"""The paper's physics: lossless active power, against each branch's rating."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from scipy import sparse

from seculex_batch.grid.conditions import Usage
from seculex_batch.grid.limits import Limits
from seculex_batch.grid.model import Grid, Model
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.options import PhysicsOptions
from seculex_batch.grid.topology.loops import entering, loop_blocks
from seculex_batch.grid.topology.tree import Tree, repeated, selection, tier_of
from seculex_batch.grid.two_corners import checked_at
from seculex_batch.lp.operator import Operator


@dataclass(frozen=True)
class DcModel:
    limits: Limits
    fixed_kw: Float[np.ndarray, "row 1"]
    """What wards and shunts take of each limit."""
    kvar_per_kw: float = 0.0
    sets_source: bool = False

    def grid(
        self,
        limit_kw: Float[np.ndarray, "branch product"] | None = None,
        source_pu: Float[np.ndarray, "supply product"] | None = None,
        usage: Usage | None = None,
    ) -> Grid:
        rating = self.limits.scale if limit_kw is None else limit_kw[self.limits.branch]
        return Grid(replace(self.limits, bound=rating - self.fixed_kw, scale=rating))


@dataclass(frozen=True)
class Dc(PhysicsOptions):
    """Thermal limits on active power. In a loop, flows divide by reactance."""

    def __call__(self, network: Network, customers: Customers) -> Model:
        kw = np.zeros(len(network.nodes))
        for kva in (network.shunt_kva, network.fixed_kva):
            kw += 0.0 if kva is None else kva.real
        # Fixed loads are laid out as further customers, and then go into the bounds.
        others, count = np.flatnonzero(kw), len(customers)
        limits = _limits(network, np.concatenate([customers.node, others]))
        fixed_kw = limits.signed() @ np.concatenate([np.zeros(count), kw[others]])[:, None]
        if len(others):
            columns = np.add.outer([0, limits.channels], np.arange(count)).ravel()
            limits = replace(limits, matrix=limits.matrix.take_columns(columns))
        return checked_at(self.security, DcModel(limits, fixed_kw), customers)


def _limits(network: Network, node: np.ndarray) -> Limits:
    tree, count = Tree.of(network), len(network.nodes)
    totals = tree.customer_sum(node)
    below = totals @ np.ones(len(node))
    family = tree.zones(below)[0]
    blocks = list(loop_blocks(network, tree)) if len(tree.chords) else []
    radial = np.flatnonzero(tree.branch >= 0)
    if blocks:
        radial = np.setdiff1d(radial, np.concatenate([block.nodes for block in blocks]))

    # A branch's flow is `shares @ totals`. Each customer is in just one total of a row.
    shares = selection(radial, count)
    branch, family = tree.branch[radial], family[radial]
    if blocks:
        own = Operator.of(selection(node, count).T)
        exits = [entering(tree, block.nodes) for block in blocks]
        gather = sparse.vstack([selection(radial, 2 * count), *exits])
        totals = Operator.of(gather, Operator.stack([totals, own]))
        ptdfs = [sparse.csr_array(block.ptdf) for block in blocks]
        shares = sparse.block_diag([sparse.eye_array(len(radial)), *ptdfs], format="csr")
        sizes = [len(block.branches) for block in blocks]
        branch = np.concatenate([branch, *(block.branches for block in blocks)])
        family = np.concatenate([family, count + np.repeat(np.arange(len(blocks)), sizes)])

    touched = (shares != 0) @ (totals @ np.ones(len(node)))
    kept = np.flatnonzero((touched > 0) & np.isfinite(network.limit_kw[branch]))
    shares, branch, family = shares[kept], branch[kept], family[kept]
    along, against = shares.maximum(0), (-shares).maximum(0)
    sides = sparse.block_array([[along, against], [against, along]], format="csr")
    rating, names = np.tile(network.limit_kw[branch], 2)[:, None], network.branches[branch]
    return Limits(
        Operator.of(sides, repeated(totals, 2)),
        bound=rating,
        scale=rating,
        family=np.concatenate([family, family + count + len(blocks)]),
        tier=np.tile(tier_of(touched[kept]), 2),
        names=np.concatenate([names + " import", names + " export"]),
        branch=np.tile(branch, 2),
        nests=np.tile(kept < len(radial), 2),
    )
