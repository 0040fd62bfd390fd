"""The problems that the benchmarks solve."""

from dataclasses import replace

import numpy as np

import seculex_batch as sx
from seculex_batch.allocation.bounds import Bounds
from seculex_batch.batch import first_equal, join
from seculex_batch.grid.dc import Dc
from seculex_batch.grid.limits import Limits
from seculex_batch.grid.topology.tree import Tree
from seculex_batch.market.exchange import Exchange
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.opening import allocate_block, open_market

YEAR = 8760
NEEDS = (
    "orders=needs",
    "allocation.forecast_error=0",
    "batteries.mode=idle",
    "network.terms.lost_load_price=0.3",
)
THERMAL = ("physics=dc",)
# The usual ±10 % never binds on the bundled feeder, so this band is narrow enough that it does.
VOLTAGE = ("physics=lindistflow", "physics.v_source=1", "physics.v_min=0.97", "physics.v_max=1.03")
TOWN = ("network=synthetic", "network.customers=1000", "horizon.hours=2190")
RURAL = ("network=simbench", "network.code=1-MVLV-rural-all-2-sw")
SUMMER = (*RURAL, "horizon.start=2016-05-23", "horizon.hours=168")
LARGE = (*SUMMER, "physics=dc")
# Voltage limits bind on this winter day, and tie all 5,141 customers into one part.
COUPLED = (*RURAL, "horizon.hours=24")
# No reactive load or battery, and one tariff.
ALIKE = (
    *("physics.power_factor=1", "orders=needs", "horizon.start=2016-05-23"),
    *(f"network.uptake.{key}" for key in ("ev=0.7", "passive=0.2", "pv_kw=22", "ev_kw=11")),
    *("network.uptake.battery=0", "network.terms.import_price=0.3", "network.terms.price_spread=0"),
)
# Without what is not allocating and clearing: batteries, the optimum and the causes.
PLAIN = (
    *("comparison.optimum=false", "comparison.causes=false"),
    *("allocation.forecast_error=0", "batteries.mode=idle", "network.terms.lost_load_price=0.3"),
)
RURAL_WEEK = (*RURAL, "physics=ac", *ALIKE, "network.uptake.pv=0.7", "horizon.hours=168")
DISTRICT = (
    *("network=synthetic", "network.customers=1000", "network.uptake.pv=0.7", "horizon.hours=168"),
    *("physics=ac", "physics.v_source=1", "physics.v_min=0.96", "physics.v_max=1.01", *ALIKE),
)
DISTRICT_DC = (*DISTRICT[:4], "physics=dc", *ALIKE[1:])
MONTH = ("horizon.start=2016-05-01", "horizon.hours=730")
THREE_PHASE = (
    *("network=opendss", "physics=three_phase", "network.uptake.pv=1", "horizon.hours=720"),
    *ALIKE,
)


def blocks(*overrides: str, size: int = YEAR) -> list[BlockInputs]:
    study = sx.load(*NEEDS, *overrides)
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


def tapered(hours: int, size: int) -> list[Exchange]:
    """120 customers on cables that thin out towards the ends, so that limits bind inside limits."""
    keys = ("network.customers=120", "network.uptake.passive=0", f"horizon.hours={hours}")
    study = sx.load("network=synthetic", *THERMAL, *NEEDS, "horizon.start=2016-05-01", *keys)
    network, customers = study.case.network, study.case.customers
    below = Tree.of(network).customer_sum(customers.node) @ np.ones(len(customers))
    limit_kw = np.minimum(network.limit_kw, 9 * below[network.to_node] ** 0.7)
    study = replace(study, model=Dc()(replace(network, limit_kw=limit_kw), customers))
    inputs = (BlockInputs.of(study, range(i, i + size)) for i in range(0, hours, size))
    return [open_market(block, *allocate_block(block))[1] for block in inputs]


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
