"""A circuit's limits as rows, and how far a solved power flow exceeds each.

The rows are the sides of the currents, the undervoltages, the overvoltages, and last the travel
rows. A voltage behind a tap changer is limited twice. Its own row takes the taps to be endless, so
the regulated bus acts as a source. A travel row takes them to be at their end. The worse of the two
is the truth, and each is smooth where the truth has a kink.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import sparse

from seculex_batch.grid.network import Network
from seculex_batch.grid.nodal.bank_steps import BankSteps
from seculex_batch.grid.nodal.circuit import Kind
from seculex_batch.grid.nodal.load_flow import LoadFlow, Point
from seculex_batch.grid.nodal.reduction import Response
from seculex_batch.grid.options import POLYGON_SIDES, Sides
from seculex_batch.grid.phasors import dot
from seculex_batch.grid.topology.tree import Tree

_PROBES = 8
_SAME_CURRENT, _SAME_VOLTAGE = 1e-6, 1e-11  # in kVA and in p.u., for about 1 kW at every port
_IN_SERIES = 0.03  # kVA: currents this close differ only by what the lines charge
_ON_A_LINE = 0.15
_REGULATED = 0.25  # the share of a tap changer's correction that a voltage of its own follows
_SECTOR = np.pi / POLYGON_SIDES


class Groups(NamedTuple):
    """Items sorted by group, so that `reduceat` serves."""

    order: Int[np.ndarray, " item"]
    starts: Int[np.ndarray, " group"]

    @classmethod
    def of(cls, keys: np.ndarray, rank: np.ndarray) -> "Groups":
        """Equal rows of `keys` form a group, led by its least `rank`."""
        _, first, group = np.unique(keys + 0.0, axis=0, return_index=True, return_inverse=True)
        label = first[group.ravel()]
        order = np.lexsort((rank, label))
        return cls(order, np.flatnonzero(np.diff(label[order], prepend=-1)))

    @property
    def leaders(self) -> np.ndarray:
        return self.order[self.starts]

    def reduce(self, how: np.ufunc, values: np.ndarray) -> np.ndarray:
        return how.reduceat(values[self.order], self.starts) if len(self.order) else values


class Gauges:
    def __init__(
        self,
        flow: LoadFlow,
        network: Network,
        band: Float[np.ndarray, "node 2"],
        source_pu: np.ndarray,
        channel_kva: Complex[np.ndarray, " kind"],
        import_kva: Complex[np.ndarray, " customer"],
    ) -> None:
        """`import_kva` is what each customer may draw with 1 kW of import."""
        self.flow, self.network, circuit = flow, network, flow.circuit
        self.banks = BankSteps.of(flow)
        currents, voltages = circuit.currents, circuit.voltages
        probes = self._probes(channel_kva, import_kva)
        reduction = flow.response.reduction

        def probed(reading: sparse.csr_array) -> np.ndarray:
            response = Response(reduction, reading, few_uses=True)
            return np.hstack([response(probes), response.idle @ source_pu])

        amps, volts = probed(currents.reading), probed(voltages.reading)
        amps *= _facing(amps)
        self._same_current = Groups.of(_rounded(amps, _SAME_CURRENT), circuit.rating_kva)
        self._same_voltage = Groups.of(_rounded(volts, _SAME_VOLTAGE), np.arange(len(volts)))
        current, voltage = self._same_current.leaders, self._same_voltage.leaders
        amps, volts, rating = amps[current], volts[voltage], circuit.rating_kva[current]
        readings = sparse.vstack([currents.reading[current], voltages.reading[voltage]])
        self.response = Response(reduction, sparse.csr_array(readings))
        self.low, self.high = (
            self._same_voltage.reduce(how, band[voltages.element, side, None])
            for side, how in enumerate((np.maximum, np.minimum))
        )
        self.by_control = self.response(flow.control_inputs())
        """(phasor, control): what one unit of a setting adds."""
        idle = self.response.idle @ source_pu
        self._idle_turn = np.exp(-1j * np.angle(idle[len(current) :]))

        own = np.hstack([amps[:, :_PROBES], _IN_SERIES * 30 * amps[:, -1:] / rating[:, None]])
        self._series = Groups.of(_rounded(own, _IN_SERIES), rating)
        leader = self._series.leaders
        sided = self._sides(self.response(probes)[leader], np.abs(idle[leader, 0]) / rating[leader])
        self._group, facing, leaning, labels = sided
        self.thermal, count = len(self._group), len(voltage)
        way = np.repeat([-1.0, 1.0], count)
        phasor = np.concatenate([leader[self._group], len(current) + np.tile(np.arange(count), 2)])
        outward = way * np.tile(self._idle_turn[:, 0].conj(), 2)
        labels = np.concatenate([labels, np.where(way < 0, "undervoltage", "overvoltage")])
        meter = np.concatenate([current, voltage])[phasor]
        branch = currents.element[meter[: self.thermal]]
        node = voltages.element[meter[self.thermal :]]
        names = np.concatenate([currents.names[current], voltages.names[voltage]])[phasor]
        normal = np.concatenate([leaning, outward])
        place = np.concatenate([network.to_node[branch], node])
        kind = np.unique(labels.astype(str), return_inverse=True)[1]
        phase = np.round((np.angle(np.concatenate([facing, outward]), deg=True) + 15) / 60) % 3
        tree = Tree.of(network)
        served = np.bincount(node, minlength=len(network.nodes)) > 0
        zone = tree.zones(tree.subtree_sum @ (served / 2))[0]
        family = np.unique([zone[place], phase, kind], axis=1, return_inverse=True)[1].ravel()

        self.lift = dot(outward[:count, None] * -1, self.by_control[len(current) :])
        """(voltage, control): the p.u. that one unit of a setting adds."""
        self.own_taps = self._own_taps()
        member, control = np.nonzero(np.tile(self.own_taps, (2, 1)))
        depth = -dot(outward[:count, None] * -1, self.response(probes[:, -2:-1])[len(current) :])
        keys = np.stack([family[self.thermal + member], control], axis=1)
        self._travel = Groups.of(keys, -np.tile(depth[:, 0], 2)[member])
        self._members = member, control
        again, frozen = self.thermal + member[self._travel.leaders], control[self._travel.leaders]
        rows = np.concatenate([np.arange(len(phasor)), again])
        ending = " with " + circuit.actuators.names[frozen] + " out of taps"
        self.names = np.concatenate([names + " " + labels, (names + " " + labels)[again] + ending])
        self.phasor, self.normal = phasor[rows], normal[rows]
        """A row is about Re(conj(normal) · phasor)."""
        self.facing = np.concatenate([facing, outward])[rows]
        self.is_sector = np.pad(
            np.bincount(self._group)[self._group] > 2, (0, len(rows) - self.thermal)
        )
        self.frozen = np.pad(frozen, (len(phasor), 0), constant_values=-1)
        """The control that a travel row takes to be at the end of its travel, or −1."""
        self.branch = np.pad(branch, (0, len(rows) - self.thermal), constant_values=-1)
        self.node = np.pad(node, (self.thermal, 0), constant_values=-1)[rows]
        self.position = tree.depth_first_rank[place][rows]
        self.kind = (3 * kind + phase.astype(int))[rows] + 1000 * (self.frozen + 1)
        self.family = np.unique([family[rows], self.frozen], axis=1, return_inverse=True)[1].ravel()
        self._limit_pu = np.vstack([self.low, self.high])[rows[self.thermal :] - self.thermal]
        self._currents = len(current)

    def _probes(self, channel_kva: np.ndarray, import_kva: np.ndarray) -> np.ndarray:
        """Random loads that tell readings apart; then 1 kW for all, and with its reactive power."""
        circuit, random = self.flow.circuit, np.random.default_rng(0)
        ports, customers = circuit.shares.shape
        kva = random.normal(size=(customers, _PROBES, len(channel_kva))) @ channel_kva
        kva = np.hstack([kva, np.full((customers, 1), channel_kva[0]), import_kva[:, None]])
        probes = np.zeros((self.flow.response.reduction.inputs, kva.shape[1]), complex)
        probes[:ports] = (circuit.shares @ kva).conj()
        others = (circuit.shares.sum(axis=1) == 0)[:, None] * random.normal(size=(ports, _PROBES))
        probes[:ports, :_PROBES] += 0.1 * others
        taps = np.tile([1e-5, 0.0], (len(probes) - ports) // 2)[:, None]
        probes[ports:, :_PROBES] = taps * random.normal(size=(len(taps), _PROBES))
        return probes

    def _sides(self, probed: np.ndarray, idle_share: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each row's current, where it faces, its linear normal, and its label.

        Two sides do if the customers all move a current along one line, as on a single phase.
        """
        random, everyone = probed[:, :_PROBES], probed[:, -1]
        direction = _line(random) * _facing(probed, _line(random))[:, 0]
        size = np.linalg.norm(random, axis=1)
        spread = np.linalg.norm((random / direction[:, None]).imag, axis=1) > _ON_A_LINE * size
        carries = np.flatnonzero((size > 1e-5) | (idle_share > 0.1))
        group = np.repeat(carries, np.where(spread[carries], POLYGON_SIDES, 2))
        side = np.arange(len(group)) - np.searchsorted(group, group)
        polygon, along = Sides.polygon(), Sides.along()
        normal = np.where(spread[group], np.exp(1j * np.angle(polygon.normal))[side], 1 - 2 * side)
        facing = direction[group] * normal.conj()
        # Import comes with reactive load, so its rows lean that way.
        leans = ~spread[group] & (side == 0) & (dot(facing, everyone[group]) > 0.3 * size[group])
        leaning = np.where(leans, np.exp(1j * np.angle(everyone[group])), facing)
        labels = np.where(spread[group], polygon.names[side], along.names[side % 2])
        return group, facing, leaning, labels

    def _own_taps(self) -> np.ndarray:
        """(voltage, control): the nearest tap changers on the way to the source."""
        regulation = self.flow.regulation
        if regulation is None:
            return np.zeros(self.lift.shape, bool)
        follows = self.lift @ regulation.closed_loop
        is_tap = (self.flow.circuit.actuators.kind == Kind.TAP) & regulation.regulates
        return is_tap & (np.abs(follows) > _REGULATED)

    def ratings(self, limit_kw: np.ndarray) -> Float[np.ndarray, " current #product"]:
        """Of each distinct current: conductors in series carry one, and the weakest limits it."""
        circuit, own = self.flow.circuit, self.network.limit_kw[:, None]
        share = np.divide(limit_kw, own, out=np.ones(limit_kw.shape), where=np.isfinite(own))
        share = np.vstack([share, np.ones((1, share.shape[1]))])[circuit.currents.element]
        return self._same_current.reduce(np.minimum, circuit.rating_kva[:, None] * share)

    def scale(self, ratings: np.ndarray) -> Float[np.ndarray, " row #product"]:
        thermal = self._series.reduce(np.minimum, ratings)[self._group]
        return np.vstack([thermal, np.repeat(self._limit_pu, thermal.shape[1], axis=1)])

    def excess(
        self, phasors: np.ndarray, point: Point, ratings: np.ndarray, source_pu: np.ndarray
    ) -> Float[np.ndarray, "row lane"]:
        """As a share of each limit."""
        size, own = np.abs(phasors), slice(self.thermal)
        loading = self._series.reduce(np.maximum, size[: self._currents] / ratings)[self._group]
        cosine = dot(self.facing[own, None], phasors[self.phasor[own]])
        cosine /= size[self.phasor[own]] + 1e-300
        share = np.where(cosine >= 0, 1.0, cosine)
        if len(sectors := np.flatnonzero(self.is_sector)):
            share[sectors] = np.cos((np.arccos(cosine[sectors].clip(-1, 1)) - _SECTOR).clip(min=0))
        pu = size[self._currents :]
        if self.flow.lossless and self.flow.regulation is None:  # LinDistFlow is linear in v²
            idle = np.abs(self.response.idle[self._currents :] @ source_pu)
            along = (phasors[self._currents :] * self._idle_turn).real
            pu = np.sqrt((idle * (2 * along - idle)).clip(min=0))
        voltage = np.vstack([1 - pu / self.low, pu / self.high - 1])
        return np.vstack([loading * share - 1, *self._by_travel(voltage, point)])

    def _by_travel(self, excess: np.ndarray, point: Point) -> list[np.ndarray]:
        member, control = self._members
        if (regulation := self.flow.regulation) is None or not len(member):
            return [excess]
        eases = np.vstack([self.lift / self.low, -self.lift / self.high]) * np.tile(
            self.own_taps, (2, 1)
        )
        rest = self.flow.rest(point)
        wanted = rest.error * ~regulation.is_free(rest)
        endless = eases.clip(min=0) @ wanted.clip(min=0) + eases.clip(max=0) @ wanted.clip(max=0)
        rate = eases[member, control, None]
        left = np.where(rate > 0, regulation.most[control], regulation.least[control])
        at_end = excess[member] - rate * (left - point.setting[control])
        return [excess - endless, self._travel.reduce(np.maximum, at_end)]

    def endless(self, rows: np.ndarray) -> np.ndarray:
        """(control, lane): the tap changers whose travel each row takes to be endless."""
        voltage = (self.phasor[rows] - self._currents).clip(min=0)
        return self.own_taps[voltage].T & (rows >= self.thermal) & (self.frozen[rows] < 0)

    def ended(self, rows: np.ndarray) -> np.ndarray:
        """(control, lane): the one that each row takes to be at the end of its travel."""
        return np.arange(self.lift.shape[1])[:, None] == self.frozen[rows]

    def outward(self, rows: np.ndarray, phasor: np.ndarray) -> Complex[np.ndarray, " lane"]:
        """The direction in which each row's phasor makes it grow fastest."""
        facing = self.facing[rows]
        angle = np.angle(phasor / facing)
        thermal = np.where(np.abs(angle) <= np.pi / 2, angle, 0.0)
        thermal = np.where(self.is_sector[rows], angle.clip(-_SECTOR, _SECTOR), thermal)
        voltage = np.where(np.abs(angle) > np.pi / 2, angle + np.pi, angle)
        return facing * np.exp(1j * np.where(rows < self.thermal, thermal, voltage))


def _line(random: np.ndarray) -> np.ndarray:
    """The line through the origin that each row's values lie nearest to."""
    return np.exp(0.5j * np.angle((random**2).sum(axis=1) * np.exp(-0.2j)) + 0.1j)


def _facing(probed: np.ndarray, line: np.ndarray | None = None) -> np.ndarray:
    """±1, to turn each current the way that import drives it."""
    line = _line(probed[:, :_PROBES]) if line is None else line
    drive = dot(line, probed[:, _PROBES] + 1e-3 * probed[:, 0])
    return np.where(drive < 0, -1.0, 1.0)[:, None]


def _rounded(values: np.ndarray, grain: float) -> np.ndarray:
    return np.round(np.hstack([values.real, values.imag]) / grain)
