"""The paper's functions, one step at a time and in memory, on labelled arrays."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

from seculex_batch.errors import refuse, require
from seculex_batch.grid.limits import Envelopes, worst
from seculex_batch.io.series.products import Products
from seculex_batch.io.tables.market_tables import ORDER_COLUMNS, product_times, read_orders
from seculex_batch.io.tables.table import Table
from seculex_batch.io.tables.table_settings import TableSettings
from seculex_batch.market.bidding.validation import checked
from seculex_batch.market.clearing import Clearing
from seculex_batch.market.exchange import Exchange, Settlement
from seculex_batch.market.orders import FileOrders
from seculex_batch.market.settlement import Marginal, PayAsBid, Vcg
from seculex_batch.status import Status
from seculex_batch.study.calibrate import calibrate
from seculex_batch.study.config.compose import compose_config
from seculex_batch.study.definition import Study
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.opening import allocate_block, open_market
from seculex_batch.study.plan import prepare
from seculex_batch.study.records import envelope_record
from seculex_batch.tolerances import SECURE

_SETTLEMENTS: dict[str, Settlement] = {
    "pay_as_bid": PayAsBid(),
    "marginal": Marginal(),
    "vcg": Vcg(),
}
_GIVEN = "the dataset of envelopes"


@dataclass(frozen=True)
class Cleared:
    """What `clear` gives."""

    envelopes: xr.Dataset
    """`lower` and `upper` after trading, with each product's `status`, `welfare` and `gap`."""
    orders: pd.DataFrame
    """The book, with each order's `accepted` and `remaining` quantity."""
    _outcome: tuple[Exchange, Clearing] = field(repr=False)


def load(*overrides: str) -> Study:
    """Read and check a study, for the functions that take it one step at a time.

    Args:
        *overrides: The command's `KEY=VALUE` words, one for each argument.

    Returns:
        The study, to pass to `allocate`, `verify_limits` and `clear`.

    Raises:
        InputError: If the configuration or an input is bad.

    Examples:
        >>> study = sx.load("study=paper", "allocation=per_side")
    """
    return calibrate(prepare(compose_config(overrides), overrides)[0])


def allocate(study: Study) -> xr.Dataset:
    """Share the network out into secure envelopes, by the study's rule.

    Args:
        study: From `load`.

    Returns:
        `lower` and `upper` in kW by time and customer, and each product's `status`. The limits are
            NaN in a product that is not optimal.

    Examples:
        >>> sx.allocate(sx.load("study=paper")).lower.values.round(6).tolist()
        [[0.0, -20.0, -20.0, -20.0]]
    """
    inputs = _inputs(study)
    allocation, grid = allocate_block(inputs)
    if study.rule.is_sold:
        allocation = open_market(inputs, allocation, grid)[0]
    return _labelled(study, allocation.envelopes, status=allocation.status)


def verify_limits(study: Study, envelopes: xr.Dataset) -> xr.DataArray:
    """Find the worst excess over any limit inside the envelopes, as a share of that limit.

    On linear limits `G p ≤ h`, that is the largest of `(G⁺·upper − G⁻·lower − h) / limit`.

    Args:
        study: From `load`. Its physics is the judge.
        envelopes: `lower` and `upper` in kW, joined on their labels `customer` and `time`.
            Without a time they hold in every product.

    Returns:
        The excess by time. Envelopes are secure where it is at most 1e-9. It is infinite where an
            envelope is NaN, because xarray's `max` would skip a NaN and pass the product.

    Examples:
        >>> study = sx.load("study=paper")
        >>> half = sx.allocate(study)[["lower", "upper"]] / 2
        >>> round(sx.verify_limits(study, half).item(), 6)
        -0.5
    """
    given = _unlabelled(study, envelopes)
    margin = worst(_inputs(study).grid.excess(given))
    margin = np.where(np.isnan(given.reach).any(axis=0), np.inf, margin)
    return xr.DataArray(margin, {"time": study.case.time}, ["time"], "security_margin")


def clear(study: Study, envelopes: xr.Dataset, orders: pd.DataFrame | None = None) -> Cleared:
    """Clear each product's whole book once, without fees.

    It accepts the quantities that give the most welfare while the envelopes stay secure.

    Args:
        study: From `load`.
        envelopes: Those to trade from, as `verify_limits` takes them.
        orders: A table with the columns of `orders.csv`. Its times are UTC unless they carry a
            zone. By default the orders come from the study's generator.

    Returns:
        The envelopes after trading, and the book with what was accepted.

    Examples:
        >>> study = sx.load("study=paper")
        >>> sx.clear(study, sx.allocate(study)).orders.accepted.round(6).tolist()
        [1.0, 5.0, 6.0]
    """
    if orders is not None:
        study = _with_orders(study, orders)
    inputs, given = _inputs(study), _unlabelled(study, envelopes)
    secure = given.only(worst(inputs.grid.excess(given)) <= SECURE)
    situation, customers = inputs.situation(secure), study.case.customers
    book = checked(study.orders(situation), situation)
    clearing, exchange = Exchange(
        inputs.grid, secure, book, len(customers), inputs.draws, study.solver, customers.node
    ).clear()

    product, slot = np.nonzero(book.id.T >= 0)

    def column(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, book.id.shape)[slot, product]

    table = {
        "id": column(book.id),
        "customer": customers.names[column(book.customer)],
        "type": np.where(column(book.is_buy), "buy", "sell"),
        "bound": np.where(column(book.is_upper), "upper", "lower"),
        "power": np.where(column(book.is_reactive), "reactive", "active"),
        "quantity": column(book.quantity),
        "price": column(book.price),
        "time": study.case.time[product],
        "accepted": column(clearing.accepted),
        "remaining": column(clearing.remaining),
    }
    by_time = {name: getattr(clearing, name) for name in ("status", "welfare", "gap")}
    traded = _labelled(study, clearing.envelopes, **by_time)
    return Cleared(traded, pd.DataFrame(table), (exchange, clearing))


def settle(cleared: Cleared, settlement: str = "pay_as_bid") -> xr.DataArray:
    """Work out what each customer pays for its trades.

    Args:
        cleared: From `clear`.
        settlement: `pay_as_bid`, `marginal` or `vcg`.

    Returns:
        € by time and customer, positive when the customer pays. NaN where nothing was cleared.

    Examples:
        >>> study = sx.load("study=paper")
        >>> sx.settle(sx.clear(study, sx.allocate(study))).values.round(2).tolist()
        [[0.0, 0.03, 0.1, -0.12]]
    """
    require(
        settlement in _SETTLEMENTS,
        f"settlement is {settlement!r}; choose one of {', '.join(_SETTLEMENTS)}",
    )
    amount = _SETTLEMENTS[settlement](*cleared._outcome).amount
    payment = cleared.envelopes.lower.copy(data=amount.T).rename("payment")
    return payment.where(cleared.envelopes.status == Status.OPTIMAL)


def _inputs(study: Study) -> BlockInputs:
    return BlockInputs.of(study, range(len(study.case.time)))


def _labelled(study: Study, envelopes: Envelopes, **by_time: np.ndarray) -> xr.Dataset:
    record = envelope_record("", envelopes, len(study.case.customers))
    return xr.Dataset(
        {name: (("time", "customer"), values.T) for name, values in record.items()}
        | {name: ("time", values) for name, values in by_time.items()},
        {"time": study.case.time, "customer": study.case.customers.names},
    )


def _unlabelled(study: Study, envelopes: xr.Dataset) -> Envelopes:
    """Join on the labels. Envelopes without a time hold in every product."""
    require(isinstance(envelopes, xr.Dataset), "the envelopes must be an xarray.Dataset")
    kinds = ["", "reactive_"] if study.model.kvar_per_kw else [""]
    names = [kind + side for side in ("lower", "upper") for kind in kinds]
    refuse(_GIVEN, [f"there is no {name!r}" for name in names if name not in envelopes])
    envelopes = envelopes[names]
    labels = {"customer": study.case.customers.names, "time": study.case.time}
    extra = [dim for dim in envelopes.dims if dim not in labels]
    refuse(_GIVEN, [f"select one value along {dim!r} first" for dim in extra])
    if "time" not in envelopes.dims:
        envelopes = envelopes.drop_vars("time", errors="ignore").expand_dims(time=labels["time"])
    for dim, wanted in labels.items():
        require(dim in envelopes.indexes, f"the envelopes have no {dim} labels")
        given = envelopes.indexes[dim]
        faults = {"is missing": pd.Index(wanted).difference(given)}
        faults["is there twice"] = given[given.duplicated()].unique()
        if dim == "customer":  # leaving out other times is harmless, but not other customers
            faults["is not in the study"] = given.difference(wanted)
        refuse(_GIVEN, [f"{dim} {x} {fault}" for fault, found in faults.items() for x in found])
    ordered = xr.broadcast(envelopes.sel(labels))[0].transpose(*labels)
    values = np.vstack([ordered[name] for name in names]).astype(float)
    require(not np.isinf(values).any(), "the envelopes have an infinite limit")
    lower, upper = np.split(values, 2)
    require(not (lower > upper).any(), "the envelopes have a lower limit above an upper one")
    return Envelopes(lower, upper)


def _with_orders(study: Study, orders: pd.DataFrame) -> Study:
    """Going through the file reader gives a table the same checks and the same messages."""
    case = study.case
    seconds = case.time.astype("datetime64[s]").astype(np.int64)
    with TemporaryDirectory() as folder:
        orders.to_csv(path := Path(folder) / "orders.csv", index=False)
        table = Table(path, TableSettings(decimal="point"), [], ORDER_COLUMNS)
    table.path = Path("orders")
    times, products = product_times(table, False), Products(seconds, case.step_minutes)
    listed = read_orders(table, times, case.customers, products, narrowed=False)
    return replace(study, case=replace(case, orders=listed), orders=FileOrders())
