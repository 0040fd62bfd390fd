"""The planner's linear program for a span of products, with h the hours of each.

    minimise    Σ h·(export price · curtailed + lost load price · shed) + lost load price · short
    network     G·(curtailed − shed + charge − discharge + car) ≤ bound − G·(load − pv)
    balance     stored(t + 1) − stored(t) − h·η·charge + h·discharge / η = 0
    converter   charge + discharge ≤ the battery's kW
    stay        Σ h·car + short + spare = the stay's energy

`spare` is what a car may take outside the span. Only the network ties the devices together, so
any prices of its rows prove a least cost.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import BatchLP, Rows
from seculex_batch.schemes.optimum.best_response import cheapest_charging, cheapest_storage


class Columns(NamedTuple):
    """The first axis of each is a customer, a battery or a charger. The last is time or a stay."""

    curtailed: Any
    shed: Any
    charge: Any
    discharge: Any
    stored: Any
    """Before each product, and after the last."""
    car: Any
    short: Any
    spare: Any


class Sums(NamedTuple):
    network: Any
    balance: Any
    converter: Any
    stay: Any


IS_EQUATION = Sums(False, True, False, True)


class Coupling(NamedTuple):
    """The program's matrix. Its methods work on NumPy's arrays and on JAX's.

    Customers whom no kept limit tells apart, such as those of an uncongested street, form a group.
    """

    by_group: Any
    """(row, group)"""
    of_customer: Any
    """Each one's group."""
    of_battery: Any
    of_charger: Any
    gain: Any
    """(battery, 1): h·η"""
    drain: Any
    plugged: Any
    """(charger, stay, product): h where the car is there."""

    def times(self, xp: Any, x: Columns, minus: float = -1.0) -> Sums:
        kw = xp.zeros((self.by_group.shape[1], x.car.shape[1]), x.car.dtype)
        powers = x.curtailed + minus * x.shed, x.charge + minus * x.discharge, x.car
        for group, power in zip(self[1:4], powers, strict=True):
            if xp is np:
                np.add.at(kw, group, power)
            else:
                kw = kw.at[group].add(power, mode="promise_in_bounds")
        # On a CPU, XLA sums a selection many times faster than a product.
        charged = xp.where(self.plugged > 0, self.plugged * x.car[:, None], 0)
        kept = x.stored[:, :-1] + self.gain * x.charge
        return Sums(
            self.by_group @ kw,
            x.stored[:, 1:] + minus * kept + self.drain * x.discharge,
            x.charge + x.discharge,
            charged.sum(axis=2) + x.short + x.spare,
        )

    def transposed(self) -> "Transposed":
        hours = self.plugged.sum(axis=1)
        stay = self.plugged.argmax(axis=1) if self.plugged.size else hours.astype(int)
        return Transposed(self._replace(by_group=self.by_group.T, plugged=hours), stay)

    def written_out(self) -> sparse.csr_array:
        chargers, stays, count = self.plugged.shape
        eye, each = sparse.eye_array(count), sparse.eye_array(len(self.gain) * count)
        network = sparse.csc_array(self.by_group)
        customer, battery, charger = (sparse.kron(network[:, group], eye) for group in self[1:4])
        gain, drain = (
            sparse.diags_array(np.repeat(a[:, 0], count)) for a in (self.gain, self.drain)
        )
        step = sparse.eye_array(count, count + 1, k=1) - sparse.eye_array(count, count + 1)
        own, stay, product = np.nonzero(self.plugged)
        entries = self.plugged[own, stay, product], (own * stays + stay, own * count + product)
        cars = sparse.csr_array(entries, shape=(chargers * stays, chargers * count))
        slack = sparse.eye_array(chargers * stays)
        blocks = [
            [customer, -customer, battery, -battery, None, charger, None, None],
            [
                None,
                None,
                -gain,
                drain,
                sparse.kron(sparse.eye_array(len(self.gain)), step),
                None,
                None,
                None,
            ],
            [None, None, each, each, None, None, None, None],
            [None, None, None, None, None, cars, slack, slack],
        ]
        return sparse.block_array(blocks, format="csr")


class Transposed(NamedTuple):
    """Written out once, since XLA multiplies by a transposed matrix three times more slowly."""

    own: Coupling
    """With `by_group` transposed, and `plugged` summed over the stays."""
    stay: Any
    """(charger, product)"""

    def times(self, xp: Any, y: Sums, minus: float = -1.0) -> Columns:
        own, on_group = self.own, self.own.by_group @ y.network
        on_customer, on_battery, on_charger = (on_group[group] for group in own[1:4])
        if y.stay.size:
            on_charger += own.plugged * y.stay[xp.arange(len(y.stay))[:, None], self.stay]
        return Columns(
            on_customer,
            minus * on_customer,
            on_battery + minus * own.gain * y.balance + y.converter,
            minus * on_battery + own.drain * y.balance + y.converter,
            xp.pad(y.balance, ((0, 0), (1, 0))) + minus * xp.pad(y.balance, ((0, 0), (0, 1))),
            on_charger,
            y.stay,
            y.stay,
        )


class Dispatch(NamedTuple):
    coupling: Coupling
    bound: Sums
    lower: Columns
    upper: Columns
    cost: Columns

    def cost_of(self, x: Columns) -> float:
        return float(sum((cost * own).sum() for cost, own in zip(self.cost, x, strict=True)))

    def least_cost(self, network: np.ndarray) -> float:
        """What no dispatch can undercut, at any prices of the limits. No solver is trusted."""
        own, upper, cost, network = self.coupling, self.upper, self.cost, network.clip(min=0)
        on_customer, on_battery, on_charger = (
            (own.by_group.T @ network)[group] for group in own[1:4]
        )
        total = -(network * self.bound.network).sum()
        total += (np.minimum(cost.curtailed + on_customer, 0) * upper.curtailed).sum()
        total += (np.minimum(cost.shed - on_customer, 0) * upper.shed).sum()
        stored = self.lower.stored, upper.stored
        total += cheapest_storage(on_battery, upper.charge, own.gain, own.drain, *stored)
        per_kwh = on_charger[:, None] / np.where(own.plugged > 0, own.plugged, np.inf)
        price = np.dstack([per_kwh, cost.short, cost.spare])
        most_kwh = np.dstack([own.plugged * upper.car[:, None], upper.short, upper.spare])
        return float(total + cheapest_charging(price, most_kwh, self.bound.stay))

    def violation(self, x: Columns) -> float:
        """The largest, in kW or kWh, given network rows in kW."""
        pairs = zip(self.coupling.times(np, x), self.bound, IS_EQUATION, strict=True)
        return max(
            float((abs(a - b) if equal else a - b).max(initial=0.0)) for a, b, equal in pairs
        )

    def as_program(self) -> BatchLP:
        bound, lower, upper, cost = map(_flat, self[1:])
        equal = _flat([np.full(a.shape, e) for a, e in zip(self.bound, IS_EQUATION, strict=True)])
        matrix, each = Operator((self.coupling.written_out(),)), np.arange(len(bound))
        rows = Rows(matrix, bound, 1 + 0 * bound, each, 0 * each)
        return BatchLP(rows, lower, upper, -cost, equal=equal)


def _flat(parts: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([part.ravel() for part in parts])[:, None]


def shaped(values: Any, like: Sequence[Any]) -> list[Any]:
    ends = np.cumsum([part.size for part in like])
    return [
        values[end - part.size : end].reshape(part.shape)
        for part, end in zip(like, ends, strict=True)
    ]
