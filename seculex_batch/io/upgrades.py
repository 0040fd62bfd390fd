"""Reinforce named lines and transformers, at a yearly cost."""

import difflib
import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seculex_batch.errors import refuse, require
from seculex_batch.grid.network import Network
from seculex_batch.io.case import Case
from seculex_batch.io.notes import some
from seculex_batch.io.tables.spelling import locate
from seculex_batch.io.tables.table import Table
from seculex_batch.io.tables.table_settings import TableSettings

_SIZES, _COSTS = ("factor", "limit_kw"), ("yearly_cost", "yearly_cost_per_kw")
UPGRADE_COLUMNS = ("option", "line", *_SIZES, *_COSTS)
_NONE = "none"


class Upgrade(NamedTuple):
    """Of one branch."""

    line: str
    factor: float
    """Its admittance is multiplied by this."""
    old_kw: float
    new_kw: float
    yearly_cost_eur: float

    @property
    def in_words(self) -> str:
        rating = f" from {self.old_kw:,.6g} to {self.new_kw:,.6g} kW" * math.isfinite(self.old_kw)
        impedance = f"divided by {self.factor:g}" if self.factor != 1 else "as before"
        return (
            f"{self.line} is upgraded{rating}, with its impedance {impedance}, for "
            f"{self.yearly_cost_eur:,.2f} € a year (upgrade)."
        )


@dataclass(frozen=True)
class Upgrades:
    """The `upgrade` keys."""

    line: Any = None
    """A name, or a list of them."""
    factor: float | None = None
    limit_kw: float | None = None
    yearly_cost: float | None = None
    yearly_cost_per_kw: float | None = None
    table: str | None = None
    option: str | None = None

    def __post_init__(self) -> None:
        given = [key for key in (*_SIZES, *_COSTS) if getattr(self, key) is not None]
        for key in given:
            require(math.isfinite(getattr(self, key)), f"upgrade.{key} must be a finite number")
            require(self.line is not None, f"upgrade.{key} needs upgrade.line, the name of a line")
        require(self.line is None or self.table is None, "set upgrade.line or upgrade.table")
        require(self.option is None or bool(self.table), "upgrade.option needs upgrade.table")

    def chosen(self, network: Network, settings: TableSettings, notes: list[str]) -> list[Upgrade]:
        """Those that change anything."""
        if self.table is not None:
            path = Path(self.table).expanduser()
            return self._read(Table(path, settings.of("upgrades"), notes, UPGRADE_COLUMNS), network)
        if self.line is None or (self.line == _NONE and _NONE not in network.branches):
            return []
        names = [str(name) for name in (self.line if isinstance(self.line, list) else [self.line])]
        values = [getattr(self, key) for key in (*_SIZES, *_COSTS)]
        numbers = [math.nan if value is None else value for value in values]
        found = [_upgrade(network, name, *numbers) for name in names]
        refuse("upgrade.line", [each for each in found if isinstance(each, str)])
        return _changes(found, "upgrade.line")

    def _read(self, table: Table, network: Network) -> list[Upgrade]:
        table.expect("line")
        option = table.text("option", required="option" in table)
        columns = [table.number(column, np.nan) for column in (*_SIZES, *_COSTS)]
        names = table.text("line")
        table.check()
        found = [_upgrade(network, *row) for row in zip(names, *columns, strict=True)]
        table.fault(np.array([isinstance(each, str) for each in found]), lambda i: str(found[i]))
        table.finish()
        keys = np.array([_option_key(each) for each in option])
        options = dict(zip([*keys.tolist(), _NONE], [*option, _NONE], strict=True))
        wanted = keys[0] if self.option is None and len(set(keys)) == 1 else self.option
        wanted = None if wanted is None else _option_key(wanted)
        require(
            wanted in options,
            f"upgrade.option is {self.option!r}; {table.name} offers "
            f"{some([*filter(None, options.values())], 20)}",
        )
        return _changes([found[row] for row in np.flatnonzero(keys == wanted)], str(table.path))


def _option_key(name: str) -> str:
    """A row whose option is typed a little differently must not drop out of it."""
    return unicodedata.normalize("NFKC", str(name)).casefold().rstrip(". ")


def _upgrade(
    network: Network, name: str, factor: float, limit_kw: float, cost: float, per_kw: float
) -> Upgrade | str:
    """Or what is wrong with it. NaN is a value that was not given."""
    branch = max(locate([name], network.branches, any_case)[0] for any_case in (False, True))
    if branch < 0:
        close = difflib.get_close_matches(name, network.branches.tolist(), cutoff=0.3)
        return f"{name!r} is no line or transformer; try {some(close or network.branches)}"
    old_kw = float(network.limit_kw[branch])
    faults = {
        "needs a factor or a limit_kw": math.isnan(factor) and math.isnan(limit_kw),
        "needs a yearly_cost or a yearly_cost_per_kw, which may be 0": (
            math.isnan(cost) and math.isnan(per_kw)
        ),
        "has a negative cost": cost < 0 or per_kw < 0,
        f"has a factor of {factor:g}; an upgrade has at least 1": factor < 1,
        "has no rating to raise; only a factor and a yearly_cost apply to it": (
            math.isinf(old_kw) and (not math.isnan(limit_kw) or per_kw > 0)
        ),
        f"is rated {old_kw:g} kW already, which is more than {limit_kw:g}": (
            limit_kw < old_kw * (1 - 1e-4)
        ),
    }
    if fault := next((text for text, holds in faults.items() if holds), None):
        return f"{name!r} {fault}"
    factor = 1.0 if math.isnan(factor) else float(factor)
    # A rating in kW is often worked out from amperes, so the user can give it only to some digits.
    new_kw = factor * old_kw if math.isnan(limit_kw) else float(limit_kw)
    new_kw = old_kw if math.isclose(new_kw, old_kw, rel_tol=1e-4) else new_kw
    yearly = np.nansum([cost, per_kw * (new_kw - old_kw)])
    return Upgrade(network.branches[branch], factor, old_kw, new_kw, float(yearly))


def _changes(found: Sequence[Upgrade | str], where: str) -> list[Upgrade]:
    upgrades = [each for each in found if isinstance(each, Upgrade)]
    lines = [each.line for each in upgrades]
    refuse(where, [f"{line!r} is named twice" for line in set(lines) if lines.count(line) > 1])
    return [each for each in upgrades if each.factor != 1 or each.new_kw != each.old_kw]


def upgraded(case: Case, upgrades: Sequence[Upgrade]) -> Case:
    """With the stronger branches. A table of ratings rises in proportion."""
    old = case.network
    if not upgrades:
        return replace(case, network=replace(old, rewire=None))
    factor, gain = np.ones((2, len(old.branches)))
    for each in upgrades:
        branch = np.flatnonzero(old.branches == each.line)[0]
        factor[branch] = each.factor
        gain[branch] = each.new_kw / each.old_kw if math.isfinite(each.old_kw) else 1.0
    network = replace(
        old, impedance_ohm=old.impedance_ohm / factor, shunt_siemens=old.shunt_siemens * factor
    )
    if (circuit := old.circuit) is not None:
        if (factor != 1).any():
            require(old.rewire is not None, "this network's phases take no upgrade.factor")
            assert old.rewire is not None
            circuit = old.rewire(network, factor)
        by_meter = np.append(gain, 1.0)[circuit.currents.element]
        circuit = replace(circuit, rating_kva=circuit.rating_kva * by_meter)
    network = replace(network, limit_kw=old.limit_kw * gain, circuit=circuit, rewire=None)
    ratings = case.limit_kw and case.limit_kw.times(gain)
    notes = (*case.assumptions, *(each.in_words for each in upgrades))
    return replace(case, network=network, limit_kw=ratings, assumptions=notes)
