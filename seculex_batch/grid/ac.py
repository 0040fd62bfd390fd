"""Linear limits, tightened until they hold in a balanced AC power flow."""

from dataclasses import dataclass

from seculex_batch.grid.balanced.power_flow import PowerFlow
from seculex_batch.grid.balanced.radial import is_plain_radial
from seculex_batch.grid.balanced.radial_rows import linearise
from seculex_batch.grid.balanced.worst_case import WorstCase
from seculex_batch.grid.model import Model
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.nodal.linearised import circuit_model
from seculex_batch.grid.nodal.single_line import circuit_of
from seculex_batch.grid.options import VoltageOptions
from seculex_batch.grid.tightening.nonlinear import NonlinearModel
from seculex_batch.grid.two_corners import checked_at


@dataclass(frozen=True)
class Ac(VoltageOptions):
    """Current and voltage limits on a balanced network, with losses, shunts and controls."""

    def __call__(self, network: Network, customers: Customers) -> Model:
        if is_plain_radial(network, customers, self.controls):
            linear = linearise(self, network, customers)
            model = NonlinearModel(linear, WorstCase(linear, PowerFlow(linear.radial)), customers)
        else:
            model = circuit_model(self, network, customers, circuit_of(network, customers.node))
        return checked_at(self.security, model, customers)
