"""The knapsack of a large witness B plus a small one, written on the small one's items alone.

Take m·B + S with m ≥ 0 and no negative weight in the sum. At any level from B's own up, the items
outside S cost B at least what they cost it at B's level. Take that off the capacity, and what is
left is a knapsack on the items of S. As everywhere in the certificate, the search gives only
weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.allocation.maxmin.fairness_certificate import Knapsack, Witness, knapsacks
from seculex_batch.batch import pick
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import Rows
from seculex_batch.tolerances import CANCELLED

Times = Float[np.ndarray, "1 lane"]


@dataclass(frozen=True, eq=False)
class Base:
    """B, multiplied out for every row and item."""

    weights: Float[np.ndarray, "row lane"]
    knapsack: Knapsack
    rows: Rows
    widths: Operator | None

    @classmethod
    def of(cls, witness: Witness, rows: Rows, widths: Operator | None) -> "Base":
        (own,), count = knapsacks([witness], rows, widths, None), rows.matrix.shape[1]
        weights = np.zeros((len(rows.bound), len(own.lanes)))
        price, width_price = np.zeros((2, count, len(own.lanes)))
        weights[witness.rows] = np.maximum(witness.weights, 0.0)
        price[own.items], width_price[own.items] = own.price, own.width_price
        whole = own._replace(items=np.arange(count), price=price, width_price=width_price)
        return cls(weights, whole, rows, widths)

    def alone(self, witnesses: Sequence[Witness]) -> list[Knapsack]:
        """The sums of some small witnesses, negative weights included. They prove nothing."""
        return knapsacks(witnesses, self.rows, self.widths, equal=np.ones((1, 1), bool))

    def plus(
        self,
        small: Sequence[tuple[Witness, Times]],
        boxes: ParametricBoxes,
        levels: Float[np.ndarray, "item all"],
    ) -> list[Knapsack]:
        """The knapsack of each witness plus so many times B. Their lanes are among B's."""
        _, lanes, price, width_price, capacity, size, root = self.knapsack
        box = boxes.take(None, lanes)
        lowered = np.maximum(np.minimum(pick(levels, None, lanes), root), box.start)
        cost = width_price * box.width(lowered) + price * np.where(price > 0, *box.box(lowered))
        slack, sound, found = capacity - cost.sum(axis=0), [], []
        for witness, times in small:
            held = (
                np.abs(times)
                * self.weights[np.ix_(witness.rows, lanes.searchsorted(witness.lanes))]
            )
            sound.append(witness._replace(weights=np.maximum(witness.weights, -held)))
        for own, (_, times) in zip(self.alone(sound), small, strict=True):
            times, at = np.abs(times), lanes.searchsorted(own.lanes)
            cells = np.ix_(own.items, at)
            total = own.price + times * price[cells]
            found.append(
                own._replace(
                    price=total * (np.abs(total) > CANCELLED * np.abs(own.price)),
                    width_price=own.width_price + times * width_price[cells],
                    capacity=own.capacity + times * (slack[:, at] + cost[cells].sum(axis=0)),
                    size=own.size + times * size[:, at],
                    level=np.maximum(own.level, root[:, at]),
                )
            )
        return found
