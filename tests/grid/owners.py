"""A study's envelopes, judged in the tool that the network came in, with its controls on."""

import copy
from typing import NamedTuple

import numpy as np
import pytest

from seculex_batch.grid.limits import Envelopes
from seculex_batch.io.pandapower.devices import GENERATORS, LOADS
from seculex_batch.io.pandapower.elements import labels
from seculex_batch.io.pandapower_source import quietly
from seculex_batch.study.block import compute_block
from seculex_batch.study.config.compose import compose_config
from seculex_batch.study.execution.stopwatch import Stopwatch
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.plan import prepare

NOON = ("horizon.start=2016-06-21T12:00", "horizon.hours=1")


def studied(*overrides):
    """The study, and what it would store."""
    study = prepare(compose_config(overrides), overrides)[0]
    return study, compute_block(study, range(len(study.case.time)), Stopwatch())


class Powers(NamedTuple):
    """By customer and point. `pv` is the part of the net power that comes from an inverter."""

    kw: np.ndarray
    kvar: np.ndarray
    pv: np.ndarray


def trial_powers(study, values, product=0, nearest=12, random=8):
    """Everyone at each limit, the nearest limits' own corners, and random points."""
    inputs = BlockInputs.of(study, range(product, product + 1))
    box = Envelopes(values["lower"][:, [product]], values["upper"][:, [product]])
    grid, customers, demand = inputs.grid.box or inputs.grid, study.case.customers, inputs.demand
    room = np.where(grid.limits.node < 0, 1.0, 0.1)
    rows = np.argsort(-grid.excess(box)[:, 0] / room)[: 5 * nearest]
    slopes = grid.limits.signed().rows(rows).toarray()
    # Whom a limit does not feel still sags the voltage, so they go with the others.
    leaning = np.where(slopes == 0, slopes.sum(axis=1, keepdims=True), slopes) > 0
    corners = leaning[np.sort(np.unique(leaning, axis=0, return_index=True)[1])[:nearest]].T
    corners = np.hstack([corners, np.tile([0.0, 1.0], (len(customers), 1))])
    rng = np.random.default_rng(product)
    inside = rng.random((len(customers), random)) ** np.exp(rng.uniform(-3, 3, random))
    inside[:, ::2] = inside[:, ::2].round()
    kw = box.lower + np.hstack([corners, corners, inside]) * (box.upper - box.lower)
    drawn = np.hstack([1 + 0 * corners, 0 * corners, rng.random(inside.shape)])

    passive, tan = customers.passive[:, None], customers.kvar_per_kw[:, None]
    kvar = tan * np.where(passive, demand.load_kw, drawn * kw.clip(min=0))
    if study.case.load_kvar is not None:
        kvar = kvar + study.case.load_kvar.block(inputs.products)
    pv = np.where(passive, demand.load_kw - kw, -kw).clip(min=0)
    return Powers(kw, kvar, np.minimum(pv, np.where(passive, demand.pv_kw, np.inf)))


class Owner:
    band = 0.9, 1.1

    def used(self, powers):
        """The largest share, at any point, of a rating or of the room that a voltage has."""
        nothing = [0 * values[:, 0] for values in powers]
        idle, shares = self.solve(*nothing, self.starts[0])[0], []
        low, high = self.band
        for point in zip(*(values.T for values in powers), strict=True):
            for start in self.starts:
                voltage, loading = self.solve(*point, start)
                slack = np.stack([voltage - low, high - voltage])
                room = np.stack([idle - low, high - idle]).clip(min=0.01)
                shares.append((np.nanmax(1 - slack / room), np.nanmax(loading)))
        self.shares = np.array(shares)
        return self.shares.max()


class OpenDssOwner(Owner):
    """The script at constant power. Its controls start from either end of their travel."""

    def __init__(self, path, customers, delta=False, bases_kv=()):
        """With `delta`, buses of three phases are judged between them."""
        library = pytest.importorskip("opendssdirect")
        library.Basic.AllowChangeDir(False)
        library.Basic.AllowEditor(False)
        self.dss = dss = library.NewContext()
        dss.Text.Commands(
            f'redirect "{path}"\n'
            "batchedit load..* model=1 vminpu=0.3 vlowpu=0.2 vmaxpu=2 status=fixed\n"
            "batchedit pvsystem..* vminpu=0.3 vmaxpu=2 %cutin=0 %cutout=0\n"
            "batchedit invcontrol..* varchangetolerance=1e-4 voltagechangetolerance=1e-6\n"
            "batchedit invcontrol..* activepchangetolerance=1e-4\n"
            "batchedit invcontrol..* deltaq_factor=0.3 deltap_factor=0.3\n"
            "set mode=snapshot controlmode=static loadmult=1 tolerance=1e-8 maxiterations=200\n"
            "set maxcontroliter=1000\nsolve"
        )
        if bases_kv:
            dss.Text.Commands(f"set voltagebases={list(bases_kv)}\ncalcvoltagebases\nsolve")
        self.names, self.inverters = customers.names, {}
        own = {self._buses(f"load.{name}"): i for i, name in reversed([*enumerate(self.names)])}
        for name in dss.PVsystems.AllNames() if dss.PVsystems.Count() else []:
            self.inverters[name] = own[self._buses(f"pvsystem.{name}")]
        self.amperes = np.concatenate([self._ratings(n) for n in dss.PDElements.AllNames()])
        self.taps = [(c.Transformer(), c.TapWinding()) for c in dss.RegControls]
        self.banks = [control.Capacitor() for control in dss.CapControls]
        self.starts = (0, 1) if self.taps or self.banks else (0,)
        self._watch(delta)

    def _buses(self, name):
        self.dss.Circuit.SetActiveElement(name)
        return self.dss.CktElement.BusNames()[0].split(".")[0], self.dss.CktElement.NodeOrder()[0]

    def _volts(self):
        return np.append(np.array(self.dss.Circuit.AllBusVolts()).view(complex), 0)

    def _watch(self, delta):
        dss, volts, pairs = self.dss, np.abs(self._volts()), []
        index = {name: i for i, name in enumerate(dss.Circuit.AllNodeNames())}
        dss.Vsources.First()
        source = dss.CktElement.BusNames()[0].split(".")[0]
        for bus in set(dss.Circuit.AllBusNames()) - {source}:
            dss.Circuit.SetActiveBus(bus)
            base, nodes = 1000 * dss.Bus.kVBase(), [index.get(f"{bus}.{n}") for n in "123"]
            live = [at for at in nodes if at is not None and volts[at] > 0.5 * base]
            if delta and len(live) == 3:
                pairs += [(live[i], live[i - 1], base * 3**0.5) for i in range(3)]
            else:
                pairs += [(at, index.get(f"{bus}.4", -1), base) for at in live]
        *ends, self.base = np.array(pairs).T
        self.ends = np.array(ends, int)

    def _ratings(self, name):
        self.dss.Circuit.SetActiveElement(name)
        element, windings = self.dss.CktElement, self.dss.Transformers
        amperes = np.full((element.NumTerminals(), element.NumConductors()), np.inf)
        kind, name = name.split(".")
        if kind == "Line":
            amperes[:] = element.NormalAmps() or np.inf
        elif kind == "Transformer":
            windings.Name(name)
            for i, row in enumerate(amperes):
                windings.Wdg(i + 1)
                phases = element.NumPhases()
                row[:phases] = windings.kVA() / windings.kV() / phases**0.5
        return amperes.ravel()

    def solve(self, kw, kvar, pv, start):
        dss, kw = self.dss, kw.copy()
        for name, owner in self.inverters.items():
            dss.PVsystems.Name(name)
            output = min(pv[owner], dss.PVsystems.kVARated())
            dss.PVsystems.Irradiance(output / dss.PVsystems.Pmpp())
            kw[owner] += output
        for name, active, reactive in zip(self.names, kw, kvar, strict=True):
            dss.Loads.Name(name)
            dss.Loads.kW(active)
            dss.Loads.kvar(reactive)
        for name, winding in self.taps:
            dss.Transformers.Name(name)
            dss.Transformers.Wdg(winding)
            ends = dss.Transformers.MinTap(), dss.Transformers.MaxTap()
            dss.Transformers.Tap(1 + (ends[start] - 1) / 2)
        for name in self.banks:
            dss.Text.Command(f"edit capacitor.{name} states=[{start}]")
            dss.Capacitors.Name(name)
            (dss.CktElement.Open, dss.CktElement.Close)[start](1, 0)  # which its control reads
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        voltage = np.abs(np.subtract(*self._volts()[self.ends])) / self.base
        return voltage, np.array(dss.PDElements.AllCurrentsMagAng())[::2] / self.amperes


class PandapowerOwner(Owner):
    """The net with a load for each customer, on the bus and the phases of its first device."""

    def __init__(self, net, customers, three_phase=False):
        self.library, self.three_phase = pytest.importorskip("pandapower"), three_phase
        self.net = net = copy.deepcopy(net)
        found = {}
        for kind in (*LOADS, *GENERATORS, "storage"):
            for name, (_, row) in zip(labels(net[kind], kind), net[kind].iterrows(), strict=True):
                share = np.abs([row.get(f"p_{phase}_mw", 1.0) for phase in "abc"])
                share += not share.any()
                found.setdefault(name, []).append((row.bus, share / share.sum()))
            net[kind] = net[kind].assign(p_mw=0.0) if kind == "gen" else net[kind].iloc[:0]
        buses, shares = zip(
            *(found[name.split(" #")[0]].pop(0) for name in customers.names), strict=True
        )
        self.phases = np.array(shares)
        self.fixed = np.zeros(len(customers))
        for inverter in customers.inverters:
            self.fixed[inverter.customer] = inverter.kvar_per_kw
        with quietly():
            for bus in buses if three_phase else ():
                self.library.create_asymmetric_load(net, bus)
            if not three_phase:
                self.library.create_loads(net, buses, 0.0)
        self.tapped = [c.element_index for c in net.controller.object if hasattr(c, "side")]
        self.starts = ("tap_min", "tap_max") if self.tapped else (None,)
        stated = (net.bus.get(key, np.nan + net.bus.vn_kv) for key in ("min_vm_pu", "max_vm_pu"))
        self.band = [
            np.tile(np.where((a > 0) & (a < 2), a, usual), 3 if three_phase else 1)
            for a, usual in zip(stated, self.band, strict=True)
        ]

    def solve(self, kw, kvar, pv, start):
        net, mva = self.net, (kw + 1j * (kvar - self.fixed * pv)) / 1000
        for index in self.tapped:
            net.trafo.loc[index, "tap_pos"] = net.trafo.loc[index, start] // 2
        with quietly():
            if self.three_phase:
                for phase, own in zip("abc", self.phases.T * mva, strict=True):
                    net.asymmetric_load[f"p_{phase}_mw"] = own.real
                    net.asymmetric_load[f"q_{phase}_mvar"] = own.imag
                self.library.runpp_3ph(net, numba=False, tolerance_mva=1e-9, max_iteration=60)
                voltage = net.res_bus_3ph[[f"vm_{phase}_pu" for phase in "abc"]].to_numpy().T
                tables = net.res_line_3ph, net.res_trafo_3ph
            else:
                net.load["p_mw"], net.load["q_mvar"] = mva.real, mva.imag
                options = {"run_control": len(net.controller) > 0, "enforce_q_lims": True}
                self.library.runpp(net, numba=False, tolerance_mva=1e-9, **options)
                voltage = net.res_bus.vm_pu.to_numpy()
                tables = net.res_line, net.res_trafo, net.res_trafo3w
        voltage = np.where(net.bus.index.isin(net.ext_grid.bus), np.nan, voltage)
        return voltage.ravel(), np.concatenate([each.loading_percent for each in tables]) / 100
