"""The series of a price, rating or voltage table: checked, and put beside fixed values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from seculex_batch.io.case import Series
from seculex_batch.io.series.lengths import with_lengths
from seculex_batch.io.series.power import (
    Parts,
    add_part,
    channels_of,
    check_sum,
    mark_absent,
)
from seculex_batch.io.series.products import Products
from seculex_batch.io.series.readings import Readings, Remarks, Rows
from seculex_batch.io.series.streaming import Source
from seculex_batch.io.series.tiles import RowWriter
from seculex_batch.io.tables.clock import show

USUAL_PRICE, PEAK_PRICE = 3.0, 20.0
"""€/kWh that no tariff's median reaches, and that no market's price cap allows."""


def _check_values(rows: Rows) -> None:
    kind, label, value = rows.channel.kind, rows.channel.label, rows.value
    settings = rows.source.settings
    if kind == "limit_kw":
        rows.fault(value <= 0, lambda i: f"{label} is '{value[i]:g}'; it must be positive")
    elif kind == "source_pu":
        cause = "it is in p.u., between 0 and 2"
        rows.fault((value <= 0) | (value >= 2), lambda i: f"{label} is '{value[i]:g}'; {cause}")
    elif np.nanmedian(size := np.abs(value)) > USUAL_PRICE or np.nanmax(size) > PEAK_PRICE:
        key, highest = f"{settings.key('implausible')}=accept", np.nanargmax(size)
        if settings.implausible == "accept":
            rows.remark(f"has prices far beyond any tariff for {{}} ({key})")
            return
        cause = (
            f"{label} comes to {value[highest]:g} €/kWh, far beyond any tariff. The likely cause "
            f"is prices per MWh or in cents ({settings.own_key('unit')}=EUR/MWh or ct/kWh). "
            f"If they are right, set {key}"
        )
        rows.fault(np.arange(len(value)) == highest, lambda i: cause)


def checked_items(
    source: Source, products: Products, noted: bool = True
) -> Iterator[tuple[int, Parts]]:
    remarks = Remarks(source)
    for item, records in source:
        series, parts = list(channels_of(source, remarks, records)), Parts()
        with_lengths(series, 60 * products.minutes)
        for rows in series:
            _check_values(rows)
            readings = Readings(rows.start, rows.seconds, rows.value)
            if add_part(parts.setdefault(rows.channel.kind, []), readings):
                check_sum(series, rows, rows.channel.kind)
        mark_absent(source, item, series, parts)
        yield item, parts
    source.check()
    if noted:
        remarks.flush()


def listed_items(source: Source, products: Products) -> dict[str, np.ndarray]:
    """The items that have each kind, with `everyone` last. Raises the table's faults."""
    listed: dict[str, np.ndarray] = {}
    for item, parts in checked_items(source, products):
        for kind in parts:
            listed.setdefault(kind, np.zeros(source.subject.everyone + 1, bool))[item] = True
    if not listed:
        refuse_as_elsewhen(source, products)
    return listed


def refuse_as_elsewhen(source: Source, products: Products) -> None:
    span = f"{show(products.start[0])} to {show(products.end[-1])}"
    source.check(f"no row lies in the study's products, which run from {span}")


def mixed_series(
    rows: RowWriter, listed: np.ndarray, fixed: np.ndarray, products: Products
) -> Series:
    """The listed items' rows. The others take everyone's row if there is one, or `fixed`."""
    own, step = listed[:-1], np.arange(len(products))
    if listed[-1]:
        row = np.where(own, np.cumsum(own) - 1, own.sum())
        entries = (np.ones(len(own)), (np.arange(len(own)), row))
        return Series(
            sparse.csr_array(entries, shape=(len(own), listed.sum())), rows.finish(), step
        )
    flat = Series(sparse.csr_array(np.where(own, 0, fixed)[:, None]), np.ones((1, 1)), 0 * step)
    return replace(Series.of_rows(rows.finish(), own, step), plus=flat)
