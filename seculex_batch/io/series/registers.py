"""Meter registers, which count up: telling them from energy by interval, and differencing them."""

from enum import Enum

import numpy as np

from seculex_batch.io.series.intervals import infer_seconds
from seculex_batch.io.series.readings import Rows
from seculex_batch.io.tables.clock import show

FAR_BEYOND = 10
"""Power of this many times a contract is taken for a misreading."""
_LONG_CLIMB = 12
"""No load rises so many times without falling."""


class Evidence(Enum):
    NONE = "it falls, or it is power"
    WEAK = "it never falls, but is short or constant"
    DOUBTFUL = "it keeps rising, but would be plausible as it stands"
    STRONG = "its name says so, or only its differences are plausible"


def evidence(rows: Rows, rating_kw: float) -> Evidence:
    """Whether a series is a register. `rating_kw` is 0 if the customer has no contract to go by."""
    channel, setting = rows.channel, rows.source.settings.registers
    if not channel.energy and channel.unit_stated:
        if setting:
            rows.remark("gives power for {}, which cannot be a register and is not differenced")
        return Evidence.NONE
    if setting is not None:
        return Evidence.STRONG if setting else Evidence.NONE
    known = np.isfinite(rows.value)
    value, stamp = rows.value[known], rows.stamp[known]
    change = np.diff(value)
    rises, falls = int((change > 0).sum()), int((change < 0).sum())
    # A register falls only when its meter is replaced or a reading is garbled.
    if len(value) < 2 or value.min() < 0 or falls > (rises + 30) // 36 or falls > len(change) // 6:
        return Evidence.NONE
    if channel.register and (rises or value[0] > 0):
        return Evidence.STRONG
    hours = np.median(np.diff(stamp)) / 3600
    if not rises:
        return Evidence.NONE if falls else Evidence.WEAK
    rise, level = np.median(change[change > 0]), np.median(value)
    long = rises >= _LONG_CLIMB
    if rating_kw and rise / hours <= 2 * rating_kw:
        as_it_stands = value / (hours if channel.energy else 1)
        if level > 100 * rise and np.median(as_it_stands) > 3 * rating_kw:
            return Evidence.STRONG
        if long and as_it_stands.max() > FAR_BEYOND * rating_kw:
            return Evidence.STRONG
    if long and channel.energy:
        return Evidence.DOUBTFUL
    return Evidence.NONE if falls else Evidence.WEAK


def difference(rows: Rows) -> None:
    """Turn a register's readings into the energy between them."""
    settings = rows.source.settings
    if np.isnan(rows.value[[0, -1]]).any():
        rows.remark("begins or ends with empty register readings for {}, left out")
    rows.keep(np.isfinite(rows.value))
    value = rows.value
    if (dip := (value[1:-1] < value[:-2]) & (value[2:] >= value[:-2])).any():
        rows.remark("has register readings that dip and recover for {}, left out")
        rows.keep(np.pad(~dip, 1, constant_values=True))
    if len(rows.value) < 2:
        rows.refuse("a register needs two readings")
        return
    stamp = rows.stamp + rows.seconds * rows.stated
    energy, seconds = np.diff(rows.value), np.diff(stamp)
    # Rounding would otherwise leave 0.1 kWh as 0.09999999999945.
    energy = energy.round(9)
    if (fell := energy < 0).any():
        what = "as when a meter is replaced, so the energy of that interval is not known"
        rows.remark(f"has a register that falls for {{}}, {what}")
        if settings.gaps == "refuse":
            rows.fault(
                np.append(False, fell), lambda i: f"the register falls, {what} (see network.gaps)"
            )
    usual = int(infer_seconds(stamp, False).max())
    rows.keep(np.arange(len(energy)))
    rows.stamp, rows.seconds, rows.value = stamp[:-1], seconds, np.where(fell, np.nan, energy)
    rows.stated = np.ones(len(energy), bool)
    if not usual:
        cause = (
            "is over an hour from the register's next reading; they may be 1 to 60 minutes apart"
        )
        rows.refuse(f"{show(stamp[0])} {cause}")
    elif settings.gaps == "interpolate":
        if (seconds > 1.5 * usual).any():
            rows.remark("lacks register readings for {}; the energy between them is spread evenly")
    else:
        rows.value[seconds > 1.5 * usual] = np.nan
    rows.remark(
        f"holds register readings for {{}}, which are differenced ({settings.key('registers')})"
    )
