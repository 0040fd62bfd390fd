"""Run a scaled study under some schemes, and keep only what decides whether it fits."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from seculex_batch.customers.meter_steps import product_means
from seculex_batch.grid.limits import Envelopes, worst
from seculex_batch.market.orders import NoOrders
from seculex_batch.schemes.compare import SCHEMES
from seculex_batch.schemes.flows import Flows, Meter
from seculex_batch.status import Status, first_failure, optimal_if
from seculex_batch.study.calibrate import calibrate
from seculex_batch.study.definition import Study
from seculex_batch.study.hosting.attribution import (
    added_to,
    envelopes_blamed,
    flows_judged,
    limits_blamed,
)
from seculex_batch.study.hosting.scaling import leaving_kwh
from seculex_batch.study.inputs import BlockInputs, step_grid
from seculex_batch.study.opening import Allocated, allocate_block, open_market
from seculex_batch.study.stages.controlled import Carry, Controlled
from seculex_batch.study.stages.trading import run_market, situation_of, with_remembered
from seculex_batch.tolerances import SECURE

_WITH_ENVELOPES = SCHEMES[2:]


class Trial(NamedTuple):
    """One scheme at one scale."""

    wanted_kwh: Float[np.ndarray, " product"]
    """The PV available, or what the cars that leave have asked for. Zero where it is unsolved."""
    lost_kwh: Float[np.ndarray, " product"]
    excess: Float[np.ndarray, " product"]
    """The worst over the limits that the device adds to; −∞ where none is near."""
    limit: Shaped[np.ndarray, " product"]
    """The name of that limit."""
    other: Bool[np.ndarray, " product"]
    """Whether a limit is violated, or an envelope is missing, for some other cause."""
    unsolved: Bool[np.ndarray, " product"]
    blamed: Counter[str]
    """How much of the loss lies behind each limit."""


class _Lane(NamedTuple):
    envelopes: Envelopes
    status: np.ndarray
    margin: np.ndarray
    limiting: np.ndarray


@dataclass(frozen=True)
class Trials:
    device: str
    schemes: Sequence[str]
    """In their usual order."""
    every_violation: bool
    block_size: int

    def __call__(self, study: Study, days: range | None = None) -> dict[str, Trial]:
        """Over all days, or some. Batteries and cars pass from block to block, as in a run."""
        if set(self.schemes) & set(_WITH_ENVELOPES):
            study = calibrate(study)
        else:
            study = replace(study, orders=NoOrders())  # nobody plans within an envelope
        blocks, carry = [], None
        for products in self._blocks(study, days):
            found, carry = self._block(study, products, carry)
            blocks.append(found)
        return {scheme: _joined([found[scheme] for found in blocks]) for scheme in self.schemes}

    def _blocks(self, study: Study, days: range | None) -> Iterator[range]:
        starts = study.days.starts[slice(days.start, days.stop + 1) if days else slice(None)]
        length = max(self.block_size // np.diff(starts).max(), 1)
        return (range(*ends) for ends in pairwise([*starts[:-1:length], starts[-1]]))

    def _block(
        self, study: Study, products: range, carry: Carry | None
    ) -> tuple[dict[str, Trial], Carry]:
        own, (inputs, lanes) = range(len(products)), self._lanes(study, products)
        # The first lane is the one whose batteries keep to their own course.
        obeyed = [lane.envelopes for lane in lanes.values()] or [inputs.bounds.contract]
        obeyed = obeyed[:1] * bool(lanes and "static" not in lanes) + obeyed
        obeyed = [each.over(len(own)) for each in obeyed]
        error = getattr(study.orders, "forecast_error", 0.0)
        situation = inputs.situation(obeyed[0])
        controlled = Controlled.of(inputs, situation, [(each, error) for each in obeyed], own)
        devices, carry = controlled.run(carry)
        use, found = controlled.use, {}
        meter = Meter(step_grid(study, inputs.products, use), use)
        position = {name: len(obeyed) - len(lanes) + i for i, name in enumerate(lanes)}
        for scheme in self.schemes:
            status = np.full(len(own), Status.OPTIMAL)
            if scheme in lanes:
                flows = Flows.uncut(use, devices[2 + position[scheme]])
                flows = flows.within(use, controlled.envelopes[position[scheme]])
                status = lanes[scheme].status
            else:
                flows = Flows.uncut(use, devices[SCHEMES.index(scheme)])
            if scheme == "anm":
                flows, acting, commands = meter.managed(flows, controlled.seen, study.solver)
                if commands is not None:
                    stalled = acting[commands.status == Status.NOT_CONVERGED] // use.steps
                    status[stalled] = Status.NOT_CONVERGED
            found[scheme] = self._judged(inputs, meter, flows, status, lanes.get(scheme))
        return found, carry

    def _lanes(self, study: Study, products: range) -> tuple[BlockInputs, dict[str, _Lane]]:
        if not (wanted := [scheme for scheme in self.schemes if scheme in _WITH_ENVELOPES]):
            return BlockInputs.of(study, products), {}
        has_orders = "seculex" in wanted or study.rule.is_sold
        inputs = BlockInputs.of(study, with_remembered(study, products) if has_orders else products)
        since = Allocated(inputs, *allocate_block(inputs))
        inputs, allocation, grid = now = since.during(products)
        if has_orders:
            situation = situation_of(now, since)
            allocation, exchange = open_market(inputs, allocation, grid, situation)
        lane = _Lane(
            allocation.envelopes, allocation.status, allocation.margin, allocation.limiting
        )
        lanes = dict.fromkeys(wanted, lane)
        if "seculex" in wanted:
            clearing = run_market(inputs, situation, exchange)[1].clearing
            secure = worst(inputs.grid.excess(clearing.envelopes)) <= SECURE
            status = first_failure(
                lane.status, clearing.status, optimal_if(secure, Status.NOT_CONVERGED)
            )
            traded = clearing.envelopes.only(status == Status.OPTIMAL)
            lanes["seculex"] = lane._replace(envelopes=traded, status=status)
        return inputs, lanes

    def _judged(
        self,
        inputs: BlockInputs,
        meter: Meter,
        flows: Flows,
        status: np.ndarray,
        lane: _Lane | None,
    ) -> Trial:
        use, solved, is_pv = meter.use, status == Status.OPTIMAL, self.device == "pv"
        if is_pv:
            wanted, lost = use.pv_kw, meter.with_inverters(flows).curtailed_kw
            device_kw = flows.curtailed_kw - use.pv_kw
        else:
            wanted, (lost, device_kw) = use.wanted_kw - use.load_kw, np.zeros((2, *use.pv_kw.shape))
            lost[use.owners] = flows.devices.shortfall_kw
            device_kw[use.owners] = flows.devices.charging_kw
        wanted, lost = (use.hours * product_means(kw, use.steps) for kw in (wanted, lost))
        lost *= solved
        judged = flows_judged(meter, flows, device_kw, self.every_violation)
        excess, limit, other = judged.excess, judged.limit, judged.other
        if lane is None:
            blamed = limits_blamed(judged.limits, judged.by_limit, lost.sum(axis=1), is_pv)
        else:
            blamed = envelopes_blamed(inputs, lane.envelopes, lost, is_pv)
            # Where the guarantees or the given envelopes exceed a limit, nobody has an envelope.
            failed = np.flatnonzero(lane.limiting >= 0)
            rows, limits = lane.limiting[failed], inputs.grid.limits
            adds = added_to(limits, wanted[:, failed] * (-1 if is_pv else 1))
            counts = self.every_violation | adds[rows, np.arange(len(failed))]
            other[failed[~counts]] = True
            excess[failed[counts]] = np.fmax(excess[failed], lane.margin[failed])[counts]
            limit[failed[counts]] = limits.names[rows[counts]]
        wanted_kwh = (
            wanted.sum(axis=0) if is_pv else leaving_kwh(inputs.study.case)[inputs.products]
        )
        unsolved = status == Status.NOT_CONVERGED
        return Trial(wanted_kwh * solved, lost.sum(axis=0), excess, limit, other, unsolved, blamed)


def _joined(blocks: list[Trial]) -> Trial:
    *arrays, blamed = zip(*blocks, strict=True)
    return Trial._make([*map(np.concatenate, arrays), sum(blamed, Counter())])
