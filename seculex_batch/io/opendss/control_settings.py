"""The settings of a script's regulators, capacitor controls and inverter controls."""

import math
from typing import NamedTuple

import numpy as np

from seculex_batch.grid.inverters import Points
from seculex_batch.io.opendss.engine import Engine, Values, listed, numbers
from seculex_batch.io.opendss.script import Regulator, SwitchedBank

_ANYWHERE = -math.inf, math.inf
_FARTHEST_PU = 0.5, 1.5


class InverterSettings(NamedTuple):
    volt_var: Points
    volt_watt: Points
    var_of: str
    watt_of: str


class ControlSettings(NamedTuple):
    regulators: list[Regulator]
    banks: list[SwitchedBank]
    inverters: dict[str, InverterSettings]
    """By the device's `kind.name`."""
    unmodelled: list[str]


def read_controls(engine: Engine, names: list[str], enabled: dict[str, str]) -> ControlSettings:
    found = ControlSettings([], [], {}, [])
    for kind, name in engine.enabled(names):
        values = engine.values()
        if cause := _unmodelled(kind, values):
            found.unmodelled.append(f"{kind}.{name} {cause}")
        elif kind == "regcontrol":
            owners = (f"{each}.{values['transformer']}" for each in ("transformer", "autotrans"))
            if element := next((owner for owner in owners if owner in enabled), None):
                found.regulators.extend(_regulator(engine, name, element, values))
        elif kind == "capcontrol":
            if f"capacitor.{values['capacitor']}" in enabled and values["element"] in enabled:
                found.banks.append(_bank(engine, name, values))
        else:
            members = values.items_of("derlist") or [n for n in enabled if enabled[n] == "pvsystem"]
            for member in members:
                found.inverters[member] = _inverter(engine, values, found.inverters.get(member))
    return found


def _unmodelled(kind: str, values: Values) -> str | None:
    if kind == "expcontrol":
        return "follows a moving average of the voltage"
    if kind == "regcontrol":
        if values.number("ldc_z") or values.number("rev_z"):
            return "compensates by the current's magnitude"
        same = all(values[key] == values[f"rev{key}"] for key in ("r", "x"))
        if (values.flag("reversible") and not values.flag("cogen")) or (
            values.flag("cogen") and not same
        ):
            return "changes what it regulates when the power reverses"
    if kind == "invcontrol":
        if (mode := values["combimode"] or values["mode"]) not in ("voltvar", "voltwatt", "vv_vw"):
            return f"is in mode {mode}"
        own = values["voltage_curvex_ref"] == "rated" and values["monvoltagecalc"] == "avg"
        if not own or values["monbus"] or values.number("hysteresis_offset"):
            return "does not follow the present mean voltage at its own terminals"
    return None


def _regulator(engine: Engine, name: str, element: str, values: Values) -> list[Regulator]:
    """None at all if it may not move."""
    sensed, tapped = (int(values[key]) - 1 for key in ("winding", "tapwinding"))
    engine.activate(element)
    is_delta = listed(engine.text("conns"))[sensed] == "delta"
    engine.dss.Text.Command(f"edit {element} wdg={tapped + 1}")
    tap, least, most, steps = (
        float(engine.text(k)) for k in ("tap", "mintap", "maxtap", "numtaps")
    )
    ratio = values.number("remoteptratio" if values["bus"] else "ptratio")
    modes = ("", "rev") if values.flag("cogen") else ("",)
    edges = [
        ratio * (values.number(f"{mode}vreg") + side * values.number(f"{mode}band"))
        for mode in modes
        for side in (-0.5, 0.5)
    ]
    drop = complex(values.number("r"), values.number("x")) * ratio / values.number("ctprim")
    regulator = Regulator(
        name,
        element,
        sensed,
        tapped,
        travel=(min(least / tap, 1.0), max(most / tap, 1.0)),
        step=(most - least) / max(steps, 1) / tap,
        band=(min(edges), max(edges)),
        phase=values["ptphase"],
        is_delta=is_delta,
        drop_ohm=0j if values["bus"] else drop,
        remote=engine.at_bus(values["bus"]),
        v_limit=values.number("vlimit") * values.number("ptratio") or math.inf,
    )
    return [regulator] if values.number("maxtapchange") else []


def _bank(engine: Engine, name: str, values: Values) -> SwitchedBank:
    capacitor, ratio = f"capacitor.{values['capacitor']}", values.number("ptratio")
    engine.dss.Circuit.SetActiveElement(capacitor)
    is_delta, phases = engine.text("conn") == "delta", engine.dss.CktElement.NumPhases()
    kvar, ends = numbers(engine.text("kvar")), engine.terminals()
    ports = (
        engine.ports(is_delta) if is_delta else tuple(zip(*ends[:, :phases].tolist(), strict=True))
    )
    volts = 1000 * float(engine.text("kv")) / (3**0.5 if phases > 1 and not is_delta else 1)
    on, off = values.number("onsetting"), values.number("offsetting")
    band = {"voltage": (ratio * on, ratio * off), "kvar": (off, on)}.get(values["type"], _ANYWHERE)
    override = ratio * values.number("vmin"), ratio * values.number("vmax")
    overrides = values.flag("voltoverride") and values["type"] != "voltage"
    if np.ptp(kvar):  # unequal steps may be found in any state
        band, overrides = _ANYWHERE, False
    return SwitchedBank(
        name,
        capacitor,
        ports,
        siemens=float(1000 * kvar.sum() / phases / volts**2),
        found=float(kvar @ numbers(engine.text("states")) / kvar.sum()),
        step=float(kvar.max() / kvar.sum()),
        element=values["element"],
        end=int(values["terminal"]) - 1,
        senses_kvar=values["type"] == "kvar",
        band=(min(band), max(band)),
        phase=values["ptphase"],
        is_delta=is_delta,
        override=override if overrides else _ANYWHERE,
        override_at=engine.at_bus(values["vbus"]),
    )


def _inverter(engine: Engine, values: Values, earlier: InverterSettings | None) -> InverterSettings:
    """One control may bring the Volt-VAr curve, and another the Volt-Watt curve."""

    def points(key: str) -> Points:
        voltages = np.union1d(engine.points(values[key])[0], _FARTHEST_PU)
        shares = engine.curve(values[key], voltages)
        return tuple(zip(voltages.tolist(), shares.tolist(), strict=True))

    mode, own = values["combimode"] or values["mode"], earlier or InverterSettings((), (), "", "")
    if mode != "voltwatt" and values["vvc_curve1"]:
        var_of = "spare" if values["refreactivepower"] == "varaval" else "rating"
        own = own._replace(volt_var=points("vvc_curve1"), var_of=var_of)
    if mode != "voltvar" and values["voltwatt_curve"]:
        own = own._replace(volt_watt=points("voltwatt_curve"), watt_of=values["voltwattyaxis"])
    return own
