"""Giving each row its interval, and judging the rows that do not fit."""

import numpy as np

from seculex_batch.io.series.intervals import infer_seconds, spanned_blanks
from seculex_batch.io.series.readings import Rows


def with_lengths(series: list[Rows], lone_seconds: int) -> None:
    """A series without two readings within an hour has snapshots of `lone_seconds`.

    But a tariff that applies for an hour a day has the step of the meter's other channels.
    """
    step = 0
    for rows in sorted(series, key=lambda rows: -len(rows.stamp)):
        fixed = 60 * rows.source.settings.own.get("interval_minutes", 0)
        if not fixed and not rows.stated.any():
            _drop_spanned_blanks(rows)
        lone = _fit(rows, fixed, step or lone_seconds)
        _check(rows, lone & (not step), inferred=not (step or fixed or rows.stated.all()))
        step = step or int(rows.seconds[0]) * (not lone.any())


def _drop_spanned_blanks(rows: Rows) -> None:
    if (spanned := spanned_blanks(rows.stamp, np.isnan(rows.value), rows.channel.ends)).any():
        key = rows.source.settings.key("interval_minutes")
        rows.remark(f"has evenly spaced empty cells for {{}}, read as a longer step ({key})")
        rows.keep(~spanned)


def _fit(rows: Rows, fixed: int, lone_seconds: int) -> np.ndarray:
    """Set the lengths, dropping what may be dropped until none overlap. Gives the lone rows."""
    settings = rows.source.settings
    while True:
        found = np.full(len(rows.stamp), fixed)
        if not fixed and not rows.stated.all():
            found = infer_seconds(rows.stamp, rows.channel.ends)
        lone = ~rows.stated & (found == 0)
        rows.seconds = np.where(rows.stated, rows.seconds, np.where(lone, lone_seconds, found))
        start = rows.start
        inside = np.append(False, start[1:] < (start + rows.seconds)[:-1])
        if not inside.any():
            return lone
        touched = inside | np.append(inside[1:], False)
        if (blank := touched & np.isnan(rows.value)).any():
            rows.remark("has blank rows between the readings of {}, left out")
            rows.keep(~blank)
            continue
        # A stray reading is off the grid of its neighbours; of two that are, it is the later.
        phase = rows.stamp % rows.seconds
        stray = touched & (phase != np.median(phase))
        stray = stray if stray.any() and not stray.all() else inside
        key = settings.key("bad_rows")
        if settings.bad_rows != "skip":
            rows.bad_times(stray, f"inside the interval of another reading (see {key})")
            return lone
        rows.remark(f"has readings inside the interval of others for {{}}, left out by {key}=skip")
        rows.keep(~stray)


def _check(rows: Rows, lone: np.ndarray, inferred: bool) -> None:
    settings, least, most = rows.source.settings, rows.seconds.min(), rows.seconds.max()
    key = settings.key("interval_minutes")
    if least < 60:
        rows.bad_times(rows.seconds < 60, "under a minute from the next reading")
    if most > 3600 and settings.table == "profiles":
        rows.bad_times(
            rows.seconds > 3600, "and it lasts over an hour; readings last 1 to 60 minutes"
        )
    if inferred and rows.channel.energy and (far := np.diff(rows.stamp) > 3600).any():
        # One reading between two gaps may be chance, but not two in a row.
        alone = np.append(True, far) & np.append(far, True) & np.isfinite(rows.value)
        again = np.append(False, alone[1:] & alone[:-1])
        cause = f"over an hour after the last: the kWh have no interval ({key})"
        rows.bad_times(again & (np.cumsum(again) == 1), cause)
    if lone.any():
        rows.remark(f"has readings with no neighbour for {{}}; each lasts {most // 60} minutes")
    elif least != most and not rows.stated.all():
        steps = " and ".join(f"{step / 60:g}" for step in np.unique(rows.seconds))
        rows.remark(f"changes its step, between {steps} minutes, for {{}} ({key} fixes one)")
