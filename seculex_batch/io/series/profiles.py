"""Meter data: each customer's load, PV and battery plan, and the products that they span."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.errors import refuse
from seculex_batch.io.case import Horizon, Series
from seculex_batch.io.layouts.series_table import Subject
from seculex_batch.io.layouts.table_survey import Window
from seculex_batch.io.notes import counted
from seculex_batch.io.reading_progress import progress
from seculex_batch.io.series.coverage import Coverage
from seculex_batch.io.series.power import Parts, RegisterFound, as_power, channels_of, mark_absent
from seculex_batch.io.series.products import Products
from seculex_batch.io.series.readings import Remarks
from seculex_batch.io.series.registers import FAR_BEYOND
from seculex_batch.io.series.resampling import Gaps
from seculex_batch.io.series.spool import HELD_RECORDS
from seculex_batch.io.series.streaming import Source, read_source
from seculex_batch.io.series.tiles import RowWriter
from seculex_batch.io.tables.clock import read_start, show
from seculex_batch.io.tables.row_faults import Faults
from seculex_batch.io.tables.table_settings import OwnSettings, TableSettings

KINDS = ("load", "pv", "net", "battery")
QUANTITIES = tuple(f"{kind}_{unit}" for unit in ("kw", "kwh") for kind in KINDS)
QUANTITIES += ("load_kvar", "load_kvarh")
PROFILE_COLUMNS = ("time", "customer", *QUANTITIES)
_READ = ("load", "pv", "battery", "kvar")


@dataclass(frozen=True)
class Measured:
    """One kind of power. It is zero for the customers who have none."""

    series: Series
    given: Bool[np.ndarray, " customer"]
    peak: Float[np.ndarray, " customer"]
    """The largest size in any step."""
    peak_time: np.ndarray


@dataclass(frozen=True)
class Profiles:
    path: Path
    settings: OwnSettings
    products: Products
    load: Measured
    pv: Measured
    battery: Measured
    kvar: Measured

    @property
    def metered(self) -> Bool[np.ndarray, " customer"]:
        """Who is in the table. The others are zero here, and the caller decides about them."""
        return self.load.given | self.pv.given | self.battery.given | self.kvar.given

    def check_batteries(self, names: np.ndarray, rating_kw: np.ndarray) -> None:
        """Refuse plans that the batteries cannot follow."""
        faults = [
            f"the battery plan of {names[index]!r} exceeds its battery_kw of "
            f"{rating_kw[index]:g} at {show(self.battery.peak_time[index])}"
            for index in np.flatnonzero(self.battery.peak > rating_kw * (1 + 1e-9))
        ]
        refuse(str(self.path), faults)

    def check_plausible(self, names: np.ndarray, rating_kw: np.ndarray, notes: list[str]) -> None:
        """Refuse power far beyond a customer's rating. A rating of zero says nothing."""
        settings, faults = self.settings, []
        key = f"{settings.key('implausible')}=accept"
        advice = (
            f"The likely cause is values in W or Wh ({settings.own_key('unit')}=w or wh), or a "
            f"meter's register (that unit as kwh, and {settings.key('registers')}=true). "
            f"If they are right, set {key}."
        )
        for kind, power in (("load", self.load), ("pv", self.pv)):
            for i in np.flatnonzero((power.peak > FAR_BEYOND * rating_kw) & (rating_kw > 0)):
                peak = f"{power.peak[i]:,.0f} kW at {show(power.peak_time[i])}"
                beyond = f"far beyond the {rating_kw[i]:g} kW of its connection"
                faults.append(f"{kind} of {names[i]} reaches {peak}, {beyond}")
        if settings.implausible == "refuse":
            Faults().check(str(self.path), faults, advice)
        elif faults:
            notes.append(
                f"{self.path.name} has {len(faults)} series far beyond a contract ({key})."
            )


def read_profiles(
    path: Path,
    settings: TableSettings,
    names: np.ndarray,
    rating_kw: np.ndarray,
    horizon: Horizon,
    notes: list[str],
) -> Profiles:
    """`rating_kw` is the power to expect of each customer, which tells a register from a load."""
    start = None if horizon.start is None else read_start(horizon.start, settings.timezone)
    window, own = Window(start, 3600 * (horizon.hours or np.inf)), settings.of("profiles")
    with read_source(path, own, Subject("customer", names, QUANTITIES), window, notes) as source:
        meters = _Meters(source, rating_kw, 60 * (horizon.step_minutes or 60))
        coverage, given = meters.survey()
        products = coverage.products(source, horizon, settings.timezone)
        products, measured = _measure(meters, products, horizon.steps_in(products.minutes), given)
    profiles = Profiles(path, own, products, *measured)
    for kind in ("load", "pv"):
        if len(without := names[profiles.metered & ~given[kind]]):
            source.note(f"gives no {kind} for {counted(without, 'customer')}: it is zero")
    return profiles


class _Meters:
    """Goes over the customers twice: to learn what the products are, and then to fill them."""

    def __init__(self, source: Source, rating_kw: np.ndarray, lone_seconds: int) -> None:
        self.source, self._rating_kw, self._lone_seconds = source, rating_kw, lone_seconds
        self._has_registers = False

    def each(self, title: str, remarks: Remarks) -> Iterator[tuple[int, Parts]]:
        source = self.source
        with progress(title, len(self._rating_kw), source.spool.records > HELD_RECORDS) as reach:
            for item, records in source:
                series, parts = list(channels_of(source, remarks, records)), Parts()
                if series:
                    rating = float(self._rating_kw[item])
                    parts = as_power(series, rating, self._lone_seconds, self._has_registers)
                mark_absent(source, item, series, parts)
                yield item, parts
                reach(item + 1)

    def survey(self) -> tuple[Coverage, dict[str, np.ndarray]]:
        """The time covered, and who has each kind of power."""
        while True:
            coverage, remarks = Coverage(), Remarks(self.source)
            given = {kind: np.zeros(len(self._rating_kw), bool) for kind in _READ}
            with suppress(RegisterFound):
                for item, parts in self.each("Checking the meters", remarks):
                    for kind, readings in ((k, each) for k, some in parts.items() for each in some):
                        given[kind][item] = True
                        coverage.add(readings)
                self.source.check()
                remarks.flush()
                return coverage, given
            self._has_registers, self.source.faults = True, Faults()


def _measure(
    meters: _Meters, whole: Products, steps: int, given: dict[str, np.ndarray]
) -> tuple[Products, list[Measured]]:
    source, products = meters.source, whole.split(steps)
    writers = {k: RowWriter(int(given[k].sum()), len(products), source.scratch) for k in _READ}
    peaks = {kind: np.zeros((2, source.subject.everyone)) for kind in _READ}
    # Gaps are counted apart, since a fault in the source stops its series from being converted.
    gaps = Gaps(replace(source, faults=Faults()), products, source.settings.gaps)
    for item, parts in meters.each("Filling the products", Remarks(source)):
        for kind, some in parts.items():
            values = np.sum(
                [gaps.means(each, f"{kind} of {source.name(item)}") for each in some], 0
            )
            writers[kind].add(values)
            highest = np.abs(values).argmax()
            peaks[kind][:, item] = abs(values[highest]), products.start[highest]
    gaps.finish()
    kept = np.ones(len(whole), bool)
    if source.settings.gaps == "skip" and gaps.anywhere.any():
        if not (kept := gaps.anywhere.reshape(-1, steps).sum(axis=1) == 0).any():
            source.check("every product has a gap, so none is left to study")
        skipped = [show(start) for start in whole.start[~kept]]
        key = source.settings.key("gaps")
        source.note(f"has gaps in {counted(skipped, 'product')}, left out by {key}=skip")
    step = np.flatnonzero(np.repeat(kept, steps))
    series = {k: Series.of_rows(writers[k].finish(), given[k], step, steps) for k in _READ}
    measured = [Measured(series[kind], given[kind], *peaks[kind]) for kind in _READ]
    return replace(whole, start=whole.start[kept]), measured
