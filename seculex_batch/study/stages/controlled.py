"""Batteries and cars under each scheme. This is all that passes from one block to the next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.forecasts import error_factor
from seculex_batch.customers.operation import Steering, operate
from seculex_batch.customers.plans import Guidance
from seculex_batch.draws import Draws
from seculex_batch.grid.limits import Envelopes
from seculex_batch.market.orders import Situation
from seculex_batch.market.planned import Planned
from seculex_batch.schemes.car_control import CarControl
from seculex_batch.schemes.flows import Devices, Measured
from seculex_batch.study.definition import Study
from seculex_batch.study.inputs import BlockInputs


class Carry(NamedTuple):
    """At the end of a block. The lanes are the schemes that have envelopes."""

    stored_kwh: Float[np.ndarray, "lane owner"]
    lacking_kwh: Float[np.ndarray, "lane charger owner"]
    managed_kwh: Float[np.ndarray, "charger owner"]
    """What the cars lack under ANM."""


@dataclass(frozen=True)
class Controlled:
    """What decides the devices' course through a block, apart from where they start."""

    use: Consumption
    envelopes: list[Envelopes]
    """That the customers obey: static, with batteries, traded, and then those of better markets."""
    guidance: Guidance | None
    seen: Measured
    cars: CarControl

    @classmethod
    def of(
        cls,
        inputs: BlockInputs,
        situation: Situation,
        lanes: list[tuple[Envelopes, float]],
        own: range,
    ) -> "Controlled":
        """Each lane has its customers' forecast error. `own` places the block among the inputs."""
        study, use, orders = inputs.study, inputs.use, inputs.study.orders
        assert use is not None
        obeyed = [_obeyed(envelopes, inputs) for envelopes, _ in lanes]
        guidance, block = None, np.array(own)
        if isinstance(orders, Planned) and len(use.owners):
            found: dict[tuple[int, float], Guidance] = {}  # the static schemes share theirs
            for (envelopes, error), box in zip(lanes, obeyed, strict=True):
                if (key := (id(envelopes), error)) not in found:
                    found[key] = situation.plan_for(error).guidance(box, orders.battery_cost)
            each = [found[id(envelopes), error] for envelopes, error in lanes]
            guidance = Guidance(
                *(np.stack(a)[..., own.start : own.stop] for a in zip(*each, strict=True))
            )
            passive = study.case.customers.passive[use.owners, None]
            guidance = Guidance(*(values * ~passive for values in guidance))
        use, products = use.during(own), inputs.products[own.start : own.stop]
        seen, grid = _measured(study, products, use), (inputs.grid.box or inputs.grid).take(block)
        return cls(
            use,
            [each.take(block) for each in obeyed],
            guidance,
            seen,
            CarControl.of(grid, use, seen.net_kw),
        )

    def run(self, carry: Carry | None) -> tuple[list[Devices], Carry]:
        """Without control, under ANM, and in each lane. The study's first block has no `carry`."""
        use, lanes = self.use, len(self.envelopes)
        chargers, nothing = use.cars.plug_kw.shape[:2], np.zeros(use.stored_kwh.shape)
        carry = carry or Carry(
            np.tile(use.first_kwh, (lanes, 1)), np.zeros((lanes, *chargers)), np.zeros(chargers)
        )
        own = Devices(
            use.battery_kw[use.owners], use.stored_kwh, use.cars.at_once_kw.sum(axis=0), nothing
        )
        if not len(use.owners):
            return [own] * (2 + lanes), carry
        charging, short, managed = self.cars.run(use, carry.managed_kwh)
        lower, upper = (
            np.stack([getattr(box, side)[use.owners] for box in self.envelopes])
            for side in ("lower", "upper")
        )
        steering = Steering(lower, upper, self.guidance, np.arange(lanes) > 0)
        operation, (stored, lacking) = operate(use, steering, carry.stored_kwh, carry.lacking_kwh)
        steered = [Devices(*lane) for lane in zip(*operation, strict=True)]
        return [own, own._replace(charging_kw=charging, shortfall_kw=short), *steered], Carry(
            stored, lacking, managed
        )


_NO_LIMIT_KW = 1e9


def _obeyed(envelopes: Envelopes, inputs: BlockInputs) -> Envelopes:
    """Passive customers obey nothing. Where there are no envelopes, devices keep to guarantees."""
    passive = inputs.study.case.customers.passive[:, None]
    reach = np.where(np.isnan(envelopes.reach), inputs.bounds.guaranteed.reach, envelopes.reach)
    active = (side[: len(passive)] for side in vars(Envelopes.from_reach(reach)).values())
    return Envelopes(
        *(
            np.where(passive, sign * _NO_LIMIT_KW, side)
            for sign, side in zip((-1, 1), active, strict=True)
        )
    )


def _measured(study: Study, products: range, use: Consumption) -> Measured:
    """The flows of some steps ago, with an error. The study's first stand in for earlier ones."""
    keys = study.options.anm
    case = study.case
    seen = Measured(use.load_kw, use.pv_kw, use.battery_kw)
    minutes = case.step_minutes // case.steps
    if delay := keys.delay_minutes // minutes:
        days = study.days.around(
            range(max(products.start - -(-delay // case.steps), 0), products.stop)
        )
        past, first = study.days.consumption(days), (products.start - days.start) * case.steps
        steps = (first - delay + np.arange(use.load_kw.shape[1])).clip(min=0)
        seen = Measured(past.load_kw[:, steps], past.pv_kw[:, steps], past.battery_kw[:, steps])
    if keys.measurement_error:
        start = case.time[products.start : products.stop].astype("datetime64[m]").astype(np.int64)
        draws = Draws(
            study.options.seed, np.add.outer(start, minutes * np.arange(case.steps)).ravel()
        )
        everyone = np.arange(len(case.customers))
        load, pv = (
            error_factor(draws, f"measured {name}", everyone, keys.measurement_error)
            for name in ("load", "pv")
        )
        seen = seen._replace(load_kw=seen.load_kw * load, pv_kw=seen.pv_kw * pv)
    return seen
