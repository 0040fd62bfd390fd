"""Unbalanced feeders: limits linearised at no load, tightened against a three-phase power flow."""

from dataclasses import dataclass

from seculex_batch.errors import InputError
from seculex_batch.grid.model import Model
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.nodal.linearised import circuit_model
from seculex_batch.grid.options import VoltageOptions
from seculex_batch.grid.two_corners import checked_at


@dataclass(frozen=True)
class ThreePhase(VoltageOptions):
    """The current in every conductor and the voltage of every phase, with mutual coupling."""

    def __call__(self, network: Network, customers: Customers) -> Model:
        if network.circuit is None:
            reason = network.no_circuit or (
                "only OpenDSS models and pandapower networks with zero-sequence data give them"
            )
            raise InputError(
                f"three_phase needs the phases of the lines and customers, but {reason}; "
                "for a balanced network use ac"
            )
        model = circuit_model(self, network, customers, network.circuit)
        return checked_at(self.security, model, customers)
