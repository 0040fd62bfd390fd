"""A study of an OpenDSS feeder, whose loads are the customers."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from seculex_batch.errors import InputError, refuse, require
from seculex_batch.io.case import Case, Horizon
from seculex_batch.io.connectivity import distinct_names
from seculex_batch.io.notes import counted
from seculex_batch.io.opendss.conductors import convert_circuit
from seculex_batch.io.opendss.equivalent import Layout, convert_network, with_ratings
from seculex_batch.io.opendss.script import Device, Script, Shape, read_script
from seculex_batch.io.scenario.assembly import Imported, build_case
from seculex_batch.io.scenario.feeder import Feeder, standard_power
from seculex_batch.io.scenario.shapes import Shaped
from seculex_batch.io.tables.cells import MAX_CELLS

YEAR_SECONDS = 366 * 86400


def opendss_feeder(path: Path, rating_a: float | None = None) -> Feeder:
    """Each load is a customer. It owns the other devices that are connected just as it is."""
    notes: list[str] = []
    script = with_ratings(read_script(path, notes), rating_a, notes)
    network, layout = convert_network(script, notes)
    devices = sorted(_supplied(script, layout, notes), key=lambda device: device.kind != "load")
    require(bool(devices), "it has no load or generator to give an envelope to")
    customers: list[Device] = []
    first_at: dict[frozenset, int] = {}
    owner = np.zeros(len(devices), np.int64)
    for i, device in enumerate(devices):
        owner[i] = first_at.setdefault(frozenset(device.ports), len(customers))
        if device.kind == "load" or owner[i] == len(customers):
            owner[i] = len(customers)
            customers.append(device)
    if joined := len(devices) - len(customers):
        notes.append(f"{joined:,} generators and stores belong to the load on their phases.")
    if alone := [customer.name for customer in customers if customer.kind != "load"]:
        notes.append(f"With no load on their phases, {counted(alone, 'device')} are customers too.")
    notes += [
        "Customers draw constant power at the power factor of the physics model; the script's "
        "reactive powers and load models are not used.",
        "Only three_phase sees the phases. The other models spread every customer evenly over "
        "all three, so their envelopes can overload one: audit=three_phase shows by how much.",
    ]

    stores = np.array([(d.kw, d.kwh) if d.kind == "storage" else (0, 0) for d in devices])
    return Feeder(
        replace(network, circuit=convert_circuit(script, network, layout, customers)),
        distinct_names(np.array([customer.name for customer in customers], object)),
        layout.node[script.bus[[customer.ports[0][0] for customer in customers]]],
        *_power(devices, owner, len(customers), notes),
        battery_kw=np.bincount(owner, stores[:, 0]),
        battery_kwh=np.bincount(owner, stores[:, 1]),
        notes=tuple(notes),
    )


def _supplied(script: Script, layout: Layout, notes: list[str]) -> list[Device]:
    is_phase = np.append(layout.is_phase, False)
    kept, dead, faults = [], [], []
    for device in script.devices:
        live = is_phase[np.array(device.ports)].any(axis=1)
        if not live.any():
            dead.append(f"{device.kind}.{device.name}")
        elif not live.all() or any(first == second for first, second in device.ports):
            faults.append(f"{device.kind}.{device.name} has no voltage on one of its phases")
        else:
            kept.append(device)
    refuse("the circuit", faults)
    if dead:
        notes.append(f"Without supply and left out: {counted(dead, 'device')}.")
    return kept


def _power(
    devices: list[Device], owner: np.ndarray, customers: int, notes: list[str]
) -> tuple[Shaped, Shaped]:
    """Load and PV, from the devices' yearly or else daily shapes."""
    sign = np.array([{"load": 1, "storage": 0}.get(device.kind, -1) for device in devices])
    if not any(device.shape for device in devices):
        kw = sign * np.array([device.kw for device in devices])
        load_kw, pv_kw = (np.bincount(owner, side.clip(min=0)) for side in (kw, -kw))
        return standard_power(load_kw, pv_kw, notes)
    notes.append("Load shapes start on 1 January at 00:00 UTC, and repeat.")
    if flat := [d.name for d in devices if d.shape is None and d.kind != "storage"]:
        notes.append(f"Without a shape, and so constant: {counted(flat, 'device')}.")

    given = [device.shape for device in devices if device.shape]
    seconds = math.gcd(*(shape.seconds for shape in given))
    period = min(math.lcm(*(len(shape.kw) * shape.seconds for shape in given)), YEAR_SECONDS)
    require(
        len(devices) * period // seconds <= MAX_CELLS,
        f"its load shapes need {period // seconds:,} steps for each of {len(devices):,} devices, "
        "too many to hold; remove them and attach meter data with network.profiles",
    )
    clock = np.arange(0, period, seconds)
    shapes = [device.shape or Shape(np.array([device.kw]), seconds) for device in devices]
    power = sign[:, None] * np.array([s.kw[clock // s.seconds % len(s.kw)] for s in shapes])

    def shaped(kw: np.ndarray) -> Shaped:
        distinct, shape = np.unique(kw.clip(min=0), axis=0, return_inverse=True)
        return Shaped.of(customers, owner, shape.ravel(), np.ones(len(owner)), distinct, seconds)

    return shaped(power), shaped(-power)


@dataclass(frozen=True)
class OpenDss(Imported):
    """`network=opendss`."""

    path: str | None = None

    def load(self, horizon: Horizon, seed: int) -> Case:
        require(bool(self.path), "set network.path to the feeder's master file")
        path = Path(str(self.path)).expanduser()
        try:
            feeder = opendss_feeder(path, self.line_rating_a)
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
        return build_case(feeder, self, horizon, seed)
