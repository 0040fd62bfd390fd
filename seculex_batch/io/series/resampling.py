"""Readings of any length as one value a product, with energy conserved and gaps accounted for."""

import numpy as np
from jaxtyping import Float

from seculex_batch.errors import require
from seculex_batch.io.series.products import Products
from seculex_batch.io.series.readings import Readings
from seculex_batch.io.tables.cells import MAX_CELLS
from seculex_batch.io.tables.clock import show
from seculex_batch.io.tables.table import Table


def resample(
    readings: Readings, items: int, products: Products, least: bool = False
) -> tuple[Float[np.ndarray, "item product"], Float[np.ndarray, "item product"]]:
    """Each product's time integral over its length, and the share of it that has no reading.

    With `least`, the smallest reading that touches the product instead.
    """
    size = items * len(products)
    require(size <= MAX_CELLS, f"{items:,} series of {len(products):,} products is over the limit")
    known = readings.take(np.isfinite(readings.value))
    end, length = known.start + known.seconds, 60 * products.minutes
    first = np.searchsorted(products.end, known.start, side="right")
    touched = np.searchsorted(products.start, end) - first
    reading = np.repeat(np.arange(len(first)), touched)
    product = np.arange(len(reading)) + (first - np.cumsum(touched) + touched)[reading]
    overlap = np.minimum(end[reading], products.end[product])
    overlap -= np.maximum(known.start[reading], products.start[product])
    cell = known.item[reading] * len(products) + product
    if least:
        values = np.full(size, np.inf)
        np.minimum.at(values, cell, known.value[reading])
    else:
        values = np.bincount(cell, known.value[reading] * (overlap / length), size).astype(float)
    missing = 1 - np.bincount(cell, overlap, size) / length
    return values.reshape(items, -1), missing.reshape(items, -1)


def fill_gaps(
    table: Table, readings: Readings, labels: np.ndarray, products: Products, policy: str
) -> tuple[Float[np.ndarray, "item product"], list[str]]:
    """Each product's mean, and the gaps that the policy does not fill. Absent items are zero."""
    values, missing = resample(readings, len(labels), products)
    gappy = np.intersect1d(np.flatnonzero(missing.any(axis=1)), readings.item)
    faults = []
    for item in gappy if policy != "zero" else []:
        own = readings.take(np.arange(*np.searchsorted(readings.item, [item, item + 1])))
        own = own.take(np.isfinite(own.value))
        unfilled = missing[item] > 0
        if policy == "interpolate" and len(own.value):
            middle = (products.start + products.end) / 2
            between = np.interp(middle, own.start + own.seconds / 2, own.value)
            values[item] += missing[item] * between
            # Holding the first or last value for longer than a day would invent data.
            unfilled &= (middle < own.start[0] - 86400) | (middle > own.start[-1] + 86400)
        if len(holes := np.flatnonzero(unfilled)):
            hint = "too far from any reading" if policy == "interpolate" else "see network.gaps"
            faults.append(
                f"{labels[item]} has a gap: no value in {len(holes):,} of {len(products):,} "
                f"products, the first at {show(products.start[holes[0]])} ({hint})"
            )
    if len(gappy) and not faults:
        hours = missing[gappy].sum() * products.minutes / 60
        table.note(f"lacks {hours:g} hours in {len(gappy)} series, filled by network.gaps={policy}")
    return values, faults
