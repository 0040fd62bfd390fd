"""OpenDSS itself, with typed access to the object that is active in it."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from seculex_batch.errors import require
from seculex_batch.io.opendss.script import Shape


class Engine:
    def __init__(self, dss: Any) -> None:
        self.dss = dss
        self.index: dict[str, int] = {}
        """Each terminal's position, by its name."""

    def enabled(self, names: Iterable[str]) -> Iterator[tuple[str, str]]:
        """Make each enabled element the active one in turn, and give its kind and name."""
        for full in names:
            self.dss.Circuit.SetActiveElement(full)
            if self.dss.CktElement.Enabled():
                kind, name = full.split(".", 1)
                yield kind.lower(), name

    def activate(self, full: str) -> None:
        kind, name = full.split(".", 1)
        self.dss.Circuit.SetActiveClass(kind)
        self.dss.ActiveClass.Name(name)

    def values(self) -> "Values":
        """Every property of the active object, so that others may be looked up meanwhile."""
        return Values({n.lower(): self.text(n) for n in self.dss.Element.AllPropertyNames()})

    def text(self, key: str) -> str:
        return str(self.dss.Properties.Value(key)).lower()

    def stated(self) -> list[str]:
        """The properties of the active object that the script has set, in that order."""
        return [name.lower() for name in json.loads(self.dss.Element.ToJSON())]

    def terminals(self) -> np.ndarray:
        """Read from the bus names, because OpenDSS only numbers the nodes when it solves."""
        element, rows = self.dss.CktElement, []
        phases, conductors = element.NumPhases(), element.NumConductors()
        usual = [str(i + 1) if i < phases else "0" for i in range(conductors)]
        for name in element.BusNames():
            bus, *given = name.lower().split(".")
            nodes = (given + usual[len(given) :])[: len(usual)]
            rows.append([-1 if node == "0" else self.index[f"{bus}.{node}"] for node in nodes])
        return np.array(rows)

    def ports(self, is_delta: bool) -> tuple[tuple[int, int], ...]:
        """What the active device is connected between."""
        ends, phases = self.terminals()[0].tolist(), self.dss.CktElement.NumPhases()
        pairs = [(ends[i], ends[(i + 1) % len(ends) if is_delta else -1]) for i in range(phases)]
        return tuple(pair if pair[0] >= 0 else (pair[1], pair[0]) for pair in pairs)

    def at_bus(self, name: str) -> tuple[int, ...]:
        """The terminals of a bus: those that it names, or else its phases."""
        bus, *nodes = name.split(".")
        own = (f"{bus}.{node}" for node in nodes or "123")
        found = tuple(self.index[terminal] for terminal in own if terminal in self.index)
        require(bool(found) or not name, f"a control senses bus {name!r}, which does not exist")
        return found

    def shapes(self, name: str) -> tuple[Shape, Shape | None, bool]:
        """A load shape's active and reactive multipliers, and whether they are actual values."""
        shape = self.dss.LoadShape
        shape.Name(name)
        seconds = round(shape.SInterval())
        require(seconds > 0, f"loadshape.{name} has no fixed interval")
        active, reactive = np.array(shape.PMult(), float), np.array(shape.QMult(), float)
        has_own = len(reactive) == len(active) and (len(active) > 1 or reactive.any())
        return (
            Shape(active, seconds),
            Shape(reactive, seconds) if has_own else None,
            shape.UseActual(),
        )

    def curve(self, name: str, x: np.ndarray) -> np.ndarray:
        """An XY curve at these points. OpenDSS continues its first and its last stretch."""
        xs, ys = self.points(name)
        if len(xs) == 1:
            return np.full(x.shape, ys[0])
        at = (np.searchsorted(xs, x) - 1).clip(0, len(xs) - 2)
        return ys[at] + (x - xs[at]) * (ys[at + 1] - ys[at]) / (xs[at + 1] - xs[at] + 1e-300)

    def points(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        self.dss.XYCurves.Name(name)
        return np.array(self.dss.XYCurves.XArray()), np.array(self.dss.XYCurves.YArray())


class Values(dict[str, str]):
    """Properties as lower-case text."""

    def number(self, key: str) -> float:
        return float(self[key])

    def flag(self, key: str) -> bool:
        return self[key].startswith(("y", "t"))

    def items_of(self, key: str) -> list[str]:
        return listed(self[key])

    @property
    def is_delta(self) -> bool:
        return self["conn"] in ("delta", "ll")


def listed(text: str) -> list[str]:
    return text.strip("[]").replace(",", " ").split()


def numbers(text: str) -> np.ndarray:
    return np.array(listed(text), float)


def phasors(pairs: list[float]) -> np.ndarray:
    return np.array(pairs, float).view(complex)
