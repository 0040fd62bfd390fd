"""The devices of a script as its customers' load, PV, reactive load and inverters."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from seculex_batch.errors import require
from seculex_batch.grid.inverters import Curve, Inverter
from seculex_batch.io.notes import counted
from seculex_batch.io.opendss.script import Device, Shape
from seculex_batch.io.scenario.feeder import NEARLY_REACTIVE, power_factors, standard_power
from seculex_batch.io.scenario.shapes import Shaped

_YEAR_SECONDS = 366 * 86400
_MOST_VALUES = 200_000_000


def _sign(device: Device) -> int:
    return {"load": 1, "storage": 0}.get(device.kind, -1)


def _drawn(device: Device) -> Shape:
    shape = device.shape or Shape(np.array([device.kw]), 3600)
    return shape._replace(values=_sign(device) * shape.values)


def as_shaped(shapes: Sequence[Shape], owner: np.ndarray, owners: int) -> Shaped:
    """The sum of each owner's shapes, on their common step."""
    varying = [shape for shape in shapes if len(shape.values) > 1] or [Shape(np.zeros(1), 3600)]
    seconds = math.gcd(*(shape.seconds for shape in varying))
    period = min(math.lcm(*(len(s.values) * s.seconds for s in varying)), _YEAR_SECONDS)
    require(
        len(shapes) * period // seconds <= _MOST_VALUES,
        f"its load shapes need {period // seconds:,} steps for each of {len(shapes):,} devices, "
        "too many to hold; remove them and attach meter data with network.profiles",
    )
    clock = np.arange(0, period, seconds)
    distinct, which = np.unique([s.at(clock) for s in shapes], axis=0, return_inverse=True)
    return Shaped.of(owners, owner, which.ravel(), np.ones(len(owner)), distinct, seconds)


def active_power(
    devices: list[Device], owner: np.ndarray, customers: int, notes: list[str]
) -> tuple[Shaped, Shaped]:
    """Load and PV, from the devices' yearly or else daily shapes."""
    drawn = [_drawn(device) for device in devices]
    if not any(device.shape for device in devices):
        kw, fixed = np.array([s.values[0] for s in drawn]), [d.is_fixed for d in devices]
        peak, steady = (
            [np.bincount(owner, (side * chosen).clip(min=0)) for side in (kw, -kw)]
            for chosen in (np.logical_not(fixed), fixed)
        )
        return standard_power(peak[0], peak[1], notes, (steady[0], steady[1]))
    notes.append("Load shapes start on 1 January at 00:00 UTC, and repeat.")
    if flat := [d.name for d in devices if d.shape is None and d.kind != "storage"]:
        notes.append(f"Without a shape, and so constant: {counted(flat, 'device')}.")
    load, pv = (
        as_shaped(
            [s._replace(values=(sign * s.values).clip(min=0)) for s in drawn], owner, customers
        )
        for sign in (1, -1)
    )
    return load, pv


def reactive_load(customers: list[Device]) -> tuple[np.ndarray, Shaped | None]:
    """Each load's power factor, and the shapes of those whose reactive power has its own."""
    kw, kvar = np.zeros((2, len(customers)))
    shapes: dict[int, Shape] = {}
    for position, load in enumerate(customers):
        if load.kind != "load" or (load.kw < 0 and load.kvar_shape is None):
            continue
        kw[position], kvar[position] = load.kw, load.kvar
        if load.kvar_shape is not None:
            shapes[position] = load.kvar_shape
            kw[position], kvar[position] = _drawn(load).values.mean(), load.kvar_shape.values.mean()
        elif abs(load.kvar) > NEARLY_REACTIVE * load.kw:
            shape = _drawn(load)
            scale = shape.values / load.kw if load.kw else np.ones(1)
            shapes[position] = shape._replace(values=load.kvar * scale)
    own = as_shaped(list(shapes.values()), np.array(list(shapes)), len(kw)) if shapes else None
    return power_factors(kw, kvar), own


def inverters_of(
    devices: list[Device], owner: np.ndarray, nominal_volts: Sequence[float]
) -> tuple[Inverter, ...]:
    """A customer's generators with the curves of its first, or else all at their power factor."""
    generating: dict[int, list[tuple[Device, float]]] = defaultdict(list)
    for device, customer in zip(devices, owner.tolist(), strict=True):
        if (peak := float(-_drawn(device).values.min())) > 0:
            generating[customer].append((device, peak))
    found = []
    for customer, members in sorted(generating.items()):
        first = next((device for device, _ in members if device.curve), None)
        own = [(d, peak) for d, peak in members if first is None or d.curve == first.curve]
        peak_kw = sum(peak for _, peak in own)
        supplied = sum(peak * d.kvar / d.kw for d, peak in own if d.kw * _sign(d) < 0) / peak_kw
        if first is not None and first.curve is not None:
            kva, watt_kw, absorbed, most = np.sum(
                [(d.kva, d.watt_kw, *d.most_kvar) for d, _ in own], 0
            ).tolist()
            ratio = nominal_volts[customer] / first.volts
            settings = first.curve, watt_kw, (absorbed, most), supplied, ratio, peak_kw
            found.append(Inverter(customer, kva, *settings))
        elif abs(supplied) > 1e-6:
            plain = Inverter.of(customer, peak_kw, Curve())
            found.append(plain._replace(kvar_per_kw=supplied, peak_kw=peak_kw))
    return tuple(found)
