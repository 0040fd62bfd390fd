"""Refuse inputs and options that are each fine but do not go together."""

import numpy as np

from seculex_batch.customers.batteries import daily_swing
from seculex_batch.errors import refuse, require
from seculex_batch.grid.dc import Dc
from seculex_batch.grid.options import VoltageOptions
from seculex_batch.io.notes import counted
from seculex_batch.lp.solvers import Simplex
from seculex_batch.market.bidding.validation import NO_REACTIVE
from seculex_batch.market.continuous import Continuous
from seculex_batch.market.orders import FileOrders
from seculex_batch.market.strategic import Strategic
from seculex_batch.study.definition import Study, period_of


def check_study(study: Study) -> None:
    case = study.case
    require(
        case.lower_kw is not None or not study.rule.reads_envelopes,
        "allocation=given needs an envelopes.csv among the inputs",
    )
    require(
        study.sharing.period == "product" or not (study.rule.reads_envelopes or study.rule.is_sold),
        "allocation.period must be product when envelopes are given or auctioned",
    )
    require(
        study.sharing.period == "product" or not study.rule.reads_forecasts,
        "allocation.period must be product when envelopes follow forecasts",
    )
    require(
        case.load_kw is not None or not study.rule.reads_forecasts,
        "allocation=forecast needs profiles to forecast from",
    )
    require(
        study.options.anm.delay_minutes % (meter := case.step_minutes // case.steps) == 0,
        f"anm.delay_minutes must be a multiple of horizon.meter_minutes, which is {meter}",
    )
    if case.orders is not None and _reads_orders(study) and not study.model.kvar_per_kw:
        reactive = case.orders.orders.id[case.orders.orders.is_reactive]
        refuse("the order book", [f"order {number} {NO_REACTIVE}" for number in reactive])
    if isinstance(study.orders, Strategic):
        require(
            len(case.time) > 1,
            "orders=strategic needs two products or more: some to learn on, and some to test on",
        )
        active = set(case.customers.names[~case.customers.passive])
        unknown = [name for name in study.orders.customers or [] if name not in active]
        refuse("orders.customers", [f"{name!r} is not an active customer" for name in unknown])
    _check_batteries(study)


def unused_inputs(study: Study, physics: object) -> list[str]:
    """A sentence for each input that the options chosen do not use."""
    case, notes = study.case, []
    if case.lower_kw is not None and not study.rule.reads_envelopes:
        notes.append("The given envelopes are ignored, because an allocation rule was chosen.")
    notes += _unused_by_physics(study, physics) + _battery_notes(study)
    if isinstance(study.solver, Simplex) and not study.solver.crossover:
        notes.append("solver.crossover=false is ignored, because the simplex follows no PDHG.")
    if case.orders is not None and not _reads_orders(study):
        notes.append("The given orders are ignored, because other orders were chosen.")
    elif case.orders is not None and not isinstance(study.market, Continuous):
        book = case.orders.orders
        times = (book.submitted, book.cancelled, book.expires)
        if any(given is not None and np.isfinite(given).any() for given in times):
            notes.append(
                "A single auction clears the whole book: only market=continuous uses the times "
                "at which orders are submitted, are cancelled or expire."
            )
    return notes


def _unused_by_physics(study: Study, physics: object) -> list[str]:
    case, customers, notes = study.case, study.case.customers, []
    has_kvar = case.load_kvar is not None or (np.abs(customers.power_factor) < 1).any()
    has_controls = any(case.network.controls or ()) or any(
        each.curve.volt_var or each.curve.volt_watt for each in customers.inverters
    )
    if isinstance(physics, Dc):
        if unrated := [each.line for each in study.upgrades if np.isinf(each.old_kw)]:
            notes.append(
                f"Under physics=dc, upgrading {counted(unrated, 'unrated line')} changes nothing "
                "but how flows divide in a loop."
            )
        if case.source_pu is not None and study.audit is None:
            notes.append("The source voltages are ignored, because physics=dc has no voltage.")
        if has_kvar or has_controls:
            notes.append("physics=dc ignores reactive load, voltage controls and inverters.")
    elif isinstance(physics, VoltageOptions):
        if has_kvar and physics.power_factor is not None:
            notes.append("physics.power_factor replaces the customers' own reactive load.")
        if has_controls and not physics.controls:
            notes.append("Taps and capacitors stay as found, and inverters follow no curve.")
    return notes


def _battery_notes(study: Study) -> list[str]:
    if not study.has_state or not (batteries := study.days.batteries).kwh.any():
        return []
    course = "store their home's PV for its load" if batteries.follows_load.any() else "stay idle"
    notes = [f"Unless they have a schedule, batteries {course} (batteries.mode)."]
    if study.case.battery_kw is not None:
        notes.append("A battery follows its schedule only until it is full or empty.")
    return notes


def _reads_orders(study: Study) -> bool:
    orders = study.orders
    return isinstance(orders, FileOrders) or (
        isinstance(orders, Strategic) and orders.values == "file"
    )


def _check_batteries(study: Study) -> None:
    case = study.case
    if case.battery_kw is None:
        return
    days, customers = study.days, case.customers
    gain = days.batteries.gain_kwh(np, days.scheduled_kw(range(len(case.time))).T).T
    swing = np.add(*daily_swing(gain, np.repeat(period_of(case.time, "day"), case.steps)))
    is_beyond = case.battery_kw.is_given & (customers.battery_kwh == 0)
    is_beyond[is_beyond] = (
        case.battery_kw.of_items(np.flatnonzero(is_beyond)).block(range(len(case.time))).any(axis=1)
    )
    # Losses do not count against a schedule that was drawn up without them.
    is_beyond[days.owners] |= (
        swing.max(axis=1) * days.batteries.efficiency > days.batteries.kwh + 1e-9
    )
    beyond = customers.names[is_beyond]
    faults = [f"that of {name!r} needs more than its battery_kwh within a day" for name in beyond]
    refuse("the battery schedule", faults)
