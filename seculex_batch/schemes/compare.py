"""The five management schemes side by side, by product."""

from dataclasses import dataclass, fields

import numpy as np
from jaxtyping import Float

from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.demand import Demand
from seculex_batch.customers.meter_steps import product_means
from seculex_batch.schemes.flows import Flows

SCHEMES = ("no_control", "anm", "static", "static_flexible", "seculex")

ByProduct = Float[np.ndarray, "customer product"]


@dataclass(frozen=True)
class Losses:
    curtailment: ByProduct
    shedding: ByProduct
    """Load that is never served. What a car lacks counts when it leaves."""
    opportunity_loss: ByProduct
    """The value in € of both."""

    @classmethod
    def valued(
        cls, curtailed_kw: ByProduct, shed_kw: ByProduct, demand: Demand, hours: float
    ) -> "Losses":
        return cls(
            curtailed_kw,
            shed_kw,
            hours * (curtailed_kw * demand.export_price + shed_kw * demand.lost_load_price),
        )

    @classmethod
    def of(cls, flows: Flows, use: Consumption, demand: Demand) -> "Losses":
        shed = product_means(flows.shed_kw, use.steps).copy()
        shed[use.owners] += product_means(flows.devices.shortfall_kw, use.steps)
        return cls.valued(product_means(flows.curtailed_kw, use.steps), shed, demand, use.hours)


@dataclass(frozen=True)
class Account(Losses):
    """One scheme's values, under their names in the store. In every product

    net_power = load − pv + battery + curtailment − (shedding − car_shortfall)
                + charging − charging without control
    """

    net_power: ByProduct
    battery: ByProduct
    battery_loss: ByProduct
    stored_energy: ByProduct
    charging: ByProduct
    car_shortfall: ByProduct
    energy_bill: ByProduct
    lost_load_cost: ByProduct

    @classmethod
    def of(cls, flows: Flows, use: Consumption, demand: Demand) -> "Account":
        losses, devices, steps = Losses.of(flows, use, demand), flows.devices, use.steps
        net = product_means(flows.net_kw, steps)
        drawn = product_means(np.maximum(flows.net_kw, 0.0), steps)
        kept_kw = use.batteries.gain_kwh(np, devices.battery_kw.T).T / use.batteries.hours

        def by_customer(values: np.ndarray) -> np.ndarray:
            spread = np.zeros(net.shape)
            spread[use.owners] = values
            return spread

        return cls(
            **vars(losses),
            net_power=net,
            battery=by_customer(product_means(devices.battery_kw, steps)),
            battery_loss=by_customer(product_means(devices.battery_kw - kept_kw, steps)),
            stored_energy=by_customer(devices.stored_kwh[:, steps - 1 :: steps]),
            charging=by_customer(product_means(devices.charging_kw, steps)),
            car_shortfall=by_customer(product_means(devices.shortfall_kw, steps)),
            energy_bill=use.hours
            * (drawn * demand.import_price + (net - drawn) * demand.export_price),
            lost_load_cost=use.hours * losses.shedding * demand.lost_load_price,
        )


ACCOUNT = tuple(field.name for field in fields(Account))
