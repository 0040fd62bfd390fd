"""The least that each device pays at given prices of power. Their sum bounds the planner's loss."""

import numpy as np
from jaxtyping import Float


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
    """The kWh are bounds on what is stored before each step, and after the last.

    The cost of having so much stored is convex: pieces of rising slope, from the lowest amount up.
    A step adds two pieces, one for discharging less and one for charging. At a negative price it
    pays to do both at once, and the two have one slope. The bounds then cut off the cheapest kWh,
    which are paid for, and the dearest. So the kWh up to any one slope follow their own recursion.
    """
    if not price.size:
        return 0.0
    both = 2 * price / (gain + drain)
    slopes = [np.where(price > 0, price / kwh, both) for kwh in (drain, gain)]
    drained = np.hstack([0 * drain, drain * kw]).cumsum(axis=1)
    floor = np.maximum.accumulate(least_kwh + drained, axis=1)
    short, room = np.diff(floor, axis=1), most_kwh - (floor - drained)

    rate = np.sort(np.hstack([*slopes, 0 * drain]), axis=1)
    rate = rate[:, (np.diff(rate, axis=1, prepend=-np.inf) > 0).any(axis=0)].T.copy()
    held, paid = room[:, 0] * (rate >= 0), np.zeros(rate.shape)
    by_step = (*slopes, drain * kw, gain * kw, short, room[:, 1:])
    for one, other, one_kwh, other_kwh, lacking, most in zip(
        *(each.T.copy() for each in by_step), strict=True
    ):
        np.add(held, one_kwh, out=held, where=one <= rate)
        np.add(held, other_kwh, out=held, where=other <= rate)
        paid += (taken := np.minimum(held, lacking))
        held -= taken
        np.minimum(held, most, out=held)
    paid, held = (np.diff(kwh, axis=0, prepend=0.0) for kwh in (paid, held))
    return float((rate * paid + np.minimum(rate, 0.0) * held).sum() - (price * kw).sum())
