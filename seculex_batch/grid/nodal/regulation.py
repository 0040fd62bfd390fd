"""Where taps, capacitors and generators come to rest.

A control may rest anywhere in its dead band, so each lane chooses the edge with the higher or with
the lower setting. Settings are continuous, which covers every step that is in the band.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import sparse

from seculex_batch.grid.nodal.circuit import Actuators, Kind, Measure

_DAMPING = 0.01  # lets controls that sense the same voltage share the work
_NO_AUTHORITY = 1e-3  # of the sensed value, over the whole travel

ByControl = Float[np.ndarray, "control lane"]
Terms = Complex[np.ndarray, "term lane"]


class Sensors:
    def __init__(self, actuators: Actuators) -> None:
        self.of_term, self.measure = actuators.sensor, actuators.measure[actuators.sensor, None]
        entries = np.ones(len(self.of_term)), (self.of_term, np.arange(len(self.of_term)))
        self.total = sparse.csr_array(entries, shape=(len(actuators.measure), len(self.of_term)))
        self._starts = self.total.indptr[:-1]

    def _shares(self, size: np.ndarray) -> np.ndarray:
        counted = np.ones(size.shape)
        for measure, extreme in ((Measure.HIGHEST, np.maximum), (Measure.LOWEST, np.minimum)):
            if (chosen := self.measure == measure).any():
                counted *= ~chosen | (size == extreme.reduceat(size, self._starts)[self.of_term])
        return counted / (self.total @ counted)[self.of_term]

    def __call__(self, first: Terms, second: Terms) -> Float[np.ndarray, "sensor lane"]:
        size, kvar = np.abs(first), (first * second.conj()).imag
        return self.total @ np.where(self.measure == Measure.KVAR, kvar, size * self._shares(size))

    def slopes(self, first: Terms, second: Terms) -> tuple[Terms, Terms]:
        """Weights w such that a sensor changes by Σ Re(w · change) over its terms."""
        size, is_kvar = np.abs(first) + 1e-300, self.measure == Measure.KVAR
        on_first = np.where(is_kvar, -1j * second.conj(), first.conj() / size * self._shares(size))
        return on_first, np.where(is_kvar, 1j * first.conj(), 0)


class Rest(NamedTuple):
    """The state of the controls in each lane."""

    setting: ByControl
    error: ByControl
    """How much higher a setting its sensors ask for. It is zero unless the travel has ended."""
    guarded: Bool[np.ndarray, "control lane"]
    """Whether it is the guard that asks."""


class Regulation:
    """Newton's method on the settings, with the sensitivities of the idle network."""

    def __init__(self, actuators: Actuators, slope: np.ndarray, idle: np.ndarray) -> None:
        """`slope` is (sensor, control), and `idle` is what the sensors read without load."""
        count = len(actuators.names)
        self.least, self.most = actuators.travel.T[..., None]
        span = np.tile(np.minimum(self.most - self.least, 1e9), (2, 1))
        gain = slope[np.arange(2 * count), np.tile(np.arange(count), 2), None]
        # A control that cannot move what it senses may be found anywhere.
        is_kvar = actuators.measure[:, None] == Measure.KVAR
        weak = np.abs(gain) * span <= np.where(is_kvar, 1e-6, _NO_AUTHORITY * np.abs(idle))
        self.gain = np.where(weak, 1.0, gain)
        self.coupling = slope / self.gain
        self.regulates = ~weak[:count, 0]
        # A band that is narrower than a step is overshot, while the control hunts.
        low, high = np.where(weak, [-np.inf, np.inf], actuators.band).T[..., None]
        step = np.abs(self.gain) * np.tile(actuators.step, 2)[:, None]
        low, high = np.minimum(low, high - step), np.maximum(high, low + step)
        self.edges = np.where(self.gain > 0, [low, high], [high, low])
        self._far = 3 * span[:count]
        holds = np.flatnonzero(self.regulates & (actuators.kind != Kind.CAPACITOR))
        own = self.coupling[np.ix_(holds, holds)] + _DAMPING * np.eye(len(holds))
        self.closed_loop = np.zeros((count, count))
        """The settings that taps and generators add, for each unit that their sensors ask for."""
        self.closed_loop[np.ix_(holds, holds)] = np.linalg.inv(own)

    def ask(self, sensed: np.ndarray, setting: ByControl, raised: np.ndarray) -> Rest:
        (lower, at_least), (higher, at_most) = (
            np.split(errors, 2) for errors in (self.edges - sensed) / self.gain
        )
        own = np.where(raised, higher, lower)
        error = np.clip(own, at_least, at_most)
        return Rest(setting, np.clip(error, -self._far, self._far), error != own)

    def is_free(self, rest: Rest) -> Bool[np.ndarray, "control lane"]:
        """Whether a control holds its sensor at an edge, and has travel left."""
        ended = np.where(rest.error > 0, rest.setting >= self.most, rest.setting <= self.least)
        return ~ended & (np.abs(rest.error) < self._far)

    def matrix(self, rest: Rest, free: np.ndarray) -> Float[np.ndarray, "lane control control"]:
        own, guard = np.split(self.coupling, 2)
        eye, rows = np.eye(len(own)), np.where(rest.guarded.T[..., None], guard, own)
        return np.where(free.T[..., None], (rows + _DAMPING * eye) / (1 + _DAMPING), eye)

    def step(self, rest: Rest) -> ByControl:
        """The next settings."""
        free, setting = self.is_free(rest), rest.setting
        wanted = np.where(free, rest.error, self.bounded(setting + rest.error) - setting)
        change = np.linalg.solve(self.matrix(rest, free), wanted.T[..., None])[..., 0].T
        return self.bounded(np.where(free, setting + change, setting + rest.error))

    def bounded(self, setting: np.ndarray) -> np.ndarray:
        return np.clip(setting, self.least, self.most)
