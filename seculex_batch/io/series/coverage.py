"""The time that meter data covers, and the products that follow from it."""

from dataclasses import replace

import numpy as np

from seculex_batch.io.case import Horizon
from seculex_batch.io.series.products import Products, listed_products, regular_products
from seculex_batch.io.series.readings import Readings
from seculex_batch.io.series.streaming import Source
from seculex_batch.io.tables.clock import read_start, show


class Coverage:
    """The different starts of all the readings, and how long the longest at each lasts."""

    def __init__(self) -> None:
        self.start, self.seconds = np.zeros((2, 0), np.int64)
        self.shortest, self.longest = 3600, 0

    def add(self, readings: Readings) -> None:
        start, seconds = readings.start, readings.seconds
        if not len(start):
            return
        if (seconds != seconds[0]).any():
            # A register's readings drift by seconds, and may lie hours apart across a gap.
            steps, counts = np.unique((seconds + 30) // 60 * 60, return_counts=True)
            regular = steps[(steps <= 3600) & ((counts > 1) | (counts == counts.max()))]
        else:
            regular = seconds[:1]
        self.shortest = int(regular.min(initial=self.shortest))
        self.longest = int(regular.max(initial=self.longest))
        if not np.array_equal(start, self.start):
            at = np.searchsorted(self.start, start)
            new = np.append(self.start, -1)[at] != start
            self.start = np.insert(self.start, at[new], start[new])
            self.seconds = np.insert(self.seconds, at[new], 0)
            at = np.searchsorted(self.start, start)
            self.seconds[at] = np.maximum(self.seconds[at], seconds)
        else:
            np.maximum(self.seconds, seconds, out=self.seconds)

    def products(self, source: Source, horizon: Horizon, timezone: str) -> Products:
        """`timezone` is that of `horizon.start`."""
        outside = source.survey.outside.astype(np.int64)
        if not len(self.start):
            span = f"covers {show(outside[0])} to {show(outside[-1])}" if len(outside) else ""
            source.check(
                f"{span}, but the horizon needs another time" if span else "there are no values"
            )
        minutes = horizon.step_minutes or self.longest // 60
        if minutes < 5:
            minutes = 15
            source.note("has steps under 5 minutes; products last 15 (horizon.step_minutes)")
        horizon, length = replace(horizon, step_minutes=minutes), 60 * minutes
        # What was not read counts too, so that a narrow horizon does not hide a gap.
        starts, index = np.unique(np.append(self.start, outside), return_index=True)
        seconds = np.append(self.seconds, np.full(len(outside), self.longest))[index]
        first, last = int(starts[0]), int((starts + seconds).max())
        spacing = np.diff(starts, append=last)
        snapshots = len(starts) > 1 and spacing[:-1].min() > 3600
        # If more is left out than covered, these are chosen hours or days, not a series with gaps.
        if snapshots or 2 * np.minimum(seconds, spacing).sum() < last - first:
            source.note("covers separate periods; the time between them is not studied")
            pieces = np.arange(0, self.longest, length)
            slots = np.unique((self.start[:, None] + pieces)[pieces < self.seconds[:, None]])
            if length > self.shortest:
                slots -= (slots - first) % length
            return listed_products(slots, horizon, timezone, str(source.path))

        start = first if horizon.start is None else read_start(horizon.start, timezone)
        count, spare = divmod(last - start, length)
        products = regular_products(horizon, max(count, 1) * minutes / 60, timezone, first)
        if start < first or products.end[-1] > last:
            source.check(
                f"covers {show(first)} to {show(last)}, but the horizon needs "
                f"{show(start)} to {show(products.end[-1])}"
            )
        if spare and horizon.hours is None:
            source.note(f"ends with {spare / 60:g} minutes that fill no product, and are left out")
        return products
