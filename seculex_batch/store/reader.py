"""Read a store of results."""

import json
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from seculex_batch.errors import InputError, require
from seculex_batch.store.checked import CheckedStore
from seculex_batch.store.encoding import METADATA, STORE_NAME, TRADES_GROUP
from seculex_batch.store.layout import FORMAT_VERSION, TRADES
from seculex_batch.store.location import Location
from seculex_batch.store.survey import survey


def open_results(path: str | PathLike[str]) -> xr.Dataset:
    """Open the results of a run or a sweep.

    Args:
        path: Its output folder, its store, or the URL of either.

    Returns:
        The store's variables, whose values are read on demand.

    Raises:
        InputError: If there is no store, if this release does not know its format, or if it is
            damaged. A file that is missing or cut short is noticed at once, and one whose content
            has changed when it is read.

    Examples:
        >>> sx.open_results("outputs/paper").customer.values.tolist()
        ['C1', 'C2', 'C3', 'C4']
    """
    return xr.open_zarr(checked(_find(path)), consolidated=False)


def open_trades(path: str | PathLike[str]) -> pd.DataFrame:
    """Read the trade log of a run with `market=continuous`.

    Args:
        path: As for `open_results`.

    Returns:
        One row for each fill, in order. `time` and `product` are the product's start and position,
            `order_id` is the order that was filled, `arrival_id` the order whose arrival caused
            that, and `quantity` the kW filled.

    Raises:
        InputError: As `open_results` does, or if the run has no trade log.

    Examples:
        >>> results = sx.run("study=paper", "market=continuous", "output=outputs/continuous")
        >>> sx.open_trades("outputs/continuous").quantity.sum().round(6).item()
        12.0
    """
    store = _find(path)
    files = checked(store)
    results = xr.open_zarr(files, consolidated=False, chunks=None)
    require(
        (store / TRADES_GROUP / METADATA).exists(),
        f"{store} has no trade log, which a run keeps under market=continuous; "
        "the variable `accepted` has what each order traded",
    )
    columns = {name: [np.empty(0, variable.dtype)] for name, variable in TRADES.items()}
    for block in files.blocks:
        for name, parts in columns.items():
            column = zarr.open_array(files, path=f"{TRADES_GROUP}/{block}/{name}", mode="r")
            parts.append(np.asarray(column[...]))
    trades = pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()})
    trades.insert(0, "time", results["time"].to_numpy()[trades["product"]])
    return trades.sort_values("product", kind="stable", ignore_index=True)


def open_store(store: Location) -> xr.Dataset:
    """Without dask, for code that reads a slice at a time."""
    return xr.open_zarr(checked(store), consolidated=False, chunks=None)


def checked(store: Location) -> CheckedStore:
    """The store as zarr takes it. Raises `DamageError`, now or when a changed file is read."""
    return CheckedStore(store, survey(store, is_finished(store)))


def is_finished(store: Location) -> bool:
    return "effort" in (read_attributes(store) or {})


def read_attributes(store: Location) -> dict[str, Any] | None:
    """None if there is no store. Refuses a format that this release does not know."""
    metadata = (store / METADATA).read()
    if metadata is None:
        return None
    try:
        attributes = dict(json.loads(metadata)["attributes"])
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{store / METADATA} is damaged; run the study again") from None
    require("format_version" in attributes, f"{store} was not written by seculex-batch")
    require(
        attributes["format_version"] == FORMAT_VERSION,
        f"{store} has format version {attributes['format_version']}, and this release reads "
        f"version {FORMAT_VERSION}; upgrade seculex-batch",
    )
    return attributes


def _find(path: str | PathLike[str]) -> Location:
    given = Location.of(path)
    for store in (given / STORE_NAME, given):
        if read_attributes(store) is not None:
            return store
    raise InputError(f"there are no results at {given}")
