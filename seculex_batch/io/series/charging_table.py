"""Cars' stays at their chargers, from `charging.csv`."""

import numpy as np

from seculex_batch.customers.cars import Sessions, Stays
from seculex_batch.io.series.products import Products
from seculex_batch.io.tables.clock import read_times
from seculex_batch.io.tables.table import Table

CHARGING_COLUMNS = ("customer", "arrival", "departure", "energy_kwh", "max_kw")
_ROUNDED = 1.01  # logs round times and powers, so a full session may seem a little too short


def read_charging(
    table: Table, names: np.ndarray, products: Products, steps: int
) -> Sessions | None:
    """None if no car is there during the products."""
    table.expect(*CHARGING_COLUMNS, rows=False)
    customer = table.position("customer", names, "customer")
    arrival, departure = (read_times(table, column, customer) for column in CHARGING_COLUMNS[1:3])
    energy_kwh, max_kw = table.number("energy_kwh"), table.number("max_kw")
    table.bad_cells("departure", departure <= arrival, ", not after the arrival")
    table.bad_cells("energy_kwh", energy_kwh < 0, "; it cannot be negative")
    table.bad_cells("max_kw", max_kw <= 0, "; it must be positive")
    table.check()
    most_kwh = max_kw * (departure - arrival) / 3600
    table.fault(
        energy_kwh > _ROUNDED * most_kwh,
        lambda i: f"asks for {energy_kwh[i]:g} kWh, but max_kw gives {most_kwh[i]:.4g} in its stay",
    )
    table.finish()
    if tight := int((energy_kwh > most_kwh * (1 + 1e-9)).sum()):
        table.note(f"has {tight:,} cars that need up to 1 % more than max_kw: they get it")
    max_kw = max_kw * np.maximum(energy_kwh / most_kwh, 1)
    stays = Stays(arrival, departure, energy_kwh, max_kw)
    sessions = Sessions.of_customers(
        stays, customer, len(names), products.start, products.minutes, steps
    )
    if not len(table):
        table.note("has no rows, so there are no cars")
    if outside := len(table) - len(sessions.stays.arrival):
        table.note(f"has {outside:,} rows outside the horizon, which are left out")
    if cut := int((~sessions.leaves).sum()):
        table.note(f"has {cut:,} cars that leave after the horizon: what they lack is not counted")
    return sessions if len(sessions.first) else None
