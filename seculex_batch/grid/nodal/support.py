"""What inverters add to their customers' power, at a given voltage.

An envelope bounds only the net power, which leaves open how hard an inverter is working. So each
has a *weak* response, which must be there, and a *strong* one, which may be.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Complex, Float

from seculex_batch.grid.conditions import Usage
from seculex_batch.grid.inverters import Curve, Inverter, Points

_ONSET = 0.005  # of the kVA: the output over which reactive power sets in

ByInverter = Float[np.ndarray, " inverter #lane"]


class Support:
    def __init__(self, inverters: Sequence[Inverter], passive: np.ndarray, controls: bool) -> None:
        """Without `controls`, only fixed power factors remain."""
        if not controls:
            inverters = [each._replace(curve=Curve()) for each in inverters]
        own = [each for each in inverters if each.acts(controls)]

        def column(values: Sequence[float]) -> np.ndarray:
            return np.array(values, float).reshape(-1, 1)

        self.customer = np.array([each.customer for each in own], np.int64)
        self.passive = passive[self.customer, None]
        self.kva, self.watt_kw = column([e.kva for e in own]), column([e.watt_kw for e in own])
        self.absorbed, self.supplied = (column([e.most_kvar[i] for e in own]) for i in (0, 1))
        self.kvar_per_kw = column([0.0 if e.curve.volt_var else e.kvar_per_kw for e in own])
        self.voltage_ratio = column([each.voltage_ratio for each in own])
        self.beside_kw = column([each.other_kw + each.battery_kw for each in own])
        self.pv_share = column([1 / (1 + e.other_kw / max(e.peak_kw, 1e-9)) for e in own])
        self.onset_kw = self.kva * column([each.curve.least_output for each in own])
        members: dict[Curve, list[int]] = {}
        for position, each in enumerate(own):
            members.setdefault(each.curve, []).append(position)
        self._curves = [(curve, np.array(at)) for curve, at in members.items()]

    def __len__(self) -> int:
        return len(self.customer)

    def output(self, kw: ByInverter, usage: Usage) -> tuple[ByInverter, ByInverter, np.ndarray]:
        """The least and the most that each generates at this net power, and if that is known."""
        pv, known = usage.pv_kw[self.customer], self.passive | usage.metered
        running = self.pv_share * np.clip(usage.load_kw[self.customer] - kw, 0, pv)
        least = np.where(known, running, (-kw - self.beside_kw).clip(min=0))
        most = np.where(known, running, np.maximum(least, self.pv_share * pv))
        return np.minimum(least, self.kva), np.minimum(most, self.kva), known

    def __call__(
        self,
        output: tuple[ByInverter, ByInverter, np.ndarray],
        voltage: ByInverter,
        strong: Bool[np.ndarray, " inverter #lane"],
    ) -> Complex[np.ndarray, "inverter lane"]:
        """The kW that each holds back, and the kvar that it absorbs."""
        least, most, known = output
        added = np.empty(np.broadcast_shapes(least.shape, voltage.shape, strong.shape), complex)
        for curve, at in self._curves:
            pu, kva, wanted = voltage[at] * self.voltage_ratio[at], self.kva[at], least[at]
            kw, highest = wanted, most[at]
            if curve.volt_watt:
                share = _share(curve.volt_watt, pu).clip(0, 1)
                kw, highest = (
                    np.minimum(a, share * (a if curve.watt_of_available else self.watt_kw[at]))
                    for a in (kw, highest)
                )
            kvar = self.kvar_per_kw[at] * np.where(strong[at], highest, kw)
            if curve.volt_var:
                share = _share(curve.volt_var, pu)
                rating = np.where(share > 0, self.supplied[at], self.absorbed[at])
                weakest, strongest = {
                    "rating": (rating, rating),
                    "spare": (_spare(kva, highest), _spare(kva, kw)),
                    "output": (kw, np.maximum(highest, ~known[at] * kva)),
                }[curve.var_of]
                weakest = weakest * ((wanted - self.onset_kw[at]) / (_ONSET * kva)).clip(0, 1)
                strongest = strongest * (curve.at_night | ~known[at] | (wanted > 0))
                kvar = np.clip(share * np.where(strong[at], strongest, weakest), -rating, rating)
                if curve.watt_priority:
                    kvar = np.clip(kvar, -_spare(kva, kw), _spare(kva, kw))
                else:
                    kw = np.minimum(kw, _spare(kva, kvar))
            added[at] = wanted - kw - 1j * kvar
        return added


def _spare(kva: np.ndarray, used: np.ndarray) -> np.ndarray:
    return np.sqrt((kva**2 - used**2).clip(min=0))


def _share(points: Points, pu: np.ndarray) -> np.ndarray:
    voltages, shares = np.array(points).T
    return np.interp(pu, voltages, shares)
