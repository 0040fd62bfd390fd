"""The least that each device pays at given prices of power. Their sum bounds the planner's loss."""

import numpy as np
from jaxtyping import Float

from seculex_batch.compiled.jit import compiled, floats


def cheapest_charging(
    price: Float[np.ndarray, "charger stay option"],
    most_kwh: Float[np.ndarray, "charger stay option"],
    energy_kwh: Float[np.ndarray, "charger stay"],
) -> float:
    """Each stay takes its energy from the cheapest options first."""
    order = price.argsort(axis=2)
    price, most_kwh = (np.take_along_axis(a, order, axis=2) for a in (price, most_kwh))
    left = energy_kwh[..., None] - (most_kwh.cumsum(axis=2) - most_kwh)
    return float((price * left.clip(0, most_kwh)).sum())


def cheapest_storage(
    price: Float[np.ndarray, "battery step"],
    kw: Float[np.ndarray, "battery step"],
    gain: Float[np.ndarray, "battery 1"],
    drain: Float[np.ndarray, "battery 1"],
    least_kwh: np.ndarray,
    most_kwh: np.ndarray,
) -> float:
    """The kWh are bounds on what is stored before each step, and after the last."""
    arrays = map(floats, (price, kw, gain, drain, least_kwh, most_kwh))
    return _cheapest_storage(tuple(arrays), *np.empty((2, 2 * price.shape[1] + 1)))


@compiled
def _cheapest_storage(
    given: tuple[np.ndarray, ...], slope: np.ndarray, length: np.ndarray
) -> float:
    """The cost of having so much stored is convex: pieces of rising `slope`, from the `lowest` up.

    A step adds two pieces, one for discharging less and one for charging. At a negative price it
    pays to do both at once, and the two have one slope.
    """
    price, kw, gain, drain, least, most = given
    total = 0.0
    for battery in range(len(price)):
        into, out, count = gain[battery, 0], drain[battery, 0], 1
        lowest = least[battery, 0]
        slope[0], length[0] = 0.0, most[battery, 0] - lowest
        for step in range(price.shape[1]):
            own, power = price[battery, step], kw[battery, step]
            for kwh in (out, into):
                rate, at = own / kwh if own > 0 else 2 * own / (into + out), count
                while at > 0 and slope[at - 1] > rate:
                    slope[at], length[at], at = slope[at - 1], length[at - 1], at - 1
                slope[at], length[at], count = rate, kwh * power, count + 1
            short = max(least[battery, step + 1] - (lowest - out * power), 0.0)
            lowest = max(least[battery, step + 1], lowest - out * power)
            room, kept = most[battery, step + 1] - lowest, 0
            total -= own * power
            for at in range(count):
                taken = min(short, length[at])
                total, short = total + slope[at] * taken, short - taken
                slope[kept], length[kept] = slope[at], min(length[at] - taken, room)
                room -= length[kept]
                kept += length[kept] > 0
            count = kept
        for at in range(count):
            total += min(slope[at], 0.0) * length[at]
    return total
