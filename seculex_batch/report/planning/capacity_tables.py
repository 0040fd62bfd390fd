"""Hosting capacities, as tables and in words."""

from collections.abc import Mapping, Sequence

import numpy as np

from seculex_batch.report.planning.capacities import Capacities, Capacity, Stop
from seculex_batch.report.words import (
    NOTHING,
    SCHEME_LABELS,
    Remark,
    Table,
    kilowatts,
    numbers,
    percent,
    printable,
    several,
)
from seculex_batch.schemes.compare import SCHEMES

_WORDS = {
    "pv": ("PV", "PV (kW)", "Curtailed", "curtailment"),
    "cars": ("cars", "Chargers (kW)", "Energy lacking", "shortfall"),
}
_UNDER = {
    "no_control": "without control",
    "static": "with static envelopes",
    "static_flexible": "with static envelopes and batteries",
    "seculex": "with SecuLEx",
    "anm": "with ANM",
}
_HAS = {"pv": "has", "cars": "have"}


def capacity_tables(found: Capacities, noun: str) -> dict[str, Table]:
    """By device, for those that the study has."""
    tables = {}
    for device, hosted in found.devices.items():
        if not hosted.schemes:
            continue
        name, size, lost, key = _WORDS[device]
        own = [hosted.schemes[scheme] for scheme in found.schemes]
        columns = [
            [SCHEME_LABELS[scheme] for scheme in found.schemes],
            [_stop(each, key) for each in own],
            _sizes(own, hosted.installed_kw),
            _sizes(own, 1.0, 2),
            [percent(each.share, 2) if each.scale else NOTHING for each in own],
        ]
        header = ["Scheme", "Stopped by", size, "× today", lost]
        note = (
            f"Today: {kilowatts(hosted.installed_kw)}. At most {percent(found.criteria[key])} of "
            f"the energy may be {'curtailed' if device == 'pv' else 'lacking'} (analysis.{key})."
        )
        if any(each.other_violations for each in own):
            header.append("Other violations")
            columns.append(numbers([each.other_violations for each in own]))
            note += (
                f" Other violations are the {noun}s with one in which the {name} {_HAS[device]} no "
                "part. They do not count, unless analysis.violations=all."
            )
        if any(hosted.schemes[s].stop == Stop.VIOLATION for s in {*found.schemes} & {*SCHEMES[2:]}):
            note += (
                " Under envelopes, a violation means that the guarantees do not fit, or that "
                "customers are outside theirs. allocation.passive_margin keeps more room for the "
                "passive ones."
            )
        rows = list(zip(*columns, strict=True))
        tables[device] = Table(f"Hosting capacity for {name}", header, rows, note, labels=2)
    return tables


def _stop(capacity: Capacity, loss: str) -> str:
    limit = printable(capacity.limit, 80)
    return {
        Stop.VIOLATION: f"Violation of {limit}" + ", at any size" * (not capacity.scale),
        Stop.LOSS: f"{loss.title()}, behind {limit}" if limit else f"{loss.title()}, at no limit",
        Stop.UNSOLVED: "Products without a solution",
        Stop.NOTHING: "Nothing, up to analysis.max_scale",
    }[capacity.stop]


def capacities_compared(runs: Mapping[str, Capacities]) -> list[Table]:
    """The runs of a sweep, by name."""
    tables = []
    for device, (name, *_) in _WORDS.items():
        rows = [
            [printable(run, 120), *_sizes([*map(hosted.schemes.get, SCHEMES)], hosted.installed_kw)]
            for run, found in runs.items()
            if (hosted := found.devices.get(device)) and hosted.schemes
        ]
        header = ["Run", *(SCHEME_LABELS[scheme] for scheme in SCHEMES)]
        tables += [Table(f"Hosting capacity for {name}, in kW", header, rows)] * bool(rows)
    return tables


def _sizes(own: Sequence[Capacity | None], unit: float, decimals: int | None = None) -> list[str]:
    sizes = numbers([each.scale * unit if each else np.nan for each in own], decimals)
    unlimited = (each is not None and each.stop == Stop.NOTHING for each in own)
    return ["≥ " * more + size for more, size in zip(unlimited, sizes, strict=True)]


def capacities_in_words(found: Capacities) -> list[str]:
    """Of the PV, or of the cars if there is no PV."""
    device, hosted = next((k, each) for k, each in found.devices.items() if each.schemes)
    own, phrases = hosted.schemes, dict(_UNDER)
    if {"static", "static_flexible"} <= own.keys():  # the better of the two says enough
        helped = own["static_flexible"].scale > own["static"].scale
        del phrases["static" if helped else "static_flexible"]
    parts = [
        "at least " * (own[scheme].stop == Stop.NOTHING)
        + f"{kilowatts(own[scheme].scale * hosted.installed_kw)} {phrase}"
        for scheme, phrase in phrases.items()
        if scheme in own
    ]
    listed = ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    today = f"{kilowatts(hosted.installed_kw)} of {'PV' if device == 'pv' else 'car chargers'}"
    return [f"The network has {today}, and can host {listed}."]


def capacity_remarks(found: Capacities, noun: str) -> list[Remark]:
    remarks = []
    for device, hosted in found.devices.items():
        name = _WORDS[device][0]
        if not hosted.schemes:
            remarks.append(Remark("plain", f"The study has no {name} to find a capacity for."))
        for scheme, each in hosted.schemes.items():
            if each.stop == Stop.UNSOLVED:
                text = f"{noun}s without a solution cut the search for {name} short"
                remarks.append(Remark("bad", f"Under “{SCHEME_LABELS[scheme]}”, {text}."))
        others = {scheme: each.other_violations for scheme, each in hosted.schemes.items()}
        if any(others.values()):
            worst = max(others, key=others.__getitem__)
            text = (
                f"The capacities for {name} leave out violations in which the {name} "
                f"{_HAS[device]} no part: {several(others[worst], noun)} {_UNDER[worst]}."
            )
            remarks.append(Remark("plain", text))
    return remarks
