"""Input folders with batteries and cars."""

from typing import NamedTuple

import numpy as np
import pandas as pd

START = pd.Timestamp("2024-06-01")
TERMS = "customer,node,contract_lower_kw,contract_upper_kw"
PERFECT = ("orders.participation=1", "orders.forecast_error=0")


def folder(path, load, pv, customers, lines="from,to,limit_kw\nT,B,5\n", minutes=60, **tables):
    """`load` and `pv` have a row for each of the customers A, B, C and so on."""
    time = pd.date_range(START, periods=len(load[0]), freq=f"{minutes}min")
    frames = [
        pd.DataFrame({"time": time, "customer": chr(65 + i), "load_kw": own, "pv_kw": sun})
        for i, (own, sun) in enumerate(zip(load, pv, strict=True))
    ]
    path.mkdir(exist_ok=True)
    pd.concat(frames).to_csv(path / "profiles.csv", index=False)
    for name, text in ({"lines": lines, "customers": customers} | tables).items():
        (path / f"{name}.csv").write_text(text)
    return "study=files", f"inputs={path}", "cluster=inline"


def charging(cars):
    """From (customer, arrival hour, departure hour, kWh, kW)."""
    hour = pd.Timedelta(hours=1)
    rows = [
        f"{chr(65 + c)},{START + a * hour},{START + d * hour},{e},{kw}" for c, a, d, e, kw in cars
    ]
    return "\n".join(["customer,arrival,departure,energy_kwh,max_kw", *rows])


class Village(NamedTuple):
    keys: tuple
    program: tuple
    """The arguments of `plain_optimum.least_loss`."""
    efficiency: np.ndarray
    capacity: np.ndarray
    cars: list


def village(path, seed, days=4, minutes=60):
    """Six homes on two lines that PV overloads by day, and cars by night."""
    rng, steps = np.random.default_rng(seed), 60 // minutes
    hour = np.arange(24 * days * steps) / steps
    load = (rng.uniform(0.2, 2.5, (6, len(hour))) * (1 + 1.6 * (hour % 24 > 16))).round(3)
    sun = np.sin((hour % 24 - 5) * np.pi / 13).clip(min=0) * np.repeat(
        rng.uniform(0.3, 1, days), 24 * steps
    )
    pv = (np.outer(rng.uniform(4, 14, 6), sun) * rng.uniform(0.8, 1, load.shape)).round(3)
    kw, kwh = np.array([[3, 0, 4, 0, 2, 0], [6, 0, 9, 0, 12, 0]])
    efficiency, export, lost = (
        rng.uniform(*edges, 6).round(3) for edges in ((0.85, 1), (0.05, 0.1), (1, 4))
    )
    cars = [
        (
            c,
            (first := 24 * day + int(rng.integers(15, 21))),
            first + int(rng.integers(4, 13)),
            int(rng.integers(8, 28)),
            7,
        )
        for day in range(days - 1)
        for c in (0, 0, 1, 3)
    ]
    rows = zip("ABCDEF", "NNNBBB", kw, kwh, efficiency, export, lost, strict=True)
    customers = f"{TERMS},battery_kw,battery_kwh,battery_efficiency,export_price,lost_load_price\n"
    customers += "".join("{},{},-20,25,{},{},{},{},{}\n".format(*row) for row in rows)
    lines = "from,to,limit_kw\nT,B,22\nB,N,12\n"
    keys = folder(path, load, pv, customers, lines, minutes, charging=charging(cars))
    G = np.array([[1] * 6, [1, 1, 1, 0, 0, 0]])
    batteries = [(c, kw[c], kwh[c], efficiency[c], kwh[c] / 2) for c in np.flatnonzero(kw)]
    hourly = (values.reshape(6, -1, steps).mean(axis=2) for values in (load, pv))
    program = np.vstack([G, -G]), [22, 12] * 2, *hourly, export, lost, batteries, cars
    return Village(
        (*keys, "horizon.step_minutes=60", f"horizon.meter_minutes={minutes}"),
        program,
        efficiency,
        kwh,
        cars,
    )
