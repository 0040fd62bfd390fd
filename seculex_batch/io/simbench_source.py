"""A study of any SimBench grid, with its own year of profiles."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from seculex_batch.errors import require
from seculex_batch.io.case import Case, Horizon
from seculex_batch.io.extras import import_extra
from seculex_batch.io.pandapower.conversion import convert_network
from seculex_batch.io.pandapower.devices import LOADS, batteries, list_devices
from seculex_batch.io.pandapower_source import quietly
from seculex_batch.io.scenario.assembly import Scenario, build_case
from seculex_batch.io.scenario.feeder import Feeder, power_factors
from seculex_batch.io.scenario.shapes import Shaped
from seculex_batch.io.series.products import DEFAULT_START

STEP_SECONDS = 900
NOISE = 0.01
"""Shapes dip below zero by less than this only through metering noise and standby use."""


def in_utc(profiles: pd.DataFrame) -> pd.DataFrame:
    """SimBench's year in German local time, reordered to start at New Year in UTC."""
    local = pd.DatetimeIndex(pd.to_datetime(profiles["time"], format="%d.%m.%Y %H:%M"))
    instant = local.tz_localize("Europe/Berlin", ambiguous="infer")
    seconds = instant.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64)
    step = (seconds - DEFAULT_START) // STEP_SECONDS % len(profiles)
    require(len(set(step)) == 366 * 96, "SimBench's profiles are not the quarter hours of 2016")
    return profiles.drop(columns="time").iloc[np.argsort(step)].reset_index(drop=True)


def simbench_net(code: str) -> Any:
    with quietly():
        simbench = import_extra("simbench", "simbench")
        require(
            code in simbench.collect_all_simbench_codes(),
            f"network.code is {code!r}, which is no SimBench code; try 1-LV-rural1--2-sw",
        )
        return simbench.get_simbench_net(code)


def simbench_feeder(net: Any, code: str) -> Feeder:
    """One customer for each connection point, with every device that SimBench puts there."""
    notes = [
        f"The network, its devices and their profiles of 2016 are SimBench's {code} (ODbL), "
        "with one customer for each connection point. Its storage schedules are not used."
    ]
    network, bus_node, *_ = convert_network(net, None, notes)
    devices = list_devices(net, bus_node, notes)
    node, owner = np.unique(devices.node, return_inverse=True)

    running = devices[devices.kind != "storage"]
    tables = [in_utc(net.profiles[name]) for name in ("load", "renewables", "powerplants")]
    profiles = pd.concat(tables, axis=1)
    wanted = running.profile.where(~running.kind.isin(LOADS), running.profile + "_pload")
    shape = profiles.columns.get_indexer(pd.Index(wanted))
    require((shape >= 0).all(), f"{code}: SimBench has no profile for some of its devices")
    if others := int(((running.kw < 0) & ~wanted.str.startswith("PV")).sum()):
        notes.append(f"{others:,} wind, biomass, hydro and other plants are counted as PV.")

    # Where a shape turns negative, a load generates and a generator draws.
    values = profiles.to_numpy(float).T
    reverses = values.min(axis=1)[shape] < -NOISE
    shapes = np.vstack([np.maximum(values, 0), np.maximum(-values, 0)])
    kw = np.concatenate([running.kw, -running.kw[reverses]])
    shape = np.concatenate([shape, shape[reverses] + len(values)])
    whose = np.concatenate([owner[running.index], owner[running.index][reverses]])
    load, pv = (
        Shaped.of(len(node), whose[side], shape[side], abs(kw[side]), shapes, STEP_SECONDS)
        for side in (kw > 0, kw < 0)
    )
    battery_kw, battery_kwh = batteries(devices, owner, len(node))
    names = network.nodes[node]
    loads = running[running.kind.isin(LOADS)]
    shape = profiles.columns.get_indexer(pd.Index(loads.profile + "_qload"))
    require((shape >= 0).all(), f"{code}: SimBench has no reactive profile for some of its loads")
    kvar = Shaped.of(
        len(node), owner[loads.index], shape, loads.kvar.to_numpy(), values, STEP_SECONDS
    )
    means = (each.weights @ each.shapes.mean(axis=1) for each in (load, kvar))
    feeder = Feeder(network, names, node, load, pv, battery_kw, battery_kwh, tuple(notes))
    return replace(feeder, power_factor=power_factors(*means), load_kvar=kvar)


@dataclass(frozen=True)
class SimBench(Scenario):
    """`network=simbench`."""

    code: str = "1-LV-rural3--2-sw"

    def load(self, horizon: Horizon, seed: int) -> Case:
        return build_case(simbench_feeder(simbench_net(self.code), self.code), self, horizon, seed)
