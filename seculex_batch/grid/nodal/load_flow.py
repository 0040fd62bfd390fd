"""The AC power flow of a circuit with its controls, and its gradient.

With s the power that the ports draw, and ε = 1/turns − 1 at a tapped conductor whose volts and
amperes are u and i, the circuit's inputs x and its readings y = (v, u, i, sensors) meet

    x = (conj(s / v), ε u, ε i),    y = y₀ + H x.

Each pass also moves the controls by a Newton step, and the inverters along their curves.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy import sparse

from seculex_batch.grid.nodal.circuit import Kind
from seculex_batch.grid.nodal.reduction import Reduction, Response
from seculex_batch.grid.nodal.regulation import Regulation, Rest, Sensors
from seculex_batch.grid.nodal.support import Support
from seculex_batch.grid.topology.tree import selection
from seculex_batch.tolerances import NODAL_POWER_FLOW

_COLLAPSED = 0.2
_MOST_PASSES, _MOST_ADJOINT_PASSES = 300, 40
_GRADIENT = 5e-3  # the last relative change; a gradient only chooses corners and bounds small gains
_PROBE_PU = 1e-6


@dataclass
class Point:
    """All that is chosen in each lane, and the solution there."""

    kva: Complex[np.ndarray, "customer lane"]
    """Before the inverters act."""
    raised: Bool[np.ndarray, "control lane"]
    strong: Bool[np.ndarray, "inverter lane"]
    least_kw: Float[np.ndarray, "inverter lane"]
    most_kw: Float[np.ndarray, "inverter lane"]
    known: Bool[np.ndarray, "inverter lane"]
    readings: Complex[np.ndarray, "reading lane"]
    setting: Float[np.ndarray, "control lane"]

    @classmethod
    def idle(cls, flow: "LoadFlow", kva: np.ndarray, source_pu: np.ndarray) -> "Point":
        """A start from the idle circuit, with its controls as found and no inverter running."""
        count, readings = kva.shape[1], flow.response.idle @ source_pu
        setting = np.repeat(flow.circuit.actuators.found[:, None], count, axis=1)
        none = np.zeros((len(flow.support), count))
        readings = np.broadcast_to(readings, (len(readings), count)).copy()
        return cls(
            kva, np.zeros(setting.shape, bool), none > 0, none, none, none > 0, readings, setting
        )

    def take(self, lanes: np.ndarray) -> "Point":
        return Point(*(values[:, lanes] for values in vars(self).values()))

    @property
    def output(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.least_kw, self.most_kw, self.known


class LoadFlow:
    def __init__(
        self,
        reduction: Reduction,
        support: Support,
        source_pu: np.ndarray,
        controls: bool,
        lossless: bool,
    ) -> None:
        """Without `controls`, all stay as found. A `lossless` flow takes v as 1 in s / v."""
        circuit, own = reduction.circuit, reduction.circuit.actuators
        self.circuit, self.support, self.lossless = circuit, support, lossless
        ports = sparse.diags_array(1 / reduction.base) @ circuit.ports
        parts = [ports, own.tap_volts, own.tap_amperes, own.first, own.second]
        self.response = Response(reduction, sparse.csr_array(sparse.vstack(parts)))
        self._cuts = np.cumsum([part.shape[0] for part in parts])[:-1]
        self._per_unit = np.concatenate([np.ones(ports.shape[0]), 1 / own.tap_nominal])[:, None]
        self._tapped = selection(own.tap_control, len(own.names))
        self._is_bank = (own.port_kvar @ (own.kind == Kind.CAPACITOR) != 0)[:, None]
        self._inverters = sparse.csr_array(circuit.shares[:, support.customer])
        self._mean = sparse.csr_array(
            (self._inverters != 0).T / (self._inverters != 0).sum(0)[:, None]
        )
        self.sensors, self.regulation = Sensors(own), None
        self.idle = self.response.idle @ source_pu
        if controls and len(own.names):
            slope = self.sensed_change(self.response(self.control_inputs()))
            self.regulation = Regulation(own, slope, self.sensors(*self.split(self.idle)[3:]))

    def split(self, readings: np.ndarray) -> list[np.ndarray]:
        """The ports' p.u., the taps' volts and amperes, and the sensors' terms."""
        return np.split(readings, self._cuts)

    def control_inputs(self) -> Complex[np.ndarray, "input control"]:
        """What one unit of each setting adds to the idle circuit's inputs."""
        v, volts, amperes, _, _ = self.split(self.idle)
        kvar, tapped = self.circuit.actuators.port_kvar.toarray(), self._tapped.toarray()
        return _inputs((self._supplied(v) * kvar / v).conj(), -volts * tapped, -amperes * tapped)

    def sensed_change(self, change: np.ndarray) -> Float[np.ndarray, "sensor lane"]:
        """Of the sensors, for a small change of the idle readings."""
        slopes = self.sensors.slopes(*self.split(self.idle)[3:])
        first, second = self.split(change)[3:]
        return self.sensors.total @ (slopes[0] * first + slopes[1] * second).real

    def rest(self, point: Point) -> Rest:
        assert self.regulation is not None
        sensed = self.sensors(*self.split(point.readings)[3:])
        return self.regulation.ask(sensed, point.setting, point.raised)

    def inverter_voltage(self, point: Point) -> Float[np.ndarray, "inverter lane"]:
        return self._mean @ np.abs(self.split(point.readings)[0])

    def solve(self, point: Point, source_pu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Move `readings` and `setting` to the solution. Gives the inputs, and the lanes solved.

        No lane's answer depends on the others. One that is not solved is left idle.
        """
        count = point.kva.shape[1]
        idle = np.broadcast_to(self.response.idle @ source_pu, point.readings.shape)
        inputs = np.zeros((self.response.reduction.inputs, count), complex)
        solved, lanes, now = np.zeros(count, bool), np.arange(count), point.take(np.arange(count))
        point.readings[:], drawn = idle, self.circuit.shares @ point.kva + self._fixed
        relaxed = _Relaxation(self.inverter_voltage(now))
        for _ in range(_MOST_PASSES):
            v, volts, amperes, _, _ = self.split(now.readings)
            change, power = np.zeros(len(lanes)), drawn
            if len(self.support):
                change = relaxed.towards(self.inverter_voltage(now))
                power = power + self._inverters @ self.support(
                    now.output, relaxed.value, now.strong
                )
            if self.regulation is not None:
                now.setting = self.regulation.step(self.rest(now))
            if len(now.setting):
                power = power + self._supplied(v) * (self.circuit.actuators.port_kvar @ now.setting)
            offset = 1 / (self._tapped @ now.setting) - 1
            current = (power if self.lossless else power / v).conj()
            x = _inputs(current, offset * volts, offset * amperes)
            new = self.response(x) + idle
            moved = np.abs((new - now.readings)[: self._cuts[1]]) * self._per_unit
            change, now.readings = np.maximum(change, moved.max(axis=0)), new
            size = np.abs(new[: self._cuts[0]])
            sound = ((size > _COLLAPSED) & (size < 1 / _COLLAPSED)).all(axis=0)
            done = sound & (change <= NODAL_POWER_FLOW)
            if done.any() or not sound.all():
                own, going = lanes[done], np.flatnonzero(sound & ~done)
                inputs[:, own], solved[own] = x[:, done], True
                point.readings[:, own], point.setting[:, own] = new[:, done], now.setting[:, done]
                if not len(going):
                    break
                lanes = lanes[going]
                now = now.take(going)
                drawn = drawn[:, going]
                idle = idle[:, going]
                relaxed.keep(going)
        return inputs, solved

    def gradient(
        self, point: Point, weights: np.ndarray, free: np.ndarray
    ) -> tuple[Complex[np.ndarray, "customer lane"], Float[np.ndarray, "control lane"]]:
        """How Re Σ weights · inputs changes, while the `free` controls hold their sensors.

        It gains Re(g · change) of each customer's kVA, and the second result for each unit of a
        setting that a control is made to add, or that the edge of its band asks for.
        """
        v, volts, amperes, first, second = self.split(point.readings)
        actuators, turns = self.circuit.actuators, self._tapped @ point.setting
        supplied = self._supplied(v) * (actuators.port_kvar @ point.setting)
        power = self.circuit.shares @ point.kva + self._fixed + supplied
        if len(self.support):
            voltage = self.inverter_voltage(point)
            added = self.support(point.output, voltage, point.strong)
            slope = (
                self.support(point.output, voltage + _PROBE_PU, point.strong) - added
            ) / _PROBE_PU
            power, relaxed = power + self._inverters @ added, _Relaxation(np.zeros(voltage.shape))
        held, on_terms = np.zeros(point.setting.shape), [0 * first, 0 * second]
        if self.regulation is not None:
            rest, slopes = self.rest(point), self.sensors.slopes(first, second)
            inverse = np.linalg.inv(self.regulation.matrix(rest, free))
        divisor, total = np.ones(v.shape) if self.lossless else v, weights
        for _ in range(_MOST_ADJOINT_PASSES):
            on_power = total[: len(v)].conj() / divisor
            on_volts, on_amperes = total[len(v) :: 2], total[len(v) + 1 :: 2]
            on_v = 2 * self._is_bank * (on_power * supplied).real / v
            if not self.lossless:
                on_v -= on_power * power / v
            if len(self.support):
                relaxed.towards(((self._inverters.T @ on_power) * slope).real)
                on_v += (self._mean.T @ relaxed.value) * v.conj() / np.abs(v)
            on_setting = actuators.port_kvar.T @ (on_power * self._supplied(v)).real
            on_setting -= self._tapped.T @ (
                (on_volts * volts + on_amperes * amperes).real / turns**2
            )
            if self.regulation is not None:
                held += free * np.einsum("lcs,cl->sl", inverse, on_setting * free)
                by_sensor = np.vstack([held * ~rest.guarded, held * rest.guarded])
                by_term = (by_sensor / self.regulation.gain)[self.sensors.of_term]
                on_terms = [-by_term * each for each in slopes]
            on_taps = [(1 / turns - 1) * each for each in (on_volts, on_amperes)]
            new = weights + self.response.transposed(np.vstack([on_v, *on_taps, *on_terms]))
            moved = np.abs((new - total)[: len(v)]).max(axis=0)
            total, settled = new, moved <= _GRADIENT * np.abs(new[: len(v)]).max(axis=0)
            if settled.all():
                break
        on_power = total[: len(v)].conj() / divisor
        return self.circuit.shares.T @ on_power, np.where(free, held, on_setting)

    @property
    def _fixed(self) -> np.ndarray:
        return self.circuit.fixed_kva[:, None]

    def _supplied(self, v: np.ndarray) -> np.ndarray:
        """The kVA that a port draws for each kvar of a control's setting."""
        return -1j * np.where(self._is_bank & (not self.lossless), v.real**2 + v.imag**2, 1.0)


def _inputs(current: np.ndarray, volts: np.ndarray, amperes: np.ndarray) -> np.ndarray:
    if not len(volts):
        return current
    return np.vstack([current, np.stack([volts, amperes], axis=1).reshape(-1, current.shape[1])])


class _Relaxation:
    """Aitken's damping. Inverters that all answer a voltage in full would overshoot it."""

    def __init__(self, value: np.ndarray) -> None:
        self.value, self._residual = value, np.zeros(value.shape)
        self._share = np.full(value.shape[1], 0.5)

    def towards(self, target: np.ndarray) -> np.ndarray:
        """Move part of the way, and give each lane's distance."""
        residual = target - self.value
        change = residual - self._residual
        secant = -(self._residual * change).sum(axis=0) / ((change**2).sum(axis=0) + 1e-300)
        self._share = np.where(secant > 0, (self._share * secant).clip(0.02, 1), self._share)
        self.value, self._residual = self.value + self._share * residual, residual
        return np.abs(residual).max(axis=0)

    def keep(self, lanes: np.ndarray) -> None:
        self.value, self._residual = self.value[:, lanes], self._residual[:, lanes]
        self._share = self._share[lanes]
