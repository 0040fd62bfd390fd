"""Narrow down the scale at which a function turns positive, with as few calls as may be."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

SMALLEST_SCALE = 1e-3
_DIP, _DIP_TRIES = 1e-3, 12


@dataclass(frozen=True)
class Bracket:
    pressure: Callable[[float], float]
    """Positive if a scale fails, and otherwise negative. It remembers what it has found."""
    tried: Iterable[float]
    """The scales that it has been called with. This grows with each call."""
    largest: float

    @property
    def ends(self) -> tuple[float, float]:
        """The largest scale that passes, or 0; and the next that was tried, or ∞."""
        high = np.inf
        for scale in sorted(self.tried, reverse=True):
            if self.pressure(scale) < 0:
                return scale, high
            high = scale
        return 0.0, high

    def is_within(self, width: float) -> bool:
        """Whether the ends differ by at most this share, or the range is used up."""
        low, high = self.ends
        return high <= low * (1 + width + 1e-9) or low >= self.largest or high <= SMALLEST_SCALE

    def narrow(self, width: float) -> None:
        """Step outward from 1, ever faster, until there are two ends. Then Brent's method."""
        factor = 1.25
        while not self.is_within(width):
            low, high = self.ends
            if low > 0 and high < np.inf:
                if self.pressure(low) < 0 < self.pressure(high):  # else it has just learnt more
                    brentq(self.pressure, low, high, rtol=width / (1 + 2 * width))
            elif low > 0:
                self.pressure(min(low * factor, self.largest))
            else:
                self.pressure(max(high / factor, SMALLEST_SCALE) if high < np.inf else 1.0)
            factor **= 1.5

    def search_dip(self, width: float) -> None:
        """If some scale fails by less than a smaller one, look around it for one that passes.

        A small system has a small export contract, which a battery may fill on its own. And a
        rule may split a width into import and export differently at each scale.
        """
        low = self.ends[0]
        scales = sorted(scale for scale in self.tried if scale > low)
        pressures = np.array([self.pressure(scale) for scale in scales])
        if len(dips := np.flatnonzero(pressures < np.maximum.accumulate(pressures) - _DIP)):
            best = dips[pressures[dips].argmin()]
            above = [*scales, min(4 * scales[-1], self.largest)][best + 1]
            options = {"maxiter": _DIP_TRIES, "xatol": width * scales[best]}
            minimize_scalar(self.pressure, bounds=(scales[best - 1], above), options=options)
            self.narrow(width)

    @property
    def root(self) -> float:
        """On the straight line between the ends; the lower end if either is missing."""
        low, high = self.ends
        if not low or high == np.inf:
            return low
        below, above = self.pressure(low), self.pressure(high)
        return low + (high - low) * below / (below - above)
