"""What batteries and cars really do inside envelopes, one step after another.

The home's own load comes first, then the cars, then the battery's charging. A battery covers what
the envelope would cut, but helps a car only if that would otherwise leave short.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.customers.batteries import Batteries
from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.meter_steps import in_steps
from seculex_batch.customers.plans import Guidance
from seculex_batch.customers.stepping import run_steps

ByLane = Float[np.ndarray, "lane owner time"]


class Steering(NamedTuple):
    """Each lane is one scheme. Time is in products."""

    lower_kw: ByLane
    upper_kw: ByLane
    guidance: Guidance | None
    """With the lane as its first axis; None if customers do not plan."""
    is_flexible: Bool[np.ndarray, " lane"]
    """Whether the batteries may leave their own course."""


class Operation(NamedTuple):
    """Time is in steps."""

    battery_kw: ByLane
    stored_kwh: ByLane
    charging_kw: ByLane
    shortfall_kw: ByLane
    """What the cars that leave in the step still lack, over its length."""


class _Now(NamedTuple):
    net_kw: Any
    own_kw: Any
    own_kwh: Any
    lower_kw: Any
    upper_kw: Any
    floor_kwh: Any
    room_kwh: Any
    waiting_kwh: Any
    plug_kw: Any
    arriving_kwh: Any
    leaves: Any
    later_kwh: Any
    max_kw: Any


def operate(
    use: Consumption, steering: Steering, stored_kwh: np.ndarray, lacking_kwh: np.ndarray
) -> tuple[Operation, tuple[np.ndarray, np.ndarray]]:
    """Also gives the state after the last step: the energy stored, and what each car lacks."""
    who, steps, cars = use.owners, use.steps, use.cars
    count = len(use.day) * steps
    floor = room = waiting = np.zeros((1, 1, 1))
    if (guidance := steering.guidance) is not None:
        floor, room = (in_steps(a, steps) for a in guidance[:2])
        waiting = in_steps(guidance.later_kwh, steps) if guidance.later_kwh.any() else waiting
    arrays = (
        *(use.load_kw[who] - use.pv_kw[who], use.battery_kw[who], use.stored_kwh),
        *(
            in_steps(steering.lower_kw, steps),
            in_steps(steering.upper_kw, steps),
            floor,
            room,
            waiting,
        ),
        *(cars.plug_kw, cars.arriving_kwh, cars.leaves, cars.later_kwh, cars.max_kw),
    )
    now = _Now(*(np.broadcast_to(a, (*a.shape[:-1], count)) for a in arrays))
    fixed = use.batteries, steering.is_flexible[:, None]
    state, outputs = run_steps(_step, fixed, (stored_kwh, lacking_kwh), now)
    return Operation(*outputs), state


def _step(xp: Any, fixed: tuple[Batteries, Any], state: tuple, now: _Now) -> tuple[tuple, tuple]:
    (batteries, is_flexible), (stored, lacking) = fixed, state
    hours, lacking = batteries.hours, lacking + now.arriving_kwh

    def between(values: Any, low: Any, high: Any) -> Any:
        return xp.minimum(xp.maximum(values, low), high)

    # A battery goes back to its own course as soon as its plan and its envelope let it.
    aim = xp.where(
        batteries.follows_load, stored + batteries.gain_kwh(xp, -now.net_kw), now.own_kwh
    )
    aim = xp.maximum(xp.minimum(aim, batteries.kwh - now.room_kwh), now.floor_kwh)
    least, wish, most = (
        xp.where(is_flexible, batteries.power_for(xp, kwh - stored), now.own_kw)
        for kwh in (0.0, aim, batteries.kwh)
    )
    down, up = now.lower_kw - now.net_kw, now.upper_kw - now.net_kw

    able = xp.minimum(now.plug_kw, lacking / hours)
    wanted = between((lacking - now.waiting_kwh) / hours, 0.0, able)
    share = between(up[:, None] / xp.maximum(now.max_kw.sum(axis=0), 1e-12), 0.0, 1.0)
    urgent = between((lacking - share * now.later_kwh) / hours, 0.0, able)
    wanted = xp.maximum(wanted, urgent)
    total = xp.minimum(up - xp.minimum(wish, 0.0), wanted.sum(axis=1))
    total = xp.maximum(total, xp.minimum(urgent.sum(axis=1), up - least))
    total = between(xp.maximum(total, down - wish), 0.0, able.sum(axis=1))
    # Of a customer's cars, those that cannot wait are served first.
    charging, left = 0.0 * able, total
    for level in (urgent, wanted, able):
        more = level - charging
        taken = xp.minimum(left, more.sum(axis=1))
        charging += more * (taken / xp.maximum(more.sum(axis=1), 1e-300))[:, None]
        left = left - taken

    battery = between(between(wish, down - total, up - total), least, most)
    stored = batteries.after(xp, stored, battery)
    lacking = xp.maximum(lacking - hours * charging, 0.0)
    shortfall = (lacking * now.leaves).sum(axis=1) / hours
    return (stored, lacking * ~now.leaves), (battery, stored, total, shortfall)
