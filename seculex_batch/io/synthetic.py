"""A network of any size: LV grids along MV feeders, with the bundled feeder's households."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int

from seculex_batch.batch import rank_within
from seculex_batch.errors import require
from seculex_batch.grid.network import Network
from seculex_batch.io.bundled import bundled_feeder
from seculex_batch.io.case import Case, Horizon
from seculex_batch.io.scenario.assembly import Scenario, build_case
from seculex_batch.io.scenario.feeder import Feeder
from seculex_batch.io.scenario.uptake import generator

MAX_CUSTOMERS = 1_000_000
MV_KV, LV_KV, SOURCE_PU = 20.0, 0.4, 1.025
MV_OHM_PER_KM, MV_AMPERE = 0.313 + 0.132j, 252  # NA2XS2Y 1x95
LV_OHM_PER_KM, LV_AMPERE = 0.2067 + 0.0804j, 270  # NAYY 4x150
TRANSFORMER_PU = 0.012 + 0.0382j  # 4 % short-circuit voltage
STREET_SHARES = (0.28, 0.24, 0.2, 0.16, 0.12)


def _groups(items: int, low: int, high: int, random: np.random.Generator) -> Int[np.ndarray, " i"]:
    """Consecutive groups of about `low` to `high` items, stretched so that none is a stub."""
    sizes = random.integers(low, high + 1, max(round(2 * items / (low + high)), 1))
    ends = np.round(np.cumsum(sizes) * items / sizes.sum())
    return np.searchsorted(ends, np.arange(items), side="right")


def _named(prefix: str, count: int) -> np.ndarray:
    return np.array([f"{prefix}{number}" for number in range(1, count + 1)], object)


def synthetic_network(customers: int, random: np.random.Generator) -> Network:
    """Nodes are the source, the MV stations, their LV busbars, then one for each customer."""
    grid = _groups(customers, 60, 140, random)
    size = np.bincount(grid)
    grids = len(size)
    feeder = _groups(grids, 15, 26, random)
    street = np.searchsorted(np.cumsum(STREET_SHARES), (rank_within(grid) + 0.5) / size[grid])
    streets = len(STREET_SHARES)
    along_feeder, along_street = rank_within(feeder), rank_within(grid * streets + street)

    station, busbar = 1 + np.arange(grids), 1 + grids + np.arange(grids)
    house = 1 + 2 * grids + np.arange(customers)
    from_node = np.concatenate(
        [
            np.where(along_feeder == 0, 0, station - 1),
            station,
            np.where(along_street == 0, busbar[grid], house - 1),
        ]
    )
    kva = np.select([size < 50, size < 105], [160.0, 250.0], 400.0)
    impedance = [
        MV_OHM_PER_KM * random.uniform(0.15, 0.35, grids),
        TRANSFORMER_PU * 1000 * LV_KV**2 / kva,
        LV_OHM_PER_KM * random.uniform(0.006, 0.016, customers),
    ]
    limit_kw = [
        np.full(grids, 3**0.5 * MV_KV * MV_AMPERE),
        kva,
        np.full(customers, 3**0.5 * LV_KV * LV_AMPERE),
    ]
    # A schematic: feeders are rows of stations, and streets run out in a star from each.
    centre = 1.0 + along_feeder + 1j * feeder
    plot = centre[grid] + 0.012 * (1 + along_street) * np.exp(
        2j * np.pi * (street + 0.25) / streets
    )
    place = np.concatenate([[0.5j * feeder[-1]], centre, centre, plot])
    nodes = [np.array(["source"]), _named("MV", grids), _named("LV", grids), _named("N", customers)]
    branches = [_named("MV line ", grids), _named("Transformer ", grids), _named("L", customers)]
    return Network(
        nodes=np.concatenate(nodes, dtype=object),
        node_kv=np.repeat([MV_KV, LV_KV], [1 + grids, grids + customers]),
        branches=np.concatenate(branches),
        from_node=from_node,
        to_node=1 + np.arange(len(from_node)),
        limit_kw=np.concatenate(limit_kw),
        impedance_ohm=np.concatenate(impedance),
        shunt_siemens=np.zeros(len(from_node), complex),
        ratio=np.ones(len(from_node)),
        sources=np.zeros(1, np.int64),
        source_pu=np.array([SOURCE_PU]),
        position=np.stack([place.real, place.imag], axis=1),
    )


@dataclass(frozen=True)
class Synthetic(Scenario):
    """`network=synthetic`."""

    customers: int = 200

    def __post_init__(self) -> None:
        require(
            1 <= self.customers <= MAX_CUSTOMERS,
            f"network.customers is {self.customers}; it must be 1 to {MAX_CUSTOMERS:,}",
        )

    def load(self, horizon: Horizon, seed: int) -> Case:
        random, real = generator(seed, "synthetic"), bundled_feeder()
        network = synthetic_network(self.customers, random)
        twin = random.integers(len(real.names), size=self.customers)
        assert real.power_factor is not None and real.load_kvar is not None
        feeder = Feeder(
            network=network,
            names=_named("C", self.customers),
            node=np.arange(len(network.nodes))[-self.customers :],
            load=replace(real.load, weights=real.load.weights[twin]),
            pv=replace(real.pv, weights=real.pv.weights[twin]),
            battery_kw=real.battery_kw[twin],
            battery_kwh=real.battery_kwh[twin],
            power_factor=real.power_factor[twin],
            load_kvar=replace(real.load_kvar, weights=real.load_kvar.weights[twin]),
            notes=(
                "The network is generated from standard cables and transformers. Each customer "
                "has the devices of a random connection point of SimBench 1-LV-rural3--2-sw.",
            ),
        )
        return build_case(feeder, self, horizon, seed)
