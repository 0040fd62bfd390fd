"""A customer's channels as load, PV, battery and reactive power."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seculex_batch.io.layouts.vocabulary import direction
from seculex_batch.io.series.lengths import with_lengths
from seculex_batch.io.series.readings import Readings, Remarks, Rows
from seculex_batch.io.series.registers import Evidence, difference, evidence
from seculex_batch.io.series.spool import split_by
from seculex_batch.io.series.streaming import Source

Parts = dict[str, list[Readings]]
"""For each kind, the series that add up to it."""

_STANDBY_KW, _STANDBY_SHARE = 0.05, 0.01


class RegisterFound(Exception):
    """The table holds registers, so its idle series have to be judged again."""


def channels_of(source: Source, remarks: Remarks, records: np.ndarray) -> Iterator[Rows]:
    """A column that is empty throughout means that there is no such device, rather than a gap."""
    known = source.survey.listed
    for rows in split_by(records["channel"]) if len(records) else ():
        own = records.take(rows)
        if np.isfinite(own["value"]).any():
            yield Rows(source, remarks, known[own["channel"][0]], own)


def _difference_registers(series: list[Rows], rating_kw: float, proved: bool) -> list[Rows]:
    """Gives the series that are no registers. `proved` says that the table holds some."""
    found = [evidence(rows, rating_kw) for rows in series]
    settings, others = series[0].source.settings, []
    if Evidence.STRONG in found and not proved and settings.registers is None:
        raise RegisterFound
    for rows, sign in zip(series, found, strict=True):
        if sign is Evidence.WEAK and proved and Evidence.STRONG not in found:
            # Another customer's steady use is no register that stands still.
            least, most = np.nanmin(rows.value), np.nanmax(rows.value)
            sign = Evidence.NONE if 0 < least == most <= rating_kw else sign
        if sign is Evidence.STRONG or (proved and sign is not Evidence.NONE):
            way = direction(rows.channel.label) if rows.channel.kind == "net" else None
            rows.channel = replace(rows.channel, energy=True, kind=way or rows.channel.kind)
            difference(rows)
            continue
        if sign is Evidence.DOUBTFUL:
            whose = f"{rows.channel.label} of {rows.source.name(rows.item)}"
            way = f"set {settings.key('registers')} to true to difference it, or to false"
            rows.refuse(f"{whose} keeps rising, like a meter's register; {way}")
        others.append(rows)
    return others


def _signed(rows: Rows, power: np.ndarray) -> dict[str, np.ndarray]:
    """The kinds that a channel adds to, none of them below zero where it cannot be."""
    kind, settings = rows.channel.kind, rows.source.settings
    if kind == "net":
        rows.remark("gives net power for {}: withdrawal counts as load, and injection as PV")
        return {"load": np.maximum(power, 0), "pv": np.maximum(-power, 0)}
    ours = "pv" if kind == "export" else kind
    if ours not in ("load", "pv") or not (below := power < 0).any():
        return {ours: power}
    key, label = settings.key("negative"), rows.channel.label
    standby = max(_STANDBY_KW, _STANDBY_SHARE * np.nanmax(power)) * (ours == "pv")
    if settings.negative != "refuse":
        rows.remark(f"has negative {ours} for {{}}, read as {key}={settings.negative} says")
    elif np.nanmin(power) >= -standby:
        rows.remark("has slightly negative PV for {}: an inverter's standby, read as zero")
    elif kind == "export" and np.nanmax(power) <= 0:
        rows.remark("gives export with a minus sign for {}")
        return {ours: -power}
    else:
        cause = f"it cannot be negative, unless {key} is zero, net or absolute"
        rows.fault(below & (power < -standby), lambda i: f"{label} is '{rows.value[i]:g}'; {cause}")
    if settings.negative == "net":
        return {
            ours: np.maximum(power, 0),
            "pv" if ours == "load" else "load": np.maximum(-power, 0),
        }
    return {ours: np.abs(power) if settings.negative == "absolute" else np.maximum(power, 0)}


def _touching(one: Readings, other: Readings) -> np.ndarray:
    """Which of the first readings share time with any of the second."""
    return np.searchsorted(other.start, one.end) > np.searchsorted(other.end, one.start, "right")


def add_part(parts: list[Readings], new: Readings) -> bool:
    """Tariffs that take turns make one series. Gives whether the new part runs beside another."""
    for index, old in enumerate(parts):
        if not _touching(old.known, new.known).any():
            kept = old.take(~_touching(old, new.known))
            both = vars(kept).values(), vars(new.take(~_touching(new, kept))).values()
            joined = Readings(*map(np.concatenate, zip(*both, strict=True)))
            parts[index] = joined.take(np.argsort(joined.start, kind="stable"))
            return False
    parts.append(new)
    return len(parts) > 1


def check_sum(series: list[Rows], rows: Rows, kind: str) -> None:
    """Refuse channels that run side by side, unless they are parts of one whole."""
    same = [each.channel for each in series if kind in _feeds(each.channel.kind)]
    labels = " and ".join(repr(channel.label) for channel in same)
    if all(channel.adds and channel.energy == same[0].energy for channel in same):
        rows.remark(f"has {labels} added up for {{}}")
    else:
        cause = (
            f"{kind} is given by two columns for {rows.source.name(rows.item)}, {labels}; "
            "map one in network.columns, or a list of those that add up"
        )
        rows.source.check(cause)


def _feeds(kind: str) -> tuple[str, ...]:
    return {"net": ("load", "pv"), "export": ("pv",)}.get(kind, (kind,))


def mark_absent(source: Source, item: int, series: list[Rows], parts: Parts) -> None:
    """A channel that has values only outside the window is a gap, not an absent device."""
    labels = {rows.channel.label for rows in series}
    for channel in (source.survey.listed[n] for n in source.survey.elsewhen.get(item, ())):
        for kind in _feeds(channel.kind) if channel.label not in labels else ():
            parts.setdefault(kind, [Readings(np.zeros(0, int), np.zeros(0, int), np.zeros(0))])


def as_power(series: list[Rows], rating_kw: float, lone_seconds: int, proved: bool) -> Parts:
    with_lengths(_difference_registers(series, rating_kw, proved), lone_seconds)
    parts: Parts = defaultdict(list)
    if series[0].source.faults.count:
        for rows in (rows for rows in series if rows.seconds.all()):
            _signed(rows, rows.value)
        return parts
    reversed_flow = []
    for rows in series:
        power = rows.value * (3600 / rows.seconds) if rows.channel.energy else rows.value
        for kind, values in _signed(rows, power).items():
            readings = Readings(rows.start, rows.seconds, values)
            if kind not in _feeds(rows.channel.kind):
                reversed_flow.append((kind, readings))
            elif add_part(parts[kind], readings):
                check_sum(series, rows, kind)
    for kind, readings in reversed_flow:
        parts[kind].append(readings)
    return parts
