"""What OpenDSS makes of a script, as plain arrays. Nothing else calls OpenDSS."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int, Shaped

from seculex_batch.errors import InputError, refuse, require
from seculex_batch.io.extras import import_extra
from seculex_batch.io.notes import counted
from seculex_batch.io.tables.cells import require_file

_PASSIVE = ("line", "transformer", "autotrans", "reactor", "capacitor", "vsource")
_DEVICES = ("load", "pvsystem", "generator", "storage")
_OBSERVERS = ("monitor", "energymeter", "sensor")
_CONTROLS = ("fuse", "relay", "recloser", "gendispatcher", "storagecontroller")
_DEFAULT_AMPERES = (400.0, 600.0)


class Element(NamedTuple):
    """A line, transformer, source or shunt. A terminal is a conductor of a bus; −1 is ground."""

    kind: str
    name: str
    terminals: Int[np.ndarray, "end conductor"]
    admittance: Complex[np.ndarray, "end*conductor end*conductor"]
    amperes: Float[np.ndarray, "end conductor"]
    """The ratings: infinite without one, NaN where OpenDSS filled in its default."""
    volts: Float[np.ndarray, " end"]
    """Rated phase voltage; NaN if the element has none."""


class Shape(NamedTuple):
    kw: Float[np.ndarray, " step"]
    seconds: int


class Device(NamedTuple):
    kind: str
    name: str
    ports: tuple[tuple[int, int], ...]
    """The pairs of terminals that it is connected between. The ground comes second."""
    volts: float
    """Rated, across a port."""
    kw: float
    kwh: float
    shape: Shape | None


@dataclass(frozen=True)
class Script:
    terminals: Shaped[np.ndarray, " terminal"]
    bus: Int[np.ndarray, " terminal"]
    buses: Shaped[np.ndarray, " bus"]
    base_volts: Float[np.ndarray, " bus"]
    """Phase voltage; NaN if the script sets no bases."""
    position: Float[np.ndarray, "bus 2"]
    idle: Complex[np.ndarray, " terminal"]
    """The volts with every device switched off."""
    elements: list[Element]
    devices: list[Device]
    source_pu: dict[str, float]


def read_script(path: Path, notes: list[str]) -> Script:
    """Run a script in an engine of its own, which may not start other programs."""
    library = import_extra("opendssdirect", "opendss")
    require_file(path)
    require('"' not in str(path), f"{path}: OpenDSS cannot open a path with a quotation mark")
    library.Basic.AllowChangeDir(False)
    dss = library.NewContext()
    dss.Basic.AllowEditor(False)
    dss.Basic.AllowForms(False)
    dss.Basic.AllowDOScmd(False)
    dss.Text.Command("new circuit.empty")
    default_bases = list(dss.Settings.VoltageBases())
    dss.Text.Command("clear")
    try:
        dss.Text.Command(f'redirect "{path.resolve()}"')
        require(dss.Basic.NumCircuits() > 0, "it defines no circuit")
        return _extract(dss, list(dss.Settings.VoltageBases()) != default_bases, notes)
    except library.DSSException as error:
        raise InputError(f"OpenDSS says: {' '.join(str(error).split())}") from error


def _enabled(dss: Any, names: list[str]) -> Iterator[tuple[str, str]]:
    """Make each enabled element the active one in turn."""
    for full in names:
        dss.Circuit.SetActiveElement(full)
        if dss.CktElement.Enabled():
            kind, name = full.split(".", 1)
            yield kind.lower(), name


def _extract(dss: Any, has_bases: bool, notes: list[str]) -> Script:
    everything = dss.Circuit.AllElementNames()
    on = {f"{kind}.{name}": kind for kind, name in _enabled(dss, everything)}
    if off := [name for name in everything if name.lower() not in on]:
        notes.append(f"Disabled and left out: {counted(off, 'element')}.")
    controls = [name for name, kind in on.items() if kind.endswith("control") or kind in _CONTROLS]
    if controls:
        notes.append(f"Ignored, with taps and switches as found: {counted(controls, 'control')}.")
    known = {*controls, *(name for name in on if on[name] in _PASSIVE + _DEVICES + _OBSERVERS)}
    refuse("the circuit", [f"{name} cannot be modelled" for name in on if name not in known])

    dss.Text.Command("set mode=snapshot controlmode=off")
    dss.Text.Command("makebuslist")
    terminals = np.array(dss.Circuit.AllNodeNames(), object)
    index = {name: i for i, name in enumerate(terminals)}
    connected = [name for name in on if on[name] in _DEVICES]
    devices = [_device(dss, kind, name, index) for kind, name in _enabled(dss, connected)]
    for _ in _enabled(dss, connected):
        dss.CktElement.Enabled(False)
    dss.Solution.Solve()
    require(dss.Solution.Converged(), "OpenDSS cannot solve it, even without load")
    passive = [name for name in on if on[name] in _PASSIVE]
    elements = [_element(dss, kind, name, index) for kind, name in _enabled(dss, passive)]
    volts = dict(zip(dss.Circuit.AllNodeNames(), _complex(dss.Circuit.AllBusVolts()), strict=True))

    number = {name: i for i, name in enumerate(dict.fromkeys(t.split(".")[0] for t in terminals))}
    facts = np.full((len(number), 3), np.nan)
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        place = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else (np.nan, np.nan)
        facts[number[name]] = 1000 * dss.Bus.kVBase() or np.nan, *place
    if not has_bases:
        facts[:, 0] = np.nan
    return Script(
        terminals,
        bus=np.array([number[name.split(".")[0]] for name in terminals]),
        buses=np.array(list(number), object),
        base_volts=facts[:, 0],
        position=facts[:, 1:],
        idle=np.array([volts.get(name, 0j) for name in terminals]),
        elements=elements,
        devices=devices,
        source_pu={source.Name(): source.PU() for source in dss.Vsources},
    )


def _complex(pairs: list[float]) -> np.ndarray:
    return np.array(pairs, float).view(complex)


def _terminals(dss: Any, index: dict[str, int]) -> np.ndarray:
    """Read from the bus names, because OpenDSS only numbers the nodes when it solves."""
    element, rows = dss.CktElement, []
    for name in element.BusNames():
        bus, *given = name.lower().split(".")
        usual = [
            str(i + 1) if i < element.NumPhases() else "0" for i in range(element.NumConductors())
        ]
        nodes = (given + usual[len(given) :])[: len(usual)]
        rows.append([-1 if node == "0" else index[f"{bus}.{node}"] for node in nodes])
    return np.array(rows)


def _element(dss: Any, kind: str, name: str, index: dict[str, int]) -> Element:
    terminals, phases = _terminals(dss, index), dss.CktElement.NumPhases()
    admittance = _complex(dss.CktElement.YPrim()).reshape(terminals.size, -1, order="F")
    amperes, volts = np.full(terminals.shape, np.inf), np.full(len(terminals), np.nan)
    per_phase = 1000 / (3**0.5 if phases > 1 else 1)
    if kind == "line":
        given = dss.CktElement.NormalAmps(), dss.CktElement.EmergAmps()
        amperes[:] = np.nan if given == _DEFAULT_AMPERES or given[0] <= 0 else given[0]
    elif kind == "vsource":
        volts[0] = per_phase * float(dss.Properties.Value("basekv"))
    elif kind in ("transformer", "autotrans"):
        kv, kva = (np.array(_numbers(dss.Properties.Value(key))) for key in ("kvs", "kvas"))
        volts = per_phase * kv
        amperes[:, :phases] = (1000 * kva / phases / volts)[:, None]
    return Element(kind, name, terminals, admittance, amperes, volts)


def _numbers(text: str) -> list[float]:
    return [float(number) for number in text.strip("[]").replace(",", " ").split()]


def _device(dss: Any, kind: str, name: str, index: dict[str, int]) -> Device:
    value, phases = dss.Properties.Value, dss.CktElement.NumPhases()
    ends, delta = _terminals(dss, index)[0].tolist(), value("conn").lower() in ("delta", "ll")
    pairs = [(ends[i], ends[(i + 1) % len(ends) if delta else -1]) for i in range(phases)]
    ports = tuple(pair if pair[0] >= 0 else (pair[1], pair[0]) for pair in pairs)
    volts = 1000 * float(value("kv")) / (3**0.5 if phases > 1 and not delta else 1)
    kwh, shape = 0.0, value("yearly") or value("daily")
    if kind == "pvsystem":
        kw = float(value("pmpp")) * float(value("irradiance"))
    elif kind == "storage":
        kw, kwh, shape = float(value("kwrated")), float(value("kwhrated")), ""
    else:
        kw = float(value("kw")) * (dss.Solution.LoadMult() if kind == "load" else 1)
    most = float(value("kva")) if kind == "pvsystem" else np.inf
    if not shape or (kind == "load" and value("status").lower() == "fixed"):
        return Device(kind, name, ports, volts, min(kw, most), kwh, None)
    dss.LoadShape.Name(shape)
    seconds = round(dss.LoadShape.SInterval())
    require(seconds > 0, f"loadshape.{shape} has no fixed interval")
    power = np.array(dss.LoadShape.PMult()) * (1 if dss.LoadShape.UseActual() else kw)
    return Device(
        kind, name, ports, volts, min(kw, most), kwh, Shape(power.clip(max=most), seconds)
    )
