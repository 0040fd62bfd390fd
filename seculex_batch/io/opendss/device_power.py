"""The power of loads, generators and PV systems over time, as OpenDSS works it out."""

import math

import numpy as np

from seculex_batch.errors import require
from seculex_batch.grid.inverters import Curve
from seculex_batch.io.opendss.control_settings import InverterSettings
from seculex_batch.io.opendss.engine import Engine, Values, numbers, phasors
from seculex_batch.io.opendss.script import Device, Shape, Source


def read_device(engine: Engine, kind: str, name: str, control: InverterSettings | None) -> Device:
    values, phases = engine.values(), engine.dss.CktElement.NumPhases()
    volts = 1000 * values.number("kv") / (3**0.5 if phases > 1 and not values.is_delta else 1)
    device = Device(kind, name, engine.ports(values.is_delta), volts, kw=0.0)
    if kind == "storage":
        kw = min(values.number("kwrated") * values.number("%kwrated") / 100, values.number("kva"))
        return device._replace(kw=kw, kwh=values.number("kwhrated"))
    if kind == "pvsystem":
        return _pv(engine, device, values, control)
    solution, is_fixed = engine.dss.Solution, values["status"] == "fixed"
    factor = solution.LoadMult() if kind == "load" else solution.GenMult()
    if is_fixed or values["status"] == "exempt":
        factor = 1.0
    if kind == "load":
        factor *= _growth(engine, values["growth"])
        rating = volts * values.number("vminnorm")
        device = device._replace(v_min=rating or np.nan)
    elif values["model"] == "3":
        most_kvar = -values.number("minkvar"), values.number("maxkvar")
        device = device._replace(held_pu=values.number("vpu"), most_kvar=most_kvar)
        values["kvar"] = "0"
    kw, kvar = factor * values.number("kw"), factor * values.number("kvar")
    device = device._replace(kw=kw, kvar=kvar, is_fixed=is_fixed)
    if is_fixed or not (shape := values["yearly"] or values["daily"]):
        return device
    active, reactive, is_actual = engine.shapes(shape)
    if is_actual:  # the multipliers do not apply
        kw = kvar = 1.0
        tan = math.tan(math.acos(values.number("pf"))) if kind == "load" else 0.0
        device = device._replace(kw=1.0, kvar=tan)
    return device._replace(
        shape=active._replace(values=kw * active.values),
        kvar_shape=reactive and reactive._replace(values=kvar * reactive.values),
    )


def read_source(engine: Engine) -> Source:
    """The circuit must be solved."""
    values, shape = engine.values(), None
    pu = values.number("pu")
    if name := values["yearly"] or values["daily"]:
        shape, _, is_actual = engine.shapes(name)
        phase_kv = values.number("basekv") / (3**0.5 if values.number("phases") > 1 else 1)
        shape = shape._replace(values=shape.values * (1 / phase_kv if is_actual else pu))
        require(
            shape.values.min() > 0 and shape.values.max() < 2,
            f"loadshape.{name} takes a source's voltage outside 0 to 2 p.u.",
        )
    element = engine.dss.CktElement
    volts = phasors(element.Voltages())
    drawn = phasors(element.YPrim()).reshape(len(volts), -1, order="F") @ volts
    return Source(pu, drawn - phasors(element.Currents()), shape)


def _growth(engine: Engine, shape: str) -> float:
    if not (year := engine.dss.Solution.Year()):
        return 1.0
    if not shape:
        return float((1 + engine.dss.Solution.PctGrowth() / 100) ** (year - 1))
    engine.activate(f"growthshape.{shape}")
    years, rates = numbers(engine.text("year")), numbers(engine.text("mult"))
    return float(rates[np.searchsorted(years, np.arange(years[0], year), "right") - 1].prod())


def _pv(engine: Engine, device: Device, values: Values, control: InverterSettings | None) -> Device:
    pmpp, kva = values.number("pmpp"), values.number("kva")
    tan = math.tan(math.acos(values.number("pf")))

    def output(irradiance: np.ndarray, celsius: np.ndarray) -> np.ndarray:
        panel = pmpp * values.number("irradiance") * irradiance
        if values["p-tcurve"]:
            panel = panel * engine.curve(values["p-tcurve"], celsius)
        runs = panel >= kva * min(values.number("%cutin"), values.number("%cutout")) / 100
        if values["effcurve"]:
            panel = panel * engine.curve(values["effcurve"], panel / kva)
        kw = np.minimum(panel, pmpp * values.number("%pmpp") / 100) * runs
        return np.minimum(kw, kva / math.hypot(1, tan))

    temperature = Shape(np.array([values.number("temperature")]), 3600)
    kw = float(output(np.ones(1), temperature.values)[0])
    device = device._replace(kw=kw, kvar=kw * tan, kva=kva)
    if name := values["yearly"] or values["daily"]:
        sun = engine.shapes(name)[0]
        if warmth := values["tyearly"] or values["tdaily"]:
            engine.activate(f"tshape.{warmth}")
            seconds = round(float(engine.text("sinterval")))
            require(seconds > 0, f"tshape.{warmth} has no fixed interval")
            temperature = Shape(numbers(engine.text("temp")), seconds)
        celsius = temperature.at(sun.seconds * np.arange(len(sun.values)))
        shape = sun._replace(values=output(sun.values, celsius))
        device = device._replace(shape=shape, kw=1.0, kvar=tan)
    if control is None:
        return device
    curve = Curve(
        control.volt_var,
        control.volt_watt,
        var_of=control.var_of,
        watt_of_available=control.watt_of == "pavailablepu",
        watt_priority=values.flag("wattpriority"),
        least_output=max(values.number("%pminnovars"), values.number("%pminkvarmax"), 0)
        / 100
        * pmpp
        / kva,
        at_night=not values.flag("varfollowinverter"),
    )
    watt_kw = {"kvaratingpu": kva, "pctpmpppu": pmpp * values.number("%pmpp") / 100}
    most_kvar = values.number("kvarmaxabs"), values.number("kvarmax")
    return device._replace(
        curve=curve, watt_kw=watt_kw.get(control.watt_of, pmpp), most_kvar=most_kvar
    )
