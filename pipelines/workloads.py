"""The problems that the benchmarks solve."""

from dataclasses import replace

import numpy as np

import seculex_batch as sx
from seculex_batch.allocation.bounds import Bounds
from seculex_batch.batch import first_equal, join
from seculex_batch.grid.limits import Limits
from seculex_batch.market.exchange import Exchange
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.opening import allocate_block, open_market

YEAR = 8760
THERMAL = ("physics=dc",)
# The usual ±10 % never binds on the bundled feeder, so this band is narrow enough that it does.
VOLTAGE = ("physics=lindistflow", "physics.v_source=1", "physics.v_min=0.97", "physics.v_max=1.03")
TOWN = ("network=synthetic", "network.customers=1000", "horizon.hours=2190")
RURAL = ("network=simbench", "network.code=1-MVLV-rural-all-2-sw")
LARGE = (*RURAL, "physics=dc", "horizon.start=2016-05-23", "horizon.hours=168")
# Voltage limits bind on this winter day, and tie all 5,141 customers into one part.
COUPLED = (*RURAL, "horizon.hours=24")


def blocks(*overrides: str, size: int = YEAR) -> list[BlockInputs]:
    study = sx.load(*overrides)
    count = len(study.case.time)
    return [BlockInputs.of(study, range(i, min(i + size, count))) for i in range(0, count, size)]


def different_allocations(*overrides: str, size: int) -> tuple[Limits, list[Bounds], np.ndarray]:
    """The limits, blocks of bounds of which no two products are equal, and the active customers.

    Profiles repeat some hours, so a study with a wider passive margin makes up the number.
    """
    first, second = (blocks(*overrides, f"allocation.passive_margin={m}")[0] for m in (0.2, 0.25))
    count, limits = len(first.products), first.grid.limits
    guaranteed, contract = (
        join([getattr(block.bounds, name) for block in (first, second)], [count] * 2)
        for name in ("guaranteed", "contract")
    )
    both = Bounds(guaranteed, contract, first.bounds.weight, first.bounds.per_kw)
    twin = first_equal([both.guaranteed.reach], 2 * count)
    chosen = np.split(np.unique(twin)[:count], range(size, count, size))
    active = np.flatnonzero(~first.study.case.customers.passive)
    return limits, [both.take(products) for products in chosen], active


def exchanges(*overrides: str, size: int = YEAR) -> list[Exchange]:
    """Each block's books, on its fair envelopes."""
    return [open_market(b, *allocate_block(b))[1] for b in blocks(*overrides, size=size)]


def congested(found: list[Exchange], count: int) -> list[Exchange]:
    """The first products in which the network cannot take every purchase."""
    chosen = []
    for exchange in found:
        purchases = replace(exchange.book, quantity=exchange.book.quantity * exchange.book.is_buy)
        clearing, _ = replace(exchange, book=purchases).clear()
        lanes = np.flatnonzero((clearing.remaining > 1e-6).any(axis=0))[:count]
        count -= len(lanes)
        if len(lanes):
            chosen.append(exchange.take(lanes))
    return chosen
