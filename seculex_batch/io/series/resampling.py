"""Readings of any length as one value a product, with energy conserved and gaps accounted for."""

import numpy as np
from jaxtyping import Float

from seculex_batch.io.notes import some
from seculex_batch.io.series.clock_changes import missing_hour, shifted_by_zone
from seculex_batch.io.series.products import Products
from seculex_batch.io.series.readings import Readings
from seculex_batch.io.series.streaming import Source
from seculex_batch.io.tables.clock import show


def resample(
    readings: Readings, products: Products, least: bool = False
) -> tuple[Float[np.ndarray, " product"], Float[np.ndarray, " product"]]:
    """Each product's time integral over its length, and the share of it that has no reading.

    With `least`, the smallest reading that touches the product instead.
    """
    known, length, size = readings.known, 60 * products.minutes, len(products)
    same = slice(first := int(np.searchsorted(known.start, products.start[0])), first + size)
    if np.array_equal(known.start[same], products.start) and (known.seconds[same] == length).all():
        return known.value[same] + 0.0, np.zeros(size)
    end, product_end = known.end, products.end
    begins = np.searchsorted(product_end, known.start, side="right")
    touched = np.searchsorted(products.start, end) - begins
    reading = np.repeat(np.arange(len(begins)), touched)
    product = np.arange(len(reading)) + (begins - np.cumsum(touched) + touched)[reading]
    overlap = np.minimum(end[reading], product_end[product])
    overlap -= np.maximum(known.start[reading], products.start[product])
    if least:
        values = np.full(size, np.inf)
        np.minimum.at(values, product, known.value[reading])
    else:
        values = np.bincount(product, known.value[reading] * (overlap / length), size).astype(float)
    return values, 1 - np.bincount(product, overlap, size) / length


class Gaps:
    """Applies a policy to one series after another, and accounts for them together."""

    def __init__(self, source: Source, products: Products, policy: str) -> None:
        self._source, self._products, self._policy = source, products, policy
        self.anywhere = np.zeros(len(products), bool)
        self._series, self._hours = 0, 0.0
        self._clock_change: tuple[int, str] | None = None

    def means(self, readings: Readings, label: str) -> Float[np.ndarray, " product"]:
        products, policy = self._products, self._policy
        values, missing = resample(readings, products)
        if not (unfilled := missing > 0).any():
            return values
        known = readings.known
        self.anywhere |= unfilled
        self._series += 1
        self._hours += missing.sum() * products.minutes / 60
        change = missing_hour(self._source, known.start, known.end)
        if change and not products.start[0] - 3600 < change[0] < products.end[-1]:
            change = None
        self._clock_change = self._clock_change or change
        if policy == "interpolate" and len(known.value):
            middle = (products.start + products.end) / 2
            values += missing * np.interp(middle, known.start + known.seconds / 2, known.value)
            # Holding the first or last value for longer than a day would invent data.
            unfilled &= (middle < known.start[0] - 86400) | (middle > known.end[-1] + 86400)
        if policy in ("refuse", "interpolate") and len(holes := np.flatnonzero(unfilled)):
            hint = f"see {self._source.settings.key('gaps')}"
            fault = (
                f"{label} has a gap: no value in {len(holes):,} of {len(products):,} products, the "
                f"first at {show(products.start[holes[0]])} "
                f"({'too far from any reading' if policy == 'interpolate' else hint})"
            )
            needed = range(products.start[0], products.end[-1])
            if change and policy == "refuse":
                hour = f"lacks the hour from {show(change[0])}: {change[1]}"
                alone = missing.sum() * products.minutes <= 60 + 1e-6
                fault = f"{label} {hour}" if alone else f"{fault}, and {hour}"
            elif advice := shifted_by_zone(self._source, known.start, known.end, needed):
                fault += f": {advice}"
            self._source.faults.add(np.zeros(1), lambda _: fault)
        return values

    def finish(self) -> None:
        source, key = self._source, self._source.settings.key("gaps")
        strangers = source.survey.strangers  # A misspelt name leaves a gap in the right one.
        left_out = (
            f"The rows of {some(strangers)} were left out, as they name no {source.subject.key}."
        )
        source.check(advice=left_out if strangers else "")
        if self._clock_change:
            source.note(
                f"lacks the hour from {show(self._clock_change[0])}: {self._clock_change[1]}"
            )
        if self._series and self._policy != "skip":
            lacking = f"{self._hours:g} hours in {self._series} series"
            source.note(f"lacks {lacking}, filled by {key}={self._policy}")
