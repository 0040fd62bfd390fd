"""A circuit's linear limits, with the search that they are tightened against."""

from dataclasses import dataclass

import numpy as np

from seculex_batch.batch import collapse
from seculex_batch.errors import refuse
from seculex_batch.grid.conditions import Conditions, Usage
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.linear import LinearModel
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.nodal.circuit import Circuit
from seculex_batch.grid.nodal.corner_search import CornerSearch
from seculex_batch.grid.nodal.gauges import Gauges
from seculex_batch.grid.nodal.load_flow import LoadFlow
from seculex_batch.grid.nodal.reduction import Reduction
from seculex_batch.grid.nodal.sensitivities import sensitivities
from seculex_batch.grid.nodal.support import Support
from seculex_batch.grid.options import VoltageOptions
from seculex_batch.grid.tightening.nonlinear import NonlinearModel
from seculex_batch.grid.topology.tree import Tree, tier_of


@dataclass(frozen=True)
class Linearised(LinearModel):
    search: CornerSearch

    def bound_and_scale(self, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        """What each limit has left while nobody draws active power."""
        gauges, kvar = self.search.gauges, np.add(*self.reactive.steady(conditions.usage)) / 2
        limit_kw, source_pu, kvar = map(collapse, (conditions.limit_kw, conditions.source_pu, kvar))
        nothing = np.zeros((len(kvar), 1))
        idle = Conditions(limit_kw, source_pu, Usage(nothing, nothing, kvar, nothing, metered=True))
        count = max(values.shape[1] for values in idle.arrays)
        corners = self.search.corners(Envelopes(nothing, nothing).over(count), idle)
        scale, thermal = gauges.scale(corners.ratings), slice(gauges.thermal)
        bound = -corners.worst * scale
        # A current that is there already leaves a chord of the circle.
        current = corners.phasor[thermal] / gauges.normal[thermal, None]
        chord = np.sqrt((scale[thermal] ** 2 - current.imag**2).clip(min=0))
        bound[thermal] = (
            np.where(gauges.is_sector[thermal, None], scale[thermal], chord) - current.real
        )
        return bound, scale


def circuit_model(
    options: VoltageOptions,
    network: Network,
    customers: Customers,
    circuit: Circuit,
    lossless: bool = False,
) -> NonlinearModel:
    if options.controls and network.controls is not None:
        advice = "which cannot be modelled; physics.controls=false freezes every control"
        refuse("the network", [f"{fault}, {advice}" for fault in network.controls.unmodelled])
    own, reactive = options.conditions(network, customers), options.reactive_load(customers)
    kva, kvar_per_import = options.channel_kva, reactive.per_import[:, 0]
    support = Support(customers.inverters, customers.passive, options.controls)
    reduction = Reduction(circuit, own.source_pu[:, 0])
    flow = LoadFlow(reduction, support, own.source_pu, options.controls, lossless)
    band, import_kva = options.band(network), kva[0] + 1j * kvar_per_import
    gauges = Gauges(flow, network, band, own.source_pu, kva, import_kva)

    size_kw = np.maximum(customers.contract_upper_kw, -customers.contract_lower_kw).clip(min=1)
    position = Tree.of(network).depth_first_rank[customers.node]
    matrix = sensitivities(gauges, kva, kvar_per_import, size_kw, position)
    unset = np.zeros((len(gauges.names), 1))
    limits = Limits(
        matrix,
        bound=unset,
        scale=unset,
        family=gauges.family,
        tier=tier_of(matrix.pattern() @ np.ones(matrix.shape[1]) / len(kva)),
        names=gauges.names,
        units=np.where(gauges.node < 0, "kVA", "p.u.").astype(object),
        node=gauges.node,
        branch=gauges.branch,
    )
    search = CornerSearch(gauges, reactive, kva[0])
    return NonlinearModel(Linearised(options, limits, own, reactive, search), search, customers)
