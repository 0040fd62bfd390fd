"""A study of an OpenDSS feeder, whose loads are the customers."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from seculex_batch.errors import InputError, refuse, require
from seculex_batch.grid.network import Supplies
from seculex_batch.io.case import Case, Horizon
from seculex_batch.io.connectivity import distinct_names
from seculex_batch.io.notes import counted
from seculex_batch.io.opendss.conductors import convert_circuit, rewired
from seculex_batch.io.opendss.control_wiring import balanced_controls
from seculex_batch.io.opendss.customer_power import (
    active_power,
    as_shaped,
    inverters_of,
    reactive_load,
)
from seculex_batch.io.opendss.equivalent import Layout, convert_network, with_ratings
from seculex_batch.io.opendss.extraction import read_script
from seculex_batch.io.opendss.script import Device, Script, Shape
from seculex_batch.io.scenario.assembly import Imported, build_case
from seculex_batch.io.scenario.feeder import Feeder
from seculex_batch.io.scenario.own_load import check_own_load
from seculex_batch.io.scenario.shapes import Shaped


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
    notes.append("Customers draw constant power: the script's load models are not used.")
    network = replace(
        network,
        circuit=convert_circuit(script, network, layout, customers, devices),
        rewire=partial(rewired, script, layout, customers, devices),
        controls=balanced_controls(script, layout, devices),
    )
    stores = np.array([(d.kw, d.kwh) if d.kind == "storage" else (0, 0) for d in devices], float)
    power_factor, load_kvar = reactive_load(customers)
    nominal_volts = [layout.levels.nominal(script, *customer.ports[0]) for customer in customers]
    return Feeder(
        network,
        distinct_names(np.array([customer.name for customer in customers], object)),
        layout.node[script.bus[[customer.ports[0][0] for customer in customers]]],
        *active_power(devices, owner, len(customers), notes),
        battery_kw=np.bincount(owner, stores[:, 0]),
        battery_kwh=np.bincount(owner, stores[:, 1]),
        notes=tuple(notes),
        power_factor=power_factor,
        load_kvar=load_kvar,
        inverters=inverters_of(devices, owner, nominal_volts),
        source_pu=_source_shapes(script, network.supplies),
    )


def _source_shapes(script: Script, supplies: Supplies) -> Shaped | None:
    sources = [script.sources[name] for name in supplies.names]
    if not any(source.shape for source in sources):
        return None
    shapes = [source.shape or Shape(np.array([source.pu]), 3600) for source in sources]
    on_node = [
        s._replace(values=pu * s.values) for s, pu in zip(shapes, supplies.rated_pu, strict=True)
    ]
    return as_shaped(on_node, np.arange(len(sources)), len(sources))


def _supplied(script: Script, layout: Layout, notes: list[str]) -> list[Device]:
    is_phase = np.append(layout.levels.is_phase, False)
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


@dataclass(frozen=True)
class OpenDss(Imported):
    """`network=opendss`."""

    path: str | None = None

    def load(self, horizon: Horizon, seed: int) -> Case:
        require(bool(self.path), "set network.path to the feeder's master file")
        path = Path(str(self.path)).expanduser()
        try:
            feeder = opendss_feeder(path, self.line_rating_a)
            feeder = feeder if self.profiles else check_own_load(feeder)
        except InputError as error:
            raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from error
        return build_case(feeder, self, horizon, seed)
