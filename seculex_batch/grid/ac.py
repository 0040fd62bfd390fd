"""LinDistFlow's limits, tightened until they hold in a balanced AC power flow."""

from dataclasses import dataclass

from seculex_batch.grid.balanced.power_flow import PowerFlow
from seculex_batch.grid.balanced.worst_case import WorstCase
from seculex_batch.grid.lindistflow import linearise
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.options import VoltageOptions
from seculex_batch.grid.tightening.nonlinear import NonlinearModel
from seculex_batch.grid.topology.tree import selection


@dataclass(frozen=True)
class Ac(VoltageOptions):
    """Current and voltage limits on a balanced radial network, with losses and shunts."""

    def __call__(self, network: Network, customers: Customers) -> NonlinearModel:
        linear = linearise(self, network, customers)
        at_node = selection(customers.node, len(network.nodes)).T.tocsr()
        verifier = WorstCase(linear, PowerFlow(linear.radial), at_node)
        return NonlinearModel(linear, verifier, linear.source_pu, customers)
