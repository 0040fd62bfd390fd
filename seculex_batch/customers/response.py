"""What a customer does when its envelope is narrower than its plan."""

from dataclasses import dataclass

import numpy as np

from seculex_batch.customers.demand import ByCustomer, Demand
from seculex_batch.grid.limits import Envelopes


@dataclass(frozen=True)
class Response:
    """How customers depart from their plans, in kW."""

    curtailed: ByCustomer
    shed: ByCustomer
    extra_charge: ByCustomer
    """Negative for extra discharge."""

    @classmethod
    def none(cls, demand: Demand) -> "Response":
        return cls(*(np.zeros(demand.load_kw.shape) for _ in range(3)))

    def net_kw(self, demand: Demand) -> ByCustomer:
        return demand.net_kw + self.curtailed - self.shed + self.extra_charge


def keep_within(envelopes: Envelopes, demand: Demand, use_battery: bool) -> Response:
    """Move the battery if allowed, then curtail PV or shed load."""
    net = demand.net_kw
    lower, upper = envelopes.lower[: len(net)], envelopes.upper[: len(net)]
    change = np.minimum(np.maximum(net, lower), upper) - net
    extra = 0.0 * change
    if use_battery:
        extra = np.minimum(np.maximum(change, -demand.can_discharge_kw), demand.can_charge_kw)
        change -= extra
    return Response(
        curtailed=np.minimum(np.maximum(change, 0.0), demand.pv_kw),
        shed=np.minimum(np.maximum(-change, 0.0), demand.load_kw),
        extra_charge=extra,
    )
