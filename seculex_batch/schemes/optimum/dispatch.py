"""The planner's linear program for a span of products, with h the hours of each.

    minimise    Σ h·(export price · curtailed + lost load price · shed) + lost load price · short
    network     G·(curtailed − shed + charge − discharge + car) ≤ bound − G·(load − pv)
    balance     stored(t + 1) − stored(t) − h·η·charge + h·discharge / η = 0
    converter   charge + discharge ≤ the battery's kW
    stay        Σ h·car + short + spare = the stay's energy

`spare` is what a car may take outside the span. Every column has bounds, so any prices of the rows
prove a least cost.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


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

    def least_cost(self, y: Sums) -> float:
        """What no feasible dispatch can undercut, whatever the prices are. No solver is trusted."""
        y = Sums(*(a if equal else a.clip(min=0) for a, equal in zip(y, IS_EQUATION, strict=True)))
        total = -sum((price * bound).sum() for price, bound in zip(y, self.bound, strict=True))
        terms = self.cost, self.coupling.transposed().times(np, y), self.lower, self.upper
        for cost, priced, lower, upper in zip(*terms, strict=True):
            total += ((cost + priced) * np.where(cost + priced > 0, lower, upper)).sum()
        return float(total)

    def violation(self, x: Columns) -> float:
        """The largest, in kW or kWh, given network rows in kW."""
        pairs = zip(self.coupling.times(np, x), self.bound, IS_EQUATION, strict=True)
        return max(
            float((abs(a - b) if equal else a - b).max(initial=0.0)) for a, b, equal in pairs
        )


def flat(xp: Any, parts: Sequence[Any]) -> Any:
    return xp.concatenate([part.ravel() for part in parts])[:, None]


def shaped(values: Any, like: Sequence[Any]) -> list[Any]:
    ends = np.cumsum([part.size for part in like])
    return [
        values[end - part.size : end].reshape(part.shape)
        for part, end in zip(like, ends, strict=True)
    ]
