"""LinDistFlow: lossless flows, and a squared voltage that falls by 2(rP + xQ) along a branch."""

from dataclasses import dataclass

from seculex_batch.grid.balanced.lossless import LosslessCase
from seculex_batch.grid.balanced.radial import is_plain_radial
from seculex_batch.grid.balanced.radial_rows import linearise
from seculex_batch.grid.model import Model
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.nodal.linearised import circuit_model
from seculex_batch.grid.nodal.single_line import circuit_of
from seculex_batch.grid.options import VoltageOptions
from seculex_batch.grid.tightening.nonlinear import NonlinearModel
from seculex_batch.grid.two_corners import checked_at


@dataclass(frozen=True)
class LinDistFlow(VoltageOptions):
    """Thermal and voltage limits without losses.

    Loops, controls and power factors that differ leave the limits short of linear. They are then
    tightened against the lossless flows.
    """

    def __call__(self, network: Network, customers: Customers) -> Model:
        model: Model
        if not is_plain_radial(network, customers, self.controls):
            circuit = circuit_of(network, customers.node)
            model = circuit_model(self, network, customers, circuit, lossless=True)
        else:
            model = linear = linearise(self, network, customers)
            if linear.reactive.per_import.any():
                model = NonlinearModel(linear, LosslessCase(linear), customers)
        return checked_at(self.security, model, customers)
