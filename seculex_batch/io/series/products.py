"""Which products a study has: the horizon, laid over the times in the data."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int, Shaped

from seculex_batch.errors import require
from seculex_batch.io.case import Horizon
from seculex_batch.io.tables.clock import read_start, show

MAX_PRODUCTS = 10_000_000
DEFAULT_START = 1451606400  # 2016-01-01 UTC, the year of SimBench's profiles
LAST_START = 9_000_000_000  # Nanosecond times end in 2262.


@dataclass(frozen=True)
class Products:
    start: Int[np.ndarray, " product"]
    """Seconds since 1970, UTC, ascending."""
    minutes: int

    def __len__(self) -> int:
        return len(self.start)

    @property
    def end(self) -> Int[np.ndarray, " product"]:
        return self.start + 60 * self.minutes

    def split(self, steps: int) -> "Products":
        """Each product as so many shorter ones."""
        minutes = self.minutes // steps
        return Products(np.add.outer(self.start, 60 * minutes * np.arange(steps)).ravel(), minutes)

    @property
    def time(self) -> Shaped[np.ndarray, " product"]:
        return self.start.astype("datetime64[s]").astype("datetime64[ns]")


def regular_products(
    horizon: Horizon, hours: float, timezone: str = "UTC", start: int = DEFAULT_START
) -> Products:
    """Consecutive products. `hours` and `start` apply where the horizon leaves them unset."""
    minutes = horizon.step_minutes or 60
    hours = horizon.hours or hours
    count = hours * 60 / minutes
    require(count <= MAX_PRODUCTS, f"horizon.hours gives over {MAX_PRODUCTS:,} products, the limit")
    require(
        math.isclose(count, round(count), rel_tol=1e-9),
        f"horizon.hours is {hours:g}, which is not a whole number of {minutes}-minute products",
    )
    start = start if horizon.start is None else read_start(horizon.start, timezone)
    require(start + hours * 3600 < LAST_START, "horizon.hours runs past the year 2255")
    return Products(start + 60 * minutes * np.arange(round(count)), minutes)


def listed_products(times: np.ndarray, horizon: Horizon, timezone: str, where: str) -> Products:
    """One product for each distinct time that lies in the horizon."""
    start = np.unique(times).astype(np.int64)
    spacing = int(np.diff(start).min(initial=3600))
    minutes = horizon.step_minutes or spacing // 60
    require(
        spacing >= 60 * max(minutes, 5),
        f"{where}: times are {spacing / 60:g} minutes apart, "
        f"so products of {max(minutes, 5)} minutes would overlap (horizon.step_minutes)",
    )
    first = start[0] if horizon.start is None else read_start(horizon.start, timezone)
    inside = (start >= first) & (start < first + 3600 * (horizon.hours or math.inf))
    require(
        inside.any(),
        f"{where}: no time is in the horizon; they run from {show(start[0])} to {show(start[-1])}",
    )
    return Products(start[inside], minutes)
