"""What really flows in a block under each scheme, and who does not deliver what it has sold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from seculex_batch.customers.demand import Demand
from seculex_batch.customers.meter_steps import over_steps
from seculex_batch.grid.model import Grid
from seculex_batch.lp.problem import Solver
from seculex_batch.market.book import OrderBook
from seculex_batch.market.exchange import Trading
from seculex_batch.schemes.compare import ACCOUNT, SCHEMES, Account, Losses
from seculex_batch.schemes.flows import Devices, Flows, Meter
from seculex_batch.status import Status, no_effort
from seculex_batch.study.stages.controlled import Controlled
from seculex_batch.tolerances import SECURE, SMALLEST_KW


class Sales(NamedTuple):
    sold_kw: Float[np.ndarray, "side customer product"]
    """Of the lower limit, and of the upper."""
    receipts_eur: Float[np.ndarray, "customer product"]

    @classmethod
    def of(cls, book: OrderBook, trading: Trading) -> "Sales":
        amount = trading.payments.amount
        sold = np.nan_to_num(trading.clearing.accepted) * (~book.is_buy & ~book.is_reactive)
        sides = [
            book.by_customer(sold * (book.is_upper == side), len(amount)) for side in (False, True)
        ]
        asked = book.by_customer(sold * book.price, len(amount))
        return cls(np.stack(sides), np.fmax(asked, -amount).clip(min=0))

    def undelivered(self, outside_kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kW sold that the seller's power lay outside its envelope by, and the € for them."""
        kw = np.minimum(outside_kw, self.sold_kw).sum(axis=0)
        return kw, self.receipts_eur * kw / np.maximum(self.sold_kw.sum(axis=0), SMALLEST_KW)


def compare(
    controlled: Controlled, devices: Sequence[Devices], grid: Grid, demand: Demand, solver: Solver
) -> tuple[dict[str, Any], Flows]:
    """The values to store, with where ANM `stalled` and its `effort`; and SecuLEx's flows."""
    use, steps, count = controlled.use, controlled.use.steps, len(controlled.use.day)
    meter, effort, stalled = Meter(grid, use), no_effort(count), np.zeros(count, bool)
    values: dict[str, Any] = {
        name: np.empty((len(SCHEMES), len(use.load_kw), count)) for name in ACCOUNT
    }
    values["overload"] = np.empty((len(SCHEMES), count))
    for scheme, name in enumerate(SCHEMES):
        flows = Flows.uncut(use, devices[scheme])
        if name == "anm":
            flows, acting, commands = meter.managed(flows, controlled.seen, solver)
            if commands is not None:
                np.add.at(effort.T, acting // steps, commands.effort.T)
                stalled[acting[commands.status == Status.NOT_CONVERGED] // steps] = True
        elif name != "no_control":
            flows = flows.within(use, controlled.envelopes[scheme - 2])
        excess, row = meter.excess(flows)
        worst_step = excess.reshape(-1, steps).argmax(axis=1) + steps * np.arange(count)
        values["overload"][scheme] = excess[worst_step]
        values["overloaded"] = np.where(excess > SECURE, row, -1)[worst_step]  # SecuLEx's is last
        for key, each in vars(Account.of(meter.with_inverters(flows), use, demand)).items():
            values[key][scheme] = each
    better = zip(
        ("all_trading", "paper"), devices[len(SCHEMES) :], controlled.envelopes[3:], strict=False
    )
    for prefix, own, envelopes in better:
        losses = Losses.of(
            meter.with_inverters(Flows.uncut(use, own).within(use, envelopes)), use, demand
        )
        values[f"{prefix}_loss"] = losses.opportunity_loss.sum(axis=0)
        if prefix == "paper":
            values |= {
                f"paper_{k}": getattr(losses, k).sum(axis=0) for k in ("curtailment", "shedding")
            }
    return values | {"stalled": stalled, "effort": effort}, flows


def outside(
    flows: Flows, lower: np.ndarray, upper: np.ndarray, steps: int
) -> Float[np.ndarray, "side customer product"]:
    """The most kW below the lower limit, and above the upper, in any step."""
    least, most = (over_steps(how, flows.net_kw, steps) for how in (np.minimum, np.maximum))
    kw = np.stack([lower - least, most - upper])
    return kw * (kw > SMALLEST_KW)
