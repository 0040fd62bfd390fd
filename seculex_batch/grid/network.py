"""The network and its customers, as every physics model reads them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Complex, Float, Int, Shaped

from seculex_batch.grid.controls import Controls
from seculex_batch.grid.inverters import Inverter
from seculex_batch.grid.nodal.circuit import Circuit

NEEDS_IMPEDANCE = "needs r_ohm, x_ohm and kv for a model with voltage"


@dataclass(frozen=True)
class Supplies:
    """The voltage sources that a model names. Several may feed one source node, a phase each."""

    names: Shaped[np.ndarray, " supply"]
    source: Int[np.ndarray, " supply"]
    """Position among the network's sources."""
    pu: Float[np.ndarray, " supply"]
    """On the node's nominal voltage."""
    rated_pu: Float[np.ndarray, " supply"]
    """Its own rated voltage, on the node's nominal one."""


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
    no_circuit: str | None = None
    """Why a model whose customers are unbalanced has no `circuit`."""
    named_supplies: Supplies | None = None
    band_pu: Float[np.ndarray, "node 2"] | None = None
    """The least and the most voltage that the model states; NaN where it states none."""
    internal: Bool[np.ndarray, " node"] | None = None
    """Nodes that exist only in an equivalent, such as a star point. They have no voltage limit."""
    shunt_kva: Complex[np.ndarray, " node"] | None = None
    """What fixed capacitors, reactors and the like draw at 1 p.u."""
    fixed_kva: Complex[np.ndarray, " node"] | None = None
    """Constant power that is no customer's, as in a ward."""
    controls: Controls | None = None
    rewire: Callable[["Network", np.ndarray], Circuit] | None = field(default=None, compare=False)
    """Gives the circuit again, with each branch's admittance times a factor. It takes the network
    that has those factors applied already. A study drops it once its upgrades are made."""

    @property
    def supplies(self) -> Supplies:
        """One for each source, unless the model names them."""
        each = np.arange(len(self.sources))
        own = Supplies(self.nodes[self.sources], each, self.source_pu, np.ones(len(each)))
        return self.named_supplies or own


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
    power_factor: Float[np.ndarray, " customer"] = field(default_factory=lambda: np.array(1.0))
    """Of its load; negative if that leads. It is 1 where a profile gives the reactive load."""
    inverters: tuple[Inverter, ...] = ()
    """At most one for each customer."""
    battery_efficiency: Float[np.ndarray, " customer"] = field(
        default_factory=lambda: np.array(1.0)
    )
    """One way."""
    lost_load_price: Float[np.ndarray, " customer"] = field(
        default_factory=lambda: np.array(np.nan)
    )
    """€/kWh of load that is never served; NaN where the import price stands in for it."""

    def __post_init__(self) -> None:
        for name in ("power_factor", "battery_efficiency", "lost_load_price"):
            if (value := getattr(self, name)).ndim == 0:
                object.__setattr__(self, name, np.full(len(self), value))

    @property
    def kvar_per_kw(self) -> Float[np.ndarray, " customer"]:
        """tan φ of each load."""
        return np.sqrt(1 - self.power_factor**2) / self.power_factor

    def __len__(self) -> int:
        return len(self.names)
