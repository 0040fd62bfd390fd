"""The network and its customers, as every physics model reads them."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Complex, Float, Int, Shaped

from seculex_batch.grid.unbalanced.circuit import Circuit


@dataclass(frozen=True)
class Network:
    """A balanced network of lines and transformers. Names are object arrays of text.

    A branch is an ideal transformer at its `from_node`, then a π section. Its impedance and
    shunt are referred to the nominal voltage of its `to_node`. Unknown values are NaN, and a
    model that needs them says so.
    """

    nodes: Shaped[np.ndarray, " node"]
    node_kv: Float[np.ndarray, " node"]
    """Nominal voltage, line to line."""
    branches: Shaped[np.ndarray, " branch"]
    from_node: Int[np.ndarray, " branch"]
    to_node: Int[np.ndarray, " branch"]
    limit_kw: Float[np.ndarray, " branch"]
    """Apparent power at nominal voltage; infinite where there is no limit."""
    impedance_ohm: Complex[np.ndarray, " branch"]
    shunt_siemens: Complex[np.ndarray, " branch"]
    """The whole shunt admittance, half at each end."""
    ratio: Float[np.ndarray, " branch"]
    """Per-unit voltage at `from_node` over that at `to_node`, without load: taps go here."""
    sources: Int[np.ndarray, " source"]
    source_pu: Float[np.ndarray, " source"]
    position: Float[np.ndarray, "node 2"] | None = None
    """Where to draw each node, if the data says."""
    circuit: Circuit | None = None
    """The phases, if the data has them. The rest is then their balanced equivalent."""


@dataclass(frozen=True)
class Customers:
    """Who is connected where, on what terms. Withdrawal is positive, injection negative.

    contract_lower ≤ guaranteed_lower ≤ guaranteed_upper ≤ contract_upper, all finite.
    """

    names: Shaped[np.ndarray, " customer"]
    node: Int[np.ndarray, " customer"]
    contract_lower_kw: Float[np.ndarray, " customer"]
    contract_upper_kw: Float[np.ndarray, " customer"]
    guaranteed_lower_kw: Float[np.ndarray, " customer"]
    guaranteed_upper_kw: Float[np.ndarray, " customer"]
    passive: Bool[np.ndarray, " customer"]
    weight: Float[np.ndarray, " customer"]
    import_price: Float[np.ndarray, " customer"]
    """€/kWh paid for withdrawal."""
    export_price: Float[np.ndarray, " customer"]
    """€/kWh earned for injection."""
    battery_kw: Float[np.ndarray, " customer"]
    battery_kwh: Float[np.ndarray, " customer"]

    def __len__(self) -> int:
        return len(self.names)
