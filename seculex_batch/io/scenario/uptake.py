"""Assumed PV, electric cars and batteries on top of a feeder's own, and who stays passive."""

import math
import zlib
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.customers.cars import Sessions, Stays
from seculex_batch.errors import require
from seculex_batch.io.scenario.feeder import HOME_KW, Feeder, standard_shapes
from seculex_batch.io.scenario.shapes import Shaped, peak_kw
from seculex_batch.io.series.products import Products

DRIVERS = 48
DAYS = 366


def generator(seed: int, purpose: str) -> np.random.Generator:
    """A stream of its own for each purpose, so that one setting does not redraw the others."""
    return np.random.default_rng([seed % 2**64, zlib.crc32(purpose.encode())])


@dataclass(frozen=True)
class Uptake:
    """Shares of the homes. Those that already have PV or a battery count towards its share."""

    pv: float = 0.7
    ev: float = 0.7
    battery: float = 0.3
    passive: float = 0.2
    pv_kw: float = 22.0
    ev_kw: float = 11.0
    battery_kw: float = 5.0
    battery_kwh: float = 10.0
    legacy: float = 0.0
    """The share of the feeder's own PV homes that are passive too, unless `passive` is 0."""

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            if "_" in key:
                require(0 < value < math.inf, f"network.uptake.{key} must be positive")
            else:
                require(0 <= value <= 1, f"network.uptake.{key} is {value}; a share is 0 to 1")


@dataclass(frozen=True)
class Devices:
    load: list[Shaped]
    pv: list[Shaped]
    battery_kw: Float[np.ndarray, " customer"]
    battery_kwh: Float[np.ndarray, " customer"]
    passive: Bool[np.ndarray, " customer"]
    charger_kw: Float[np.ndarray, " customer"]


def car_sessions(devices: Devices, seed: int, products: Products, steps: int) -> Sessions | None:
    """Each driver comes home on half of all evenings, and leaves the next morning."""
    if not len(cars := np.flatnonzero(devices.charger_kw)):
        return None
    random, day, size = generator(seed, "trips"), np.arange(DAYS), (DRIVERS, DAYS)
    winter = 1 + 0.25 * np.cos(2 * np.pi * (day - 15) / DAYS)
    energy_kwh = random.uniform(10, 30, size) * winter * (random.random(size) < 0.5)
    arrival = random.normal(17, 1.2, size).clip(12, 23)  # 18:00 in Central Europe
    departure = 24 + random.uniform(4.5, 6, size)
    max_kw = devices.charger_kw[cars[0]]
    energy_kwh = np.minimum(energy_kwh, max_kw * (departure - arrival))

    dates = np.arange(products.start[0] // 86400 - 1, products.end[-1] // 86400 + 1)
    in_year = dates - dates.astype("M8[D]").astype("M8[Y]").astype("M8[D]").astype(np.int64)
    driver, date = np.nonzero(energy_kwh[:, in_year])
    times = (
        86400 * dates[date] + 3600 * hour[driver, in_year[date]] for hour in (arrival, departure)
    )
    stays = Stays(
        next(times), next(times), energy_kwh[driver, in_year[date]], np.full(len(date), max_kw)
    )
    driver_of = np.full((1, len(devices.charger_kw)), -1)
    driver_of[0, cars] = cars % DRIVERS
    return Sessions.of_drivers(stays, driver, driver_of, products.start, products.minutes, steps)


def equip(feeder: Feeder, uptake: Uptake, seed: int, notes: list[str]) -> Devices:
    customers = len(feeder.names)
    load_kw, has_pv = peak_kw([feeder.load]), peak_kw([feeder.pv]) > 0
    has_battery = feeder.battery_kw > 0
    home = (load_kw > 0) & (load_kw <= HOME_KW)
    passive = np.zeros(customers, bool)

    def choose(what: str, owners: np.ndarray, rank: np.ndarray | float = 0.0) -> np.ndarray:
        """The homes to add to the owners, lowest rank first and otherwise at random."""
        free = np.flatnonzero(home & ~owners & ~passive)
        lot = rank + generator(seed, what).random(customers)
        wanted = max(round(getattr(uptake, what) * home.sum()) - (home & owners).sum(), 0)
        if wanted > len(free):
            notes.append(
                f"network.uptake.{what} is not reached: {wanted - len(free):,} homes too few are "
                "eligible, since passive homes get no new device."
            )
        return np.sort(free[np.argsort(lot[free])[:wanted]])

    nobody = passive.copy()
    flexible = has_pv | has_battery
    chosen = choose("passive", nobody, 1e3 * load_kw.round(1) + 1e6 * flexible)
    passive[chosen[~flexible[chosen]]] = True
    own = np.flatnonzero(home & has_pv)
    legacy = generator(seed, "legacy").permutation(own)[
        : round(uptake.legacy * len(own) * (uptake.passive > 0))
    ]
    passive[legacy] = True
    roofs, cars = choose("pv", has_pv), choose("ev", nobody)
    has_pv[roofs] = True
    stores = choose("battery", has_battery, ~has_pv)

    solar, random = standard_shapes("solar"), generator(seed, "roofs")
    size_kw = (uptake.pv_kw * random.uniform(0.5, 1.5, customers))[roofs]
    sky = random.integers(len(solar), size=customers)[roofs]
    battery_kw, battery_kwh = feeder.battery_kw.copy(), feeder.battery_kwh.copy()
    battery_kw[stores], battery_kwh[stores] = uptake.battery_kw, uptake.battery_kwh
    asked = uptake.pv or uptake.ev or uptake.battery or uptake.passive
    if asked and not home.any():
        notes.append(f"network.uptake has no effect: no load is a home, of {HOME_KW:g} kW or less.")
    elif asked:
        notes.append(
            f"Assumed among the {home.sum():,} homes, which are the customers with up to "
            f"{HOME_KW:g} kW of load: {len(roofs):,} more PV systems of {uptake.pv_kw:g} kW on "
            f"average, {len(cars):,} cars charging at {uptake.ev_kw:g} kW on half of all evenings, "
            f"{len(stores):,} more batteries of {uptake.battery_kw:g} kW and "
            f"{uptake.battery_kwh:g} kWh, and {passive.sum():,} homes that stay passive, "
            f"{len(legacy):,} of them with older PV (network.uptake)."
        )
    return Devices(
        load=[feeder.load],
        pv=[feeder.pv, Shaped.of(customers, roofs, sky, size_kw, solar)],
        battery_kw=battery_kw,
        battery_kwh=battery_kwh,
        passive=passive,
        charger_kw=uptake.ev_kw * np.isin(np.arange(customers), cars),
    )
