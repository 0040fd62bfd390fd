"""The corners of some envelopes that a search has visited, and each limit's worst among them."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Complex, Float

from seculex_batch.batch import first_equal, join
from seculex_batch.grid.conditions import Conditions, ReactiveLoad, Usage
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.nodal.gauges import Gauges
from seculex_batch.grid.nodal.load_flow import Point

_ENTRIES = 2**21  # rows × power flows at a time


class Corners:
    def __init__(
        self,
        gauges: Gauges,
        reactive: ReactiveLoad,
        unit: complex,
        envelopes: Envelopes,
        conditions: Conditions,
    ) -> None:
        """`unit` is the kVA of one kW."""
        self.gauges, self.flow, self.reactive, self.unit = gauges, gauges.flow, reactive, unit
        self.envelopes, self.conditions = envelopes, conditions
        self.customers, count = len(reactive.per_import), envelopes.lower.shape[1]
        self.ratings = gauges.ratings(conditions.limit_kw)
        shape = len(gauges.names), count
        self.worst = np.full(shape, -np.inf)
        """(row, product): the largest excess so far."""
        self.where, self.phasor = np.zeros(shape, np.int64), np.zeros(shape, complex)
        """The point at which that was, and the row's phasor there."""
        self.on_steps = np.full(shape, -np.inf)
        """The excess there with every capacitor bank on a step."""
        self.solved = np.ones(count, bool)
        self.product, self._points = np.zeros(0, np.int64), list[Point]()

    @property
    def points(self) -> Point:
        if len(self._points) > 1:
            self._points = [join(self._points, [each.kva.shape[1] for each in self._points])]
        return self._points[0]

    def usage(self, products: np.ndarray) -> Usage:
        usage = self.conditions.usage
        load, pv, kvar, margin = (_columns(a, products) for a in self.conditions.arrays[2:])
        return Usage(load, pv, kvar, margin, usage.metered)

    def uniform(self, importing: bool, raised: bool) -> tuple[Point, np.ndarray]:
        """For each product: everyone at one limit, and every control at one edge of its band."""
        products = np.arange(len(self.solved))
        kw = (self.envelopes.upper if importing else self.envelopes.lower)[: self.customers]
        kva = self.unit * kw + 1j * self._kvar(kw, products, self.usage(products))[importing]
        idle = Point.idle(self.flow, kva, self.conditions.source_pu)
        start = idle.readings, idle.setting
        return self._point(
            kva, idle.raised | raised, idle.strong, self.usage(products), *start
        ), products

    def _point(
        self,
        kva: np.ndarray,
        raised: np.ndarray,
        strong: np.ndarray,
        usage: Usage,
        *start: np.ndarray,
    ) -> Point:
        support = self.flow.support
        output = support.output(kva.real[support.customer], usage)
        return Point(
            kva, raised, strong, *(np.broadcast_to(a, strong.shape) for a in output), *start
        )

    def _kvar(self, kw: np.ndarray, products: np.ndarray, usage: Usage) -> list[np.ndarray]:
        """The least and the most reactive power that go with these active powers."""
        sides = list(self.reactive.at(kw, usage))
        if len(self.envelopes.lower) > self.customers:
            own = (side[self.customers :, products] for side in vars(self.envelopes).values())
            sides = [side + more for side, more in zip(sides, own, strict=True)]
        return sides

    def steepest(
        self, point: Point, products: np.ndarray, slope: Complex[np.ndarray, "customer lane"]
    ) -> tuple[Point, Float[np.ndarray, " lane"]]:
        """The corner that a gradient points to, and what that gains along the tangent."""
        support, usage = self.flow.support, self.usage(products)
        lower, upper = (side[: self.customers, products] for side in vars(self.envelopes).values())
        own, options = support.customer, [upper, lower]
        kva, strong, score = point.kva.copy(), point.strong.copy(), (slope * point.kva).real
        if len(support):
            voltage = self.flow.inverter_voltage(point)
            score[own] += (slope[own] * support(point.output, voltage, strong)).real
            # An inverter's support sets in part of the way, so the point before that counts too.
            for kw in (0.0, -support.beside_kw - support.onset_kw):
                options.append(lower.copy())
                options[-1][own] = np.clip(kw, lower[own], upper[own])
        start = score.sum(axis=0)
        for kw in options:
            tried = self.unit * kw + 1j * np.where(slope.imag > 0, *self._kvar(kw, products, usage))
            worth, is_strong = (slope * tried).real, strong
            if len(support):
                output = support.output(kw[own], usage)
                weak, firm = (
                    (slope[own] * support(output, voltage, np.full(strong.shape, choice))).real
                    for choice in (False, True)
                )
                worth[own], is_strong = worth[own] + np.maximum(weak, firm), firm > weak
            better = worth > score
            kva, score = np.where(better, tried, kva), np.maximum(worth, score)
            strong = np.where(better[own], is_strong, strong)
        target = self._point(kva, point.raised, strong, usage, point.readings, point.setting)
        return target, score.sum(axis=0) - start

    def visit(self, point: Point, products: np.ndarray) -> None:
        """Solve the distinct points, and keep what they show of every limit."""
        keys = [point.kva.real, point.kva.imag, point.raised, point.strong, products[None]]
        distinct = np.unique(first_equal(keys, len(products)))
        distinct = distinct[np.argsort(products[distinct], kind="stable")]
        step = max(_ENTRIES // max(len(self.worst), len(point.readings)), 1)
        for lanes in np.split(distinct, range(step, len(distinct), step)):
            self._solve(point.take(lanes), products[lanes])

    def _solve(self, point: Point, products: np.ndarray) -> None:
        gauges, source_pu = self.gauges, _columns(self.conditions.source_pu, products)
        inputs, solved = self.flow.solve(point, source_pu)
        self.solved[products[~solved]] = False
        phasors = gauges.response(inputs) + gauges.response.idle @ source_pu
        ratings = _columns(self.ratings, products)
        excess = on_steps = gauges.excess(phasors, point, ratings, source_pu)
        if gauges.banks is not None and (change := gauges.banks.rounding(point)).any():
            moved = phasors + gauges.by_control @ change
            rounded = replace(point, setting=point.setting + change)
            on_steps = gauges.excess(moved, rounded, ratings, source_pu)
            if self.conditions.usage.metered:
                excess, phasors = on_steps, moved
        # The nth point of every product at once.
        turn = np.arange(len(products)) - np.searchsorted(products, products)
        for lanes in (np.flatnonzero(turn == n) for n in range(turn.max() + 1)):
            row, at = np.nonzero(excess[:, lanes] > self.worst[:, products[lanes]])
            lane, own = lanes[at], (row, products[lanes[at]])
            self.worst[own], self.where[own] = excess[row, lane], len(self.product) + lane
            self.on_steps[own] = on_steps[row, lane]
            self.phasor[own] = phasors[gauges.phasor[row], lane]
        self.product = np.concatenate([self.product, products])
        self._points.append(point)

    def is_point(self) -> Bool[np.ndarray, " product"]:
        """Where nothing is left to choose, so that one power flow tells all."""
        products = np.arange(len(self.solved))
        if self.flow.regulation is not None or len(self.flow.support):
            return np.zeros(len(products), bool)
        low, high = self._kvar(
            self.envelopes.upper[: self.customers], products, self.usage(products)
        )
        return (self.envelopes.lower == self.envelopes.upper).all(axis=0) & (low == high).all(
            axis=0
        )


def _columns(values: np.ndarray, products: np.ndarray) -> np.ndarray:
    return values if values.shape[1] == 1 else values[:, products]
