"""Hosting capacity of a study: one task for each kind of device and scheme, then the curves."""

from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from seculex_batch.errors import require
from seculex_batch.report.planning.capacities import Capacities, Capacity, Hosted, Stop
from seculex_batch.schemes.compare import SCHEMES
from seculex_batch.store.encoding import STORE_NAME
from seculex_batch.store.location import Location
from seculex_batch.store.lock import Claim
from seculex_batch.store.reader import open_store
from seculex_batch.study.definition import Study
from seculex_batch.study.execution.device import on_device
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.runners import Runner
from seculex_batch.study.hosting.capacity import Probe, Search
from seculex_batch.study.hosting.criteria import Hosting
from seculex_batch.study.hosting.sample import Sample
from seculex_batch.study.hosting.scaling import installed_kw, leaving_kwh, scaled
from seculex_batch.study.hosting.trial import Trials

_CURVE_POINTS = 4


class _Task(NamedTuple):
    criteria: Hosting
    trials: Trials
    size_kw: np.ndarray
    weight: np.ndarray | None
    """Of the days of the sample, if there is one."""
    today: dict[str, float]
    """By scheme: the share of the device's energy that the study itself loses."""
    scale: float = 1.0

    def sample(self, study: Study) -> Sample | None:
        return None if self.weight is None else Sample(study, self.weight)


@dataclass(frozen=True)
class Analysis:
    criteria: Hosting
    sizes_kw: dict[str, np.ndarray]
    """By device that is asked for: what each customer has installed."""

    @classmethod
    def of(cls, study: Study, criteria: Hosting) -> "Analysis":
        require(study.case.load_kw is not None, "analysis=hosting needs profiles to scale")
        asked = [device for device in ("pv", "cars") if getattr(criteria, device)]
        sizes = {device: installed_kw(study.case, device) for device in asked}
        hints = {
            "pv": "PV that generates during the study (pv_kw in the profiles, network.uptake.pv)",
            "cars": "cars that charge and leave during it (charging.csv, network.uptake.ev)",
        }
        needs = ", or ".join(hints[device] for device in asked)
        require(
            any(kw.any() for kw in sizes.values()),
            f"analysis=hosting has nothing to scale: it needs {needs}",
        )
        return cls(criteria, sizes)

    def compute(
        self, study: Study, block_size: int, runner: Runner, claim: Claim, progress: Progress
    ) -> None:
        """Each search is saved as it ends, so a resumed run goes on from there."""
        found, keys = Capacities.read(claim.folder), asdict(self.criteria)
        if found is None or found.criteria != keys:
            empty = {device: Hosted(float(kw.sum()), {}) for device, kw in self.sizes_kw.items()}
            found = Capacities(keys, empty)
        if found.is_finished:
            return
        tasks = {}
        for device, kw in self.sizes_kw.items():
            if kw.any():
                trials = Trials(
                    device, found.schemes, self.criteria.violations == "all", block_size
                )
                sample = Sample.of(study, device)
                weight = sample.weight if sample else None
                today = _shares(study, claim.folder, device)
                tasks[device] = _Task(self.criteria, trials, kw, weight, today)
        searches = [  # the slowest first
            task._replace(trials=replace(task.trials, schemes=[scheme]))
            for scheme in reversed(found.schemes)
            for device, task in tasks.items()
            if scheme not in found.devices[device].schemes
        ]
        count = len(tasks) * len(found.schemes)
        runner.prepare(count, progress)
        with progress.step("Hosting capacities", count, count - len(searches)) as advance:
            for device, scheme, capacity in runner.each(_search, study, searches):
                claim.check()
                found.devices[device].schemes[scheme] = capacity
                found.write(claim.folder)
                advance(1)
        points = [
            task._replace(scale=scale)
            for device, task in tasks.items()
            for scale in _curve_scales(found.devices[device])
        ]
        with progress.step("Hosting curves"):
            for device, scale, shares in runner.each(_point, study, points):
                for scheme, capacity in found.devices[device].schemes.items():
                    capacity.curve.append((scale, min(shares[scheme] * capacity.bias, 1.0)))
                    capacity.curve.sort()
        claim.check()
        replace(found, is_finished=True).write(claim.folder)


def _shares(study: Study, folder: Location, device: str) -> dict[str, float]:
    """From the study's store, for the schemes that have any result."""
    results, totals = open_store(folder / STORE_NAME), np.zeros((2, len(SCHEMES)))
    for start in range(0, results.sizes["time"], size := results.attrs["block_size"]):
        part = results.isel(time=slice(start, start + size))
        if device == "pv":
            lost, wanted = (part[name].to_numpy().sum(axis=-1) for name in ("curtailment", "pv"))
        else:
            lost = study.hours * part["car_shortfall"].to_numpy().sum(axis=-1)
            wanted = leaving_kwh(study.case)[start : start + size]
        totals += np.nansum(lost, axis=1), (wanted * np.isfinite(lost)).sum(axis=1)
    return {
        scheme: float(lost / wanted)
        for scheme, lost, wanted in zip(SCHEMES, *totals, strict=True)
        if wanted > 0
    }


def _curve_scales(hosted: Hosted) -> list[float]:
    """The searches have tried the scales near their own capacities, but not near the others'."""
    found = [each.scale for each in hosted.schemes.values() if each.stop != Stop.NOTHING]
    if not found:
        return []
    least, most = min(filter(None, found), default=1.0), max(found) or 1.0
    return np.geomspace(least / 2, 1.3 * most, _CURVE_POINTS).tolist()


def _search(study: Study, task: _Task) -> tuple[str, str, Capacity]:
    (scheme,), sample = task.trials.schemes, task.sample(study)
    known = {1.0: task.today[scheme]} if scheme in task.today else {}
    with on_device(study.options.device):
        capacity = Search(study, task.criteria, task.trials, task.size_kw, sample, known)()
    return task.trials.device, scheme, capacity


def _point(study: Study, task: _Task) -> tuple[str, float, dict[str, float]]:
    sample, device = task.sample(study), task.trials.device
    with on_device(study.options.device):
        days = sample.as_study() if sample else study
        trials = task.trials(scaled(days, device, task.scale, task.size_kw))
    return device, task.scale, {name: Probe.of(t, sample).share for name, t in trials.items()}
