"""LinDistFlow's limits, tightened until they hold in a balanced AC power flow."""

from dataclasses import dataclass

from seculex_batch.grid.lindistflow import linearise
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.nonlinear import NonlinearModel
from seculex_batch.grid.options import VoltageOptions
from seculex_batch.grid.power_flow import PowerFlow
from seculex_batch.grid.tree import selection
from seculex_batch.grid.worst_case import WorstCase


@dataclass(frozen=True)
class Ac(VoltageOptions):
    """Current and voltage limits on a balanced radial network, with losses and shunts."""

    def __call__(self, network: Network, customers: Customers) -> NonlinearModel:
        linear = linearise(self, network, customers)
        at_node = selection(customers.node, len(network.nodes)).T.tocsr()
        judge = WorstCase(linear, PowerFlow(linear.radial), at_node)
        return NonlinearModel(linear, judge, linear.source_pu, customers)
