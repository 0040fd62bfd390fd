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
    """The program's matrix. Its methods work on NumPy's arrays and on JAX's."""

    by_customer: Any
    """(row, customer)"""
    by_battery: Any
    by_charger: Any
    gain: Any
    """(battery, 1): h·η"""
    drain: Any
    plugged: Any
    """(charger, stay, product): h where the car is there."""

    def times(self, xp: Any, x: Columns, minus: float = -1.0) -> Sums:
        network = self.by_customer @ (x.curtailed + minus * x.shed) + self.by_charger @ x.car
        # On a CPU, XLA sums a selection many times faster than a product.
        charged = xp.where(self.plugged > 0, self.plugged * x.car[:, None], 0)
        return Sums(
            network + self.by_battery @ (x.charge + minus * x.discharge),
            x.stored[:, 1:]
            + minus * (x.stored[:, :-1] + self.gain * x.charge)
            + self.drain * x.discharge,
            x.charge + x.discharge,
            charged.sum(axis=2) + x.short + x.spare,
        )

    def transposed(self) -> "Transposed":
        hours = self.plugged.sum(axis=1)
        stay = self.plugged.argmax(axis=1) if self.plugged.size else hours.astype(int)
        customer, battery, charger = (matrix.T for matrix in self[:3])
        return Transposed(customer, battery, charger, self.gain, self.drain, stay, hours)

    def written_out(self) -> sparse.csr_array:
        chargers, stays, count = self.plugged.shape
        eye, each = sparse.eye_array(count), sparse.eye_array(len(self.gain) * count)
        customer, battery, charger = (sparse.kron(sparse.csr_array(m), eye) for m in self[:3])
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

    by_customer: Any
    by_battery: Any
    by_charger: Any
    gain: Any
    drain: Any
    stay: Any
    """(charger, product): which one it is."""
    plugged: Any

    def times(self, xp: Any, y: Sums, minus: float = -1.0) -> Columns:
        on_customer, on_battery, on_charger = (matrix @ y.network for matrix in self[:3])
        if y.stay.size:
            own = y.stay[xp.arange(len(y.stay))[:, None], self.stay]
            on_charger = on_charger + self.plugged * own
        return Columns(
            on_customer,
            minus * on_customer,
            on_battery + minus * self.gain * y.balance + y.converter,
            minus * on_battery + self.drain * y.balance + y.converter,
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
        """The largest, in kW or kWh, given network rows whose largest entry is one."""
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
