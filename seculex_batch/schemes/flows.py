"""The powers that really flow under a scheme, step by step, and what they do to the network."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.batch import pick
from seculex_batch.customers.consumption import ByStep, Consumption
from seculex_batch.customers.demand import Demand
from seculex_batch.customers.meter_steps import in_steps
from seculex_batch.grid.limits import Envelopes, worst
from seculex_batch.grid.model import Grid
from seculex_batch.grid.tightening.rounds import room_of
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import Solver
from seculex_batch.schemes.anm import Commands, manage, operating_point
from seculex_batch.tolerances import SECURE

_NEAR = 0.1  # of a limit's room


class Devices(NamedTuple):
    """Of the owners."""

    battery_kw: Float[np.ndarray, "owner step"]
    stored_kwh: Float[np.ndarray, "owner step"]
    charging_kw: Float[np.ndarray, "owner step"]
    shortfall_kw: Float[np.ndarray, "owner step"]


class Flows(NamedTuple):
    net_kw: ByStep
    curtailed_kw: ByStep
    shed_kw: ByStep
    """Without what cars lack."""
    devices: Devices

    @classmethod
    def uncut(cls, use: Consumption, devices: Devices) -> "Flows":
        net = use.load_kw - use.pv_kw
        net[use.owners] += devices.battery_kw + devices.charging_kw
        nothing = np.broadcast_to(0.0, net.shape)
        return cls(net, nothing, nothing, devices)

    def cut(self, curtailed_kw: ByStep, shed_kw: ByStep) -> "Flows":
        return Flows(self.net_kw + curtailed_kw - shed_kw, curtailed_kw, shed_kw, self.devices)

    def within(self, use: Consumption, envelopes: Envelopes) -> "Flows":
        """Curtail PV or shed load, as far as there is any."""
        lower, upper = (in_steps(side, use.steps) for side in vars(envelopes).values())
        curtailed = np.minimum(np.maximum(lower - self.net_kw, 0.0), use.pv_kw)
        return self.cut(curtailed, np.minimum(np.maximum(self.net_kw - upper, 0.0), use.load_kw))


class Measured(NamedTuple):
    """What ANM acts on."""

    load_kw: ByStep
    pv_kw: ByStep
    battery_kw: ByStep

    @property
    def net_kw(self) -> ByStep:
        return self.load_kw - self.pv_kw + self.battery_kw


class Meter:
    """Judges flows on a grid that has a lane for each step."""

    def __init__(self, grid: Grid, use: Consumption) -> None:
        self.grid, self.use, self._typical = grid, use, grid.typical
        self._judged: list[tuple[Flows, np.ndarray, np.ndarray]] = []

    @cached_property
    def _signed(self) -> Operator:
        return self._typical.signed()

    @cached_property
    def _room(self) -> np.ndarray:
        return room_of(self._typical)

    def _flowing(self, flows: Flows) -> Grid:
        load = self.use.load_kw.copy()
        load[self.use.owners] += flows.devices.battery_kw + flows.devices.charging_kw
        return self.grid.metered(load, self.use.pv_kw)

    def by_limit(self, flows: Flows, steps: np.ndarray) -> Float[np.ndarray, "row step"]:
        """Every limit's excess in some steps."""
        point = operating_point(pick(flows.net_kw, None, steps), self._typical.channels)
        return self._flowing(flows).take(steps).excess(point)

    def excess(self, flows: Flows) -> tuple[Float[np.ndarray, " step"], Int[np.ndarray, " step"]]:
        """Each step's worst excess, and the limit that has it.

        It is −∞ in a step that is neither near a limit nor its product's worst.
        Schemes often agree, and then one power flow serves them all.
        """
        limits, steps = self._typical, self.use.steps
        point = operating_point(flows.net_kw, limits.channels)
        wanted = np.ones(flows.net_kw.shape[1], bool)
        if steps > 1 and not self.grid.is_linear and len(limits.names):
            over = self._signed @ point.upper
            over -= limits.bound
            nearness = np.divide(over, self._room, out=over).max(axis=0)
            wanted = nearness > -_NEAR
            wanted[
                nearness.reshape(-1, steps).argmax(axis=1) + np.arange(0, len(wanted), steps)
            ] = True
        excess, row = np.full(len(wanted), -np.inf), np.full(len(wanted), -1)
        for earlier, known, its_row in self._judged:
            same = wanted & (known > -np.inf) & (flows.net_kw == earlier.net_kw).all(axis=0)
            same &= (flows.curtailed_kw == earlier.curtailed_kw).all(axis=0)
            excess[same], row[same], wanted = known[same], its_row[same], wanted & ~same
        if len(lanes := np.flatnonzero(wanted)):
            by_row = self.by_limit(flows, lanes)
            excess[lanes], row[lanes] = worst(by_row), by_row.argmax(axis=0) if len(by_row) else -1
        self._judged.append((flows, excess, row))
        return excess, row

    def with_inverters(self, flows: Flows) -> Flows:
        """What Volt-Watt holds back is curtailed too."""
        point = operating_point(flows.net_kw, self._typical.channels)
        if (cut := self._flowing(flows).inverter_cut(point)) is None:
            return flows
        return flows._replace(net_kw=flows.net_kw + cut, curtailed_kw=flows.curtailed_kw + cut)

    def managed(
        self, flows: Flows, seen: Measured, solver: Solver
    ) -> tuple[Flows, np.ndarray, Commands | None]:
        """ANM caps PV and load at what it finds that the measured flows allow.

        Also gives the steps in which it acts, and its commands for those.
        """
        use, others = self.use, seen.battery_kw.copy()
        others[use.owners] += flows.devices.charging_kw
        apparent = (
            flows
            if seen.load_kw is use.load_kw
            else flows._replace(net_kw=seen.load_kw - seen.pv_kw + others)
        )
        if not len(lanes := np.flatnonzero(self.excess(apparent)[0] > SECURE)):
            return flows, lanes, None
        load, pv, others = (pick(a, None, lanes) for a in (seen.load_kw, seen.pv_kw, others))
        demand = Demand(load, pv, others, *np.zeros((5, len(load), 1)))
        commands = manage(self.grid.take(lanes).metered(load + others, pv), demand, solver)
        cuts = np.zeros((2, *use.load_kw.shape))
        for kw, real, measured, cut in zip(
            cuts,
            (use.pv_kw, use.load_kw),
            (pv, load),
            (commands.curtailed, commands.shed),
            strict=True,
        ):
            kw[:, lanes] = np.where(cut > 0, (real[:, lanes] - measured + cut).clip(min=0), 0.0)
        return flows.cut(*cuts), lanes, commands
