"""Capacitor banks switch in steps, but the power flow moves them smoothly.

That overstates a limit wherever a bank ends between two steps. A real bank is on the milder step,
or on the harsher one if the customers make room for it in its band, which costs them part of what
they add to the limit. With g the limit's slope in the setting s, f the way back to the milder step
and gain(λ) the most that the customers can add to `limit + λ·s`, the excess is overstated by

    min(g·f − gain(−g),  max over λ ≥ 0 of λ·(step − f) − gain(λ)).
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Complex, Float

from seculex_batch.grid.nodal.circuit import Kind
from seculex_batch.grid.nodal.load_flow import LoadFlow, Point

_MULTIPLIERS = (0.5, 2.0, 8.0, 64.0)  # of g
_TRUSTED = 0.8  # of what the slopes of the idle network say
_ON_A_STEP = 1e-6

ByControl = Float[np.ndarray, "control lane"]


class BankSteps:
    def __init__(self, flow: LoadFlow) -> None:
        assert flow.regulation is not None
        self.flow, self.regulation, actuators = flow, flow.regulation, flow.circuit.actuators
        self._is_bank = (actuators.kind == Kind.CAPACITOR)[:, None]
        self._step = np.where(self._is_bank, actuators.step[:, None], 1.0)
        v, volts, amperes, *terms = flow.split(flow.idle)
        total = flow.sensors.total.T.toarray()
        untouched = np.zeros((len(v) + len(volts) + len(amperes), total.shape[1]))
        weights = np.vstack([untouched, *(each * total for each in flow.sensors.slopes(*terms))])
        on_power = flow.response.transposed(weights)[: len(v)].conj() / (1 if flow.lossless else v)
        self._asked = -(flow.circuit.shares.T @ on_power) / self.regulation.gain.T
        """(customer, sensor): each kVA makes a sensor ask for Re(this · kVA) more setting."""

    @classmethod
    def of(cls, flow: LoadFlow) -> "BankSteps | None":
        has_banks = (flow.circuit.actuators.kind == Kind.CAPACITOR).any()
        return cls(flow) if has_banks and flow.regulation is not None else None

    def _beyond(self, setting: ByControl, upwards: np.ndarray) -> ByControl:
        """How far each bank has gone past a step, in that direction."""
        part = np.where(upwards, setting, -setting) / self._step % 1.0
        return self._is_bank * self._step * part * (np.minimum(part, 1 - part) > _ON_A_STEP)

    def rounding(self, point: Point) -> ByControl:
        """The change of all settings that puts each bank on the nearest step inside its band."""
        rest = self.flow.rest(point)
        back = self._beyond(point.setting, point.raised) * np.where(point.raised, -1, 1)
        matrix = self.regulation.matrix(rest, self.regulation.is_free(rest) & ~self._is_bank)
        return np.linalg.solve(matrix, back.T[..., None])[..., 0].T

    def overstated(
        self,
        point: Point,
        free: np.ndarray,
        on_edge: ByControl,
        gain: Callable[[np.ndarray, Complex[np.ndarray, "customer lane"]], np.ndarray],
    ) -> Float[np.ndarray, " lane"]:
        """By the bank that matters most. `gain(lanes, slope)` adds a slope to the limit's own."""
        rest, found = self.flow.rest(point), np.zeros(point.setting.shape[1])
        inverse = np.linalg.inv(self.regulation.matrix(rest, free))
        slope = free * on_edge / np.einsum("lcc->cl", inverse)
        beyond = self._beyond(point.setting, slope > 0)
        worth = np.abs(slope) * beyond
        if not len(lanes := np.flatnonzero(worth.any(axis=0))):
            return found
        bank = worth.argmax(axis=0)[lanes]
        slope, beyond, step = slope[bank, lanes], beyond[bank, lanes], self._step[bank, 0]
        follows, guarded = inverse[lanes, bank].T * free[:, lanes], rest.guarded[:, lanes]
        through = slope * (self._asked @ np.vstack([follows * ~guarded, follows * guarded]))
        milder = np.abs(slope) * beyond - gain(lanes, -through)
        harsher = [
            times * np.abs(slope) * (step - beyond) - gain(lanes, times * through)
            for times in _MULTIPLIERS
        ]
        found[lanes] = _TRUSTED * np.minimum(milder, np.max(harsher, axis=0)).clip(min=0)
        return found
