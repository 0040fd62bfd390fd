"""Run a script in OpenDSS, and take its buses and elements out."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from seculex_batch.errors import InputError, refuse, require
from seculex_batch.io.extras import import_extra
from seculex_batch.io.notes import counted
from seculex_batch.io.opendss.control_settings import read_controls
from seculex_batch.io.opendss.device_power import read_device, read_source
from seculex_batch.io.opendss.engine import Engine, numbers, phasors
from seculex_batch.io.opendss.file_names import Scripts
from seculex_batch.io.opendss.script import TRANSFORMERS, Element, Script
from seculex_batch.io.tables.cells import require_file

_PASSIVE = ("line", *TRANSFORMERS, "reactor", "capacitor", "vsource")
_DEVICES = ("load", "pvsystem", "generator", "storage")
_OBSERVERS = ("monitor", "energymeter", "sensor")
_MODELLED = ("regcontrol", "capcontrol", "invcontrol", "expcontrol")
_LEFT_OUT = ("fuse", "relay", "recloser", "swtcontrol", "gendispatcher", "storagecontroller")
_DEFAULT_AMPERES = (400.0, 600.0)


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
        with TemporaryDirectory() as scratch:
            scripts = Scripts(path, Path(scratch))
            dss.Text.Command(f'redirect "{scripts.master}"')
        if scripts.respelt:
            notes.append(f"Found as on Windows: {counted(scripts.respelt, 'file name')}.")
        require(dss.Basic.NumCircuits() > 0, "it defines no circuit")
        bases = list(dss.Settings.VoltageBases())
        low, high = (
            own if scripts.mentions(word) or own != default else np.nan
            for word, own, default in (
                ("normvmin", dss.Settings.NormVminpu(), 0.95),
                ("normvmax", dss.Settings.NormVmaxpu(), 1.05),
            )
        )
        return _extract(Engine(dss), bases * (bases != default_bases), (low, high), notes)
    except library.DSSException as error:
        raise InputError(f"OpenDSS says: {' '.join(str(error).split())}") from error


def _extract(engine: Engine, bases: list, band: tuple[float, float], notes: list[str]) -> Script:
    dss = engine.dss
    everything = dss.Circuit.AllElementNames()
    on = {f"{kind}.{name}": kind for kind, name in engine.enabled(everything)}
    if off := [name for name in everything if name.lower() not in on]:
        notes.append(f"Disabled and left out: {counted(off, 'element')}.")

    def of(*kinds: str) -> list[str]:
        return [name for name, kind in on.items() if kind in kinds]

    if idle := of(*_LEFT_OUT):
        notes.append(
            f"Switches stay as found, and nothing is dispatched by {counted(idle, 'control')}."
        )
    known = (*_PASSIVE, *_DEVICES, *_OBSERVERS, *_MODELLED, *_LEFT_OUT)
    refuse("the circuit", [f"{name} cannot be modelled" for name in on if on[name] not in known])

    dss.Text.Command("set mode=snapshot controlmode=off")
    dss.Text.Command("makebuslist")
    terminals = np.array(dss.Circuit.AllNodeNames(), object)
    engine.index = {name: i for i, name in enumerate(terminals)}
    controls = read_controls(engine, of(*_MODELLED), on)
    devices = [
        read_device(engine, kind, name, controls.inverters.get(f"{kind}.{name}"))
        for kind, name in engine.enabled(of(*_DEVICES))
    ]
    for _ in engine.enabled(of(*_DEVICES)):
        dss.CktElement.Enabled(False)
    dss.Solution.Solve()
    require(dss.Solution.Converged(), "OpenDSS cannot solve it, even without load")
    sources = {name: read_source(engine) for _, name in engine.enabled(of("vsource"))}
    elements = {
        f"{kind}.{name}": _element(engine, kind, name)
        for kind, name in engine.enabled(of(*_PASSIVE))
    }
    for _ in engine.enabled(of("fuse")):
        if "ratedcurrent" in engine.stated() and (
            fused := elements.get(engine.text("monitoredobj"))
        ):
            own = fused.amperes[int(engine.text("monitoredterm")) - 1, : fused.phases]
            own[:] = np.fmin(own, float(engine.text("ratedcurrent")))
    volts = dict(zip(dss.Circuit.AllNodeNames(), phasors(dss.Circuit.AllBusVolts()), strict=True))

    number = {name: i for i, name in enumerate(dict.fromkeys(t.split(".")[0] for t in terminals))}
    facts = np.full((len(number), 3), np.nan)
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        place = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else (np.nan, np.nan)
        facts[number[name]] = 1000 * dss.Bus.kVBase() * bool(bases) or np.nan, *place
    return Script(
        terminals,
        bus=np.array([number[name.split(".")[0]] for name in terminals]),
        buses=np.array(list(number), object),
        base_volts=facts[:, 0],
        bases=1000 * np.array(bases, float) / 3**0.5,
        position=facts[:, 1:],
        idle=np.array([volts.get(name, 0j) for name in terminals]),
        elements=list(elements.values()),
        devices=devices,
        sources=sources,
        regulators=controls.regulators,
        banks=controls.banks,
        unmodelled=controls.unmodelled,
        band=band,
    )


def _element(engine: Engine, kind: str, name: str) -> Element:
    element = engine.dss.CktElement
    terminals, phases = engine.terminals(), element.NumPhases()
    admittance = phasors(element.YPrim()).reshape(terminals.size, -1, order="F")
    amperes, volts = np.full(terminals.shape, np.inf), np.full(len(terminals), np.nan)
    per_phase = 1000 / (3**0.5 if phases > 1 else 1)
    if kind == "line":
        amperes[:] = _line_amperes(engine)
    elif kind == "vsource":
        volts[0] = per_phase * float(engine.text("basekv"))
    elif kind in TRANSFORMERS:
        kv, kva = (numbers(engine.text(key)) for key in ("kvs", "kvas"))
        volts = per_phase * kv
        # OpenDSS's own normal rating is a tenth above the nameplate, which still holds.
        kva *= min(float(engine.text("normhkva")) / kva[0], 1.0)
        amperes[:, : phases if phases > 1 else 2] = (1000 * kva / phases / volts)[:, None]
    elif "normamps" in engine.stated():
        amperes[:] = element.NormalAmps() or np.inf
    elif kind == "reactor" and len({bus.split(".")[0] for bus in element.BusNames()}) > 1:
        amperes[:] = np.nan
    return Element(kind, name, terminals, admittance, phases, amperes, volts)


def _line_amperes(engine: Engine) -> float:
    """NaN unless the script states a rating, be it the very 400 A that OpenDSS fills in."""
    given = engine.dss.CktElement.NormalAmps(), engine.dss.CktElement.EmergAmps()
    if given[0] != _DEFAULT_AMPERES[0]:
        return given[0] if given[0] > 0 else np.nan
    stated = engine.stated()
    # A line code sets both ratings, the normal one first, whether or not it states them.
    if "linecode" in stated and stated.index("normamps") + 1 == stated.index("emergamps"):
        engine.activate(f"linecode.{engine.text('linecode')}")
        stated = engine.stated()
    return given[0] if "normamps" in stated or given != _DEFAULT_AMPERES else np.nan
