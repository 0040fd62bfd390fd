"""A study of a pandapower network, from a JSON file or from pandapower's own collection."""

import inspect
import json
import logging
import random
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from seculex_batch.errors import InputError, require
from seculex_batch.grid.network import Network
from seculex_batch.grid.nodal.circuit import Circuit
from seculex_batch.grid.nodal.single_line import Phases, circuit_of
from seculex_batch.io.case import Case, Horizon
from seculex_batch.io.connectivity import distinct_names
from seculex_batch.io.extras import import_extra
from seculex_batch.io.notes import counted
from seculex_batch.io.pandapower.conversion import convert_network
from seculex_batch.io.pandapower.devices import LOADS, batteries, inverters_of, list_devices
from seculex_batch.io.scenario.assembly import Imported, build_case
from seculex_batch.io.scenario.feeder import NEARLY_REACTIVE, Feeder, power_factors, standard_power
from seculex_batch.io.scenario.own_load import check_own_load
from seculex_batch.io.scenario.shapes import Shaped
from seculex_batch.io.tables.cells import require_file

DATA_MODULES = re.compile(
    r"builtins|numpy|networkx|shapely|pandas(\.core\.(frame|series|indexes\.\w+))?"
    r"|geopandas(\.geodataframe)?|pandapower\.(auxiliary|(control|timeseries|protection)[\w.]*)"
)


@contextmanager
def quietly() -> Iterator[None]:
    """Keep pandapower's advice about its own API and about numba off the user's terminal."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def _screen(entry: dict[str, Any]) -> dict[str, Any]:
    """pandapower imports whatever module a file names, so look at the names first."""
    module, nested = entry.get("_module", "builtins"), entry.get("_object")
    require(bool(DATA_MODULES.fullmatch(str(module))), f"it asks to import {module!r}")
    if isinstance(nested, str) and nested.lstrip().startswith(("{", "[")):
        json.loads(nested, object_hook=_screen)
    elif "pandas" in module:
        require(not isinstance(nested, str), "it keeps a table outside the file")
    return entry


def _from_file(path: Path) -> Any:
    pandapower = import_extra("pandapower", "pandapower")
    require_file(path)
    try:
        data = path.read_bytes()
        text = data.decode(json.detect_encoding(data))
        json.loads(text, object_hook=_screen)
        net = pandapower.from_json_string(text, convert=True)
        require(isinstance(net, pandapower.pandapowerNet), "it holds no network")
    except Exception as error:  # pandapower's loader raises whatever its parts do.
        raise InputError(f"{path}: not a network saved by pandapower.to_json: {error}") from error
    return net


def _built_in(name: str, seed: int) -> Any:
    build = getattr(import_extra("pandapower.networks", "pandapower"), name, None)
    unknown = f"network.name is {name!r}, which is no network of pandapower.networks; try case33bw"
    if not inspect.isfunction(build) or not build.__module__.startswith("pandapower.networks"):
        raise InputError(unknown)
    state = random.getstate()
    random.seed(seed)  # The Kerber networks draw their cable types.
    try:
        net = build()
    except TypeError as error:
        raise InputError(f"{unknown} ({error})") from error
    finally:
        random.setstate(state)
    require(hasattr(net, "bus"), unknown)
    return net


def _circuit(node: np.ndarray, phases: Phases, network: Network, factor: np.ndarray) -> Circuit:
    zero_siemens = phases.zero_siemens * factor[:, None, None]
    return circuit_of(network, node, phases._replace(zero_siemens=zero_siemens))


def pandapower_feeder(net: Any, rating_a: float | None = None) -> Feeder:
    """Each load is a customer. It owns the other devices on its bus if it is alone there."""
    notes: list[str] = []
    converted = convert_network(net, rating_a, notes)
    network, devices = converted.network, list_devices(net, converted.node, notes)
    node, is_load = devices.node.to_numpy(), devices.kind.isin(LOADS).to_numpy()
    loads_at = np.bincount(node[is_load], minlength=len(network.nodes))
    load_at = np.zeros(len(network.nodes), np.int64)
    load_at[node[is_load]] = np.flatnonzero(is_load)
    joins, phases = ~is_load & (loads_at[node] == 1), devices[[*"abc", "is_delta"]].to_numpy(float)
    unknown = converted.branches.names[np.isnan(converted.branches.zero_siemens).any(axis=(1, 2))]
    if not len(unknown):  # on other phases, a device's power does not net off against the load's
        joins &= np.isclose(phases, phases[load_at[node]]).all(axis=1)
    heads, owner = np.unique(np.where(joins, load_at[node], devices.index), return_inverse=True)
    if joins.any():
        notes.append(f"{joins.sum():,} generators and stores belong to the only load on their bus.")

    kw = (devices.kw * (devices.kind != "storage")).to_numpy()
    load_kw, pv_kw = (np.bincount(owner, np.maximum(side, 0), len(heads)) for side in (kw, -kw))
    load, pv = standard_power(load_kw, pv_kw, notes)
    battery_kw, battery_kwh = batteries(devices, owner, len(heads))
    names = distinct_names(devices.name[heads])
    share, is_delta = phases[heads, :3], phases[heads, 3] > 0
    if not len(unknown):
        branches = converted.branches
        sequences = branches.zero_siemens, branches.shift_degree, *converted[3:]
        rewire = partial(_circuit, node[heads], Phases(*sequences, share, is_delta))
        circuit = rewire(network, np.ones(len(network.branches)))
        network = replace(network, circuit=circuit, rewire=rewire)
    elif (share.max(axis=1) > 0.34).any():
        cause = f"there is no zero-sequence data or vector group for {counted(unknown, 'branch')}"
        network = replace(network, no_circuit=cause)
    drawn = np.bincount(owner, devices.kvar * (is_load & (kw >= 0)), len(heads))
    # Reactive power with next to no active power behind it is taken as it stands.
    steady = np.bincount(owner, devices.kvar * (~is_load & (kw == 0)), len(heads))
    steady += drawn * (np.abs(drawn) > NEARLY_REACTIVE * load_kw)
    who, flat = np.flatnonzero(steady), np.ones((1, 1))
    return Feeder(
        network,
        names,
        node[heads],
        load,
        pv,
        battery_kw,
        battery_kwh,
        tuple(notes),
        power_factor=power_factors(load_kw, drawn),
        load_kvar=Shaped.of(len(heads), who, 0 * who, steady[who], flat) if len(who) else None,
        inverters=inverters_of(devices, owner),
    )


@dataclass(frozen=True)
class Pandapower(Imported):
    """`network=pandapower`."""

    path: str | None = None
    name: str | None = None

    def load(self, horizon: Horizon, seed: int) -> Case:
        require(bool(self.path) != bool(self.name), "set one of network.path and network.name")
        with quietly():
            if self.path:
                net = _from_file(Path(self.path).expanduser())
            else:
                net = _built_in(str(self.name), seed)
        try:
            with quietly():
                feeder = pandapower_feeder(net, self.line_rating_a)
            feeder = feeder if self.profiles else check_own_load(feeder)
        except InputError as error:
            raise InputError(f"{self.path or self.name}: {error}") from error
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            cause = f"a table lacks a column, or holds text for a number ({error!r})"
            raise InputError(f"{self.path or self.name}: {cause}") from error
        return build_case(feeder, self, horizon, seed)
