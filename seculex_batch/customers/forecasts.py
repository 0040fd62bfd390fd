"""Load and PV as someone expects them, a day ahead."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.meter_steps import in_steps, over_steps, product_means
from seculex_batch.draws import Draws

ByProduct = Float[np.ndarray, "customer product"]


def error_factor(draws: Draws, purpose: str, who: np.ndarray, error: float) -> ByProduct:
    """A forecast over the truth. `error` is its standard deviation."""
    if not error:
        return np.ones((len(who), 1))
    return np.maximum(1 + error * draws.normal(purpose, who[:, None]), 0.0)


class Forecast(NamedTuple):
    """Of the net power. A product's steps all share its error."""

    mean_kw: ByProduct
    most_kw: ByProduct
    """In the product's highest step."""
    least_kw: ByProduct
    load_kw: ByProduct
    pv_kw: ByProduct

    @classmethod
    def of(
        cls,
        use: Consumption,
        who: np.ndarray,
        draws: Draws,
        error: float,
        known_kw: np.ndarray | float = 0.0,
        by: str = "",
    ) -> "Forecast":
        """Of the load without cars, less PV, plus some power that is known in each step."""
        load, pv = (
            truth[who] * in_steps(error_factor(draws, by + name, who, error), use.steps)
            for name, truth in (("load", use.load_kw), ("pv", use.pv_kw))
        )
        net = load - pv + known_kw
        most, least = (over_steps(how, net, use.steps) for how in (np.maximum, np.minimum))
        mean, load, pv = (product_means(values, use.steps) for values in (net, load, pv))
        return cls(mean, most, least, load, pv)
