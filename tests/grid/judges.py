"""pandapower and OpenDSS, asked how much of each limit some powers use."""

from pathlib import Path

import numpy as np
import pytest

from seculex_batch.io.pandapower.conversion import convert_network
from seculex_batch.io.pandapower_source import quietly

OWN = ("street", "ring")
PUBLIC = {"ieee_eu_lv": "Master.dss", "nando_lv28": "Master.txt"}
FEEDERS = (*OWN, *PUBLIC)


def shared(path):
    if not (found := Path(__file__).parents[3] / "shared" / path).exists():
        pytest.skip(f"../shared/{path} is absent")
    return found


def master_file(feeder):
    if feeder in OWN:
        return Path(__file__).parents[1] / "fixtures" / f"{feeder}.dss"
    return shared(f"data/{feeder}/{PUBLIC[feeder]}")


class Judge:
    def used(self, kva, v_min=0.9, v_max=1.1):
        """For each column of powers, the largest share used of a rating or of a voltage's room."""
        idle, shares = self.solve(0 * kva[:, 0])[0], []
        for column in kva.T:
            voltage, loading = self.solve(column)
            room = np.where(voltage > idle, v_max, v_min) - idle
            shares.append(max(((voltage - idle) / room).max(), loading.max()))
        return np.array(shares)


class Pandapower(Judge):
    """The net with only these customers on it."""

    def __init__(self, net, node):
        self.library, self.net, self.recycle = pytest.importorskip("pandapower"), net, None
        self.bus_node = convert_network(net, None, [])[1]
        for kind in ("load", "sgen", "storage"):
            net[kind] = net[kind].iloc[:0]
        buses = [net.bus.index[np.argmax(self.bus_node == at)] for at in node]
        with quietly():
            self.library.create_loads(net, buses, 0.0)

    def solve(self, kva):
        net = self.net
        net.load["p_mw"], net.load["q_mvar"] = kva.real / 1000, kva.imag / 1000
        with quietly():
            self.library.runpp(net, numba=False, tolerance_mva=1e-10, recycle=self.recycle)
        self.recycle = {"bus_pq": True, "trafo": False, "gen": False}
        loading = np.concatenate([net.res_line.loading_percent, net.res_trafo.loading_percent])
        return net.res_bus.vm_pu.to_numpy().copy(), np.nan_to_num(loading) / 100


class OpenDss(Judge):
    """The script with its loads at constant power, and nothing else that draws or feeds."""

    def __init__(self, path, names, base_volts):
        library = pytest.importorskip("opendssdirect")
        library.Basic.AllowChangeDir(False)
        self.dss, self.names, self.base_volts = library.NewContext(), names, np.array(base_volts)
        self.dss.Text.Commands(
            f'redirect "{path}"\n'
            "batchedit pvsystem..* enabled=no\n"
            "batchedit load..* model=1 vminpu=0.3 vlowpu=0.2 vmaxpu=2\n"
            "set mode=snapshot controlmode=off tolerance=1e-10 maxiterations=200\n"
            "solve"
        )
        self.amperes = np.concatenate([self._ratings(n) for n in self.dss.PDElements.AllNames()])

    def _ratings(self, name):
        self.dss.Circuit.SetActiveElement(name)
        element, windings = self.dss.CktElement, self.dss.Transformers
        amperes = np.full((element.NumTerminals(), element.NumConductors()), np.inf)
        kind, name = name.split(".")
        if kind == "Line":
            amperes[:] = element.NormalAmps()
        elif kind == "Transformer":
            windings.Name(name)
            for i, row in enumerate(amperes):
                windings.Wdg(i + 1)
                phases = element.NumPhases()
                row[:phases] = windings.kVA() / windings.kV() / phases**0.5
        return amperes.ravel()

    def solve(self, kva):
        dss = self.dss
        for name, power in zip(self.names, kva, strict=True):
            dss.Loads.Name(name)
            dss.Loads.kW(power.real)
            dss.Loads.kvar(power.imag)
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        self.volts = volts = np.array(dss.Circuit.AllBusVMag())
        base = self.base_volts[np.abs(volts[:, None] / self.base_volts - 1).argmin(axis=1)]
        return volts / base, np.array(dss.PDElements.AllCurrentsMagAng())[::2] / self.amperes
