"""A run's envelopes, trades and payments as tables for other tools."""

import logging
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from seculex_batch.errors import require
from seculex_batch.io.csip_aus import CsipAus, file_names
from seculex_batch.io.tables.spelling import as_spreadsheet_text

FORMATS = ("csv", "parquet", "csip_aus")
CELLS_AT_ONCE = 1_000_000
ORDER_WORDS = {
    "type": ("buy", "sell"),
    "bound": ("lower", "upper"),
    "power": ("active", "reactive"),
}

Columns = dict[str, np.ndarray]


def _values(part: xr.Dataset, name: str) -> np.ndarray:
    return part[name].transpose("time", ...).to_numpy()


def _published(part: xr.Dataset) -> np.ndarray:
    """The products in which every customer has a secure envelope."""
    return np.isfinite(_values(part, "lower") + _values(part, "upper")).all(axis=1)


def _by_customer(part: xr.Dataset, columns: dict[str, str], who: np.ndarray | bool) -> Columns:
    product, customer = np.nonzero(_published(part)[:, None] & np.full(part.sizes["customer"], who))
    return {
        "time": part["time"].to_numpy()[product],
        "customer": part["customer"].to_numpy().astype(object)[customer],
        **{column: _values(part, name)[product, customer] for column, name in columns.items()},
    }


def _envelopes(part: xr.Dataset) -> Columns:
    columns = {"lower_kw": "lower", "upper_kw": "upper"}
    if "reactive_lower" in part:
        columns |= {"lower_kvar": "reactive_lower", "upper_kvar": "reactive_upper"}
    return _by_customer(part, columns, True)


def _payments(part: xr.Dataset) -> Columns:
    return _by_customer(part, {"payment_eur": "payment"}, True)


def _whole_watts(kw: np.ndarray) -> np.ndarray:
    """Rounded down, even where multiplying by 1000 has rounded up."""
    watts = np.floor(1000 * kw)
    return (watts - (watts / 1000 > kw)).astype(np.int64)


def _limits(part: xr.Dataset) -> Columns:
    """Whole watts, rounded inward. A passive customer has a forecast, not a limit to publish."""
    active = ~part["passive"].to_numpy().astype(bool)
    rows = _by_customer(part, {"lower": "lower", "upper": "upper"}, active)
    return {
        "site_id": rows["customer"],
        "start_time": rows["time"],
        "duration_seconds": np.full(len(rows["time"]), 60 * int(part.attrs["step_minutes"])),
        "import_limit_watts": _whole_watts(rows["upper"]),
        "export_limit_watts": _whole_watts(-rows["lower"]),
    }


def _trades(part: xr.Dataset) -> Columns:
    traded = (_values(part, "order_id") >= 0) & (_values(part, "accepted") > 0)
    product, slot = np.nonzero(traded & _published(part)[:, None])

    def field(name: str, kind: type = np.int64) -> np.ndarray:
        return _values(part, name)[product, slot].astype(kind)

    return {
        "time": part["time"].to_numpy()[product],
        "id": field("order_id"),
        "customer": part["customer"].to_numpy().astype(object)[field("order_customer")],
        **{n: np.array(words, object)[field(f"order_{n}")] for n, words in ORDER_WORDS.items()},
        "quantity": field("order_quantity", float),
        "price": field("order_price", float),
        "accepted": field("accepted", float),
    }


def _withheld(part: xr.Dataset) -> Columns:
    status, left_out = part["status"], ~_published(part)
    meaning = dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))
    return {
        "time": part["time"].to_numpy()[left_out],
        "status": np.array([meaning[code] for code in status.to_numpy()[left_out]], object),
    }


def _slices(results: xr.Dataset, table: Callable[[xr.Dataset], Columns]) -> Iterator[Columns]:
    size = max(CELLS_AT_ONCE // max(results.sizes["customer"], results.sizes["order"]), 1)
    for start in range(0, results.sizes["time"], size):
        yield table(results.isel(time=slice(start, start + size)))


def _for_csv(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "MO":
        return values
    which, distinct = pd.factorize(values)
    if values.dtype.kind == "M":
        return np.datetime_as_string(distinct, "s", "UTC").astype(object)[which]
    return np.array([as_spreadsheet_text(text) for text in distinct], object)[which]


def _write_csv(path: Path, slices: Iterable[Columns]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, columns in enumerate(slices):
            frame = pd.DataFrame({name: _for_csv(values) for name, values in columns.items()})
            frame.to_csv(file, index=False, header=index == 0, lineterminator="\n")


def _write_parquet(path: Path, slices: Iterable[Columns]) -> None:
    import pyarrow as arrow
    from pyarrow import parquet

    # Named types, because a slice without rows would leave them unknown.
    types = {"O": arrow.string(), "M": arrow.timestamp("ns", "UTC")}
    tables = (
        arrow.table({name: arrow.array(a, types.get(a.dtype.kind)) for name, a in columns.items()})
        for columns in slices
    )
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _sites(results: xr.Dataset) -> Columns:
    sites = results["customer"].to_numpy().astype(object)[~results["passive"].to_numpy()]
    return {
        "site_id": sites,
        "file": np.array([f"csip_aus/{n}" for n in file_names(sites)], object),
    }


def _write_controls(results: xr.Dataset, folder: Path, count: int, keys: CsipAus) -> None:
    """A file for each active customer, with a control for each of the `count` products."""
    sites = _sites(results)["site_id"].tolist()

    def slices() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for rows in _slices(results, _limits) if sites else ():
            watts = np.stack([rows["import_limit_watts"], rows["export_limit_watts"]])
            starts = rows["start_time"][:: len(sites)].astype("datetime64[s]").astype(np.int64)
            yield starts, watts.reshape(2, -1, len(sites)).transpose(0, 2, 1)

    unfinished = folder.with_name(f".{folder.name}.part")
    shutil.rmtree(unfinished, ignore_errors=True)
    unfinished.mkdir()
    paths, seconds = [unfinished / n for n in file_names(sites)], 60 * results.attrs["step_minutes"]
    keys.write(paths, sites, count, slices(), int(seconds), int(time.time()))
    shutil.rmtree(folder, ignore_errors=True)
    unfinished.rename(folder)


def export(
    results: xr.Dataset, folder: Path, format: str, keys: CsipAus | None = None
) -> list[Path]:
    """Write `envelopes`, `limits`, `trades` and `payments`, and return the files.

    For `csip_aus` it is a folder of control lists, and the table `sites` that names them.
    Products without secure envelopes are in none of them; `withheld` then lists those.
    """
    require(format in FORMATS, f"export is {format!r}; choose from {', '.join(FORMATS)}")
    folder.mkdir(parents=True, exist_ok=True)
    makers = {"envelopes": _envelopes, "limits": _limits, "trades": _trades, "payments": _payments}
    tables = {name: _slices(results, maker) for name, maker in makers.items()}
    suffix, controls = "parquet" if format == "parquet" else "csv", []
    report = folder / f"withheld.{suffix}"
    withheld = sum(len(columns["time"]) for columns in _slices(results, _withheld))
    if format == "csip_aus":
        tables, controls = {"sites": iter([_sites(results)])}, [folder / format]
        _write_controls(results, controls[0], results.sizes["time"] - withheld, keys or CsipAus())
    if withheld:
        tables["withheld"] = _slices(results, _withheld)
        logging.getLogger(__name__).warning(
            "Products not exported, for want of secure envelopes: %d. See %s", withheld, report
        )
    else:
        report.unlink(missing_ok=True)
    write = _write_csv if suffix == "csv" else _write_parquet
    paths = [folder / f"{name}.{suffix}" for name in tables]
    for path, table in zip(paths, tables.values(), strict=True):
        # A table cut short must not pass for the published limits.
        unfinished = path.with_name(f".{path.name}.part")
        write(unfinished, table)
        unfinished.replace(path)
    return [*controls, *paths]
