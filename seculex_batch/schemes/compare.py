"""The five management schemes side by side."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.batch import pick
from seculex_batch.customers.demand import Demand
from seculex_batch.customers.response import Response, keep_within
from seculex_batch.grid.limits import Envelopes, worst
from seculex_batch.grid.model import Grid
from seculex_batch.lp.problem import Solver
from seculex_batch.schemes.anm import manage, operating_point
from seculex_batch.status import Status, optimal_if

SCHEMES = ("no_control", "anm", "static", "static_flexible", "seculex")

ByScheme = Float[np.ndarray, "scheme customer product"]


@dataclass(frozen=True)
class Comparison:
    """A scheme's values are NaN in a product where it has no secure envelopes or no solution."""

    curtailment: ByScheme
    shedding: ByScheme
    battery: ByScheme
    """The batteries' power, charging positive."""
    opportunity_loss: ByScheme
    """The value in € of the curtailed PV and the shed load."""
    overload: Float[np.ndarray, "scheme product"]
    """The worst excess over a limit at the powers that really flow, as a share of the limit."""
    status: Int[np.ndarray, " product"]
    """Not converged where ANM's cuts were not found, and otherwise optimal."""
    effort: Int[np.ndarray, "effort product"]


def compare(
    grid: Grid, demand: Demand, initial: Envelopes, traded: Envelopes, hours: float, solver: Solver
) -> Comparison:
    commands = manage(
        grid.metered(demand.load_kw + demand.battery_kw, demand.pv_kw), demand, solver
    )
    stalled = commands.status == Status.NOT_CONVERGED
    managed = Response(*(np.where(stalled, np.nan, a) for a in vars(commands.response).values()))

    def responses() -> Iterator[Response]:
        yield Response.none(demand)
        yield managed
        yield keep_within(initial, demand, use_battery=False)
        yield keep_within(initial, demand, use_battery=True)
        yield keep_within(traded, demand, use_battery=True)

    # One response at a time: on a large feeder this is a block's peak of memory.
    curtailment, shedding, battery, net_kw = np.empty((4, len(SCHEMES), *demand.load_kw.shape))
    for scheme, response in enumerate(responses()):
        curtailment[scheme], shedding[scheme] = response.curtailed, response.shed
        battery[scheme] = response.extra_charge + demand.battery_kw
        net_kw[scheme] = response.net_kw(demand)
    overload = _overloads(grid, demand, net_kw, curtailment, battery)
    loss = net_kw  # the powers are not needed again
    for scheme, (cut, shed) in enumerate(zip(curtailment, shedding, strict=True)):
        loss[scheme] = hours * (cut * demand.export_price + shed * demand.import_price)
    status = optimal_if(~stalled, Status.NOT_CONVERGED)
    return Comparison(curtailment, shedding, battery, loss, overload, status, commands.effort)


def _overloads(
    grid: Grid, demand: Demand, net_kw: ByScheme, curtailment: ByScheme, battery: ByScheme
) -> Float[np.ndarray, "scheme product"]:
    """The overloads at these powers. What inverters then hold back is added to `curtailment`.

    Schemes often agree, and then one power flow serves them all.
    """
    overload = np.empty((len(net_kw), net_kw[0].shape[1]))
    held_back: list[np.ndarray | None] = [None] * len(net_kw)
    for scheme, powers in enumerate(net_kw):
        unknown = np.ones(powers.shape[1], bool)
        for earlier in range(scheme):
            same = (powers == net_kw[earlier]).all(axis=0)
            same &= (curtailment[scheme] == curtailment[earlier]).all(axis=0)
            overload[scheme, same], unknown = overload[earlier, same], unknown & ~same
        flowing = grid.metered(demand.load_kw + battery[scheme], demand.pv_kw)
        if len(lanes := np.flatnonzero(unknown)):
            point = operating_point(pick(powers, None, lanes), grid.limits.channels)
            overload[scheme, lanes] = worst(flowing.take(lanes).excess(point))
        held_back[scheme] = flowing.inverter_cut(operating_point(powers, grid.limits.channels))
    for scheme, cut in enumerate(held_back):
        if cut is not None:
            curtailment[scheme] += cut
    return overload
