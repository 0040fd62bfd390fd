"""The zarr store: laid out once, then filled a block at a time."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from seculex_batch.errors import InputError, require
from seculex_batch.io.store_layout import (
    FORMAT_VERSION,
    STAGES,
    VARIABLES,
    WORK,
    WORK_GROUP,
    Variable,
)

if TYPE_CHECKING:
    import xarray as xr

STORE_NAME = "results.zarr"


def create_store(
    store: str, skeleton: "xr.Dataset", names: Iterable[str], orders: int, block: int
) -> None:
    """Write the coordinates, and lay out the named variables with one chunk for each block."""
    skeleton = skeleton.assign_attrs(format_version=FORMAT_VERSION)
    skeleton.to_zarr(store, mode="w-", consolidated=False, zarr_format=3)
    sizes = {"order": orders, "stage": len(STAGES)} | {str(k): n for k, n in skeleton.sizes.items()}
    root = zarr.open_group(store, mode="r+")
    for name in names:
        _create(root, name, VARIABLES[name], sizes, block)
    work = root.create_group(WORK_GROUP, attributes={"stages": list(STAGES)})
    for name, variable in WORK.items():
        _create(work, name, variable, sizes, block)


def _create(
    group: zarr.Group, name: str, variable: Variable, sizes: Mapping[str, int], block: int
) -> None:
    attributes: dict[str, Any] = {"units": variable.units, "long_name": variable.long_name}
    if variable.flags:
        attributes["flag_values"] = list(range(len(variable.flags)))
        attributes["flag_meanings"] = " ".join(variable.flags)
    group.create_array(
        name,
        shape=[sizes[dim] for dim in variable.dims],
        chunks=tuple(block if dim == "time" else max(sizes[dim], 1) for dim in variable.dims),
        dtype=variable.dtype,
        fill_value=variable.fill,
        compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
        dimension_names=variable.dims,
        attributes=attributes,
    )


def write_values(store: str, products: range, values: Mapping[str, np.ndarray]) -> None:
    """Write a block's arrays, each with the product as its last axis, in the order given."""
    for name, array in values.items():
        variable = VARIABLES.get(name) or WORK[name]
        axis = variable.dims.index("time")
        if array.size:
            path = name if name in VARIABLES else f"{WORK_GROUP}/{name}"
            where = (*[slice(None)] * axis, slice(products.start, products.stop))
            zarr.open_array(store, path=path, mode="r+")[where] = np.moveaxis(array, -1, axis)


def finish_store(store: str) -> None:
    """Add up the work of all blocks in the attributes."""
    work = {
        name: np.asarray(zarr.open_array(store, path=f"{WORK_GROUP}/{name}", mode="r")[...])
        for name in WORK
    }
    seconds = dict(zip(STAGES, work.pop("seconds").sum(axis=1).tolist(), strict=True))
    effort = {name: int(values.sum()) for name, values in work.items()}
    zarr.open_group(store, mode="r+").attrs.update({"seconds": seconds, "effort": effort})


def open_results(path: str | Path) -> "xr.Dataset":
    """Open a run's results lazily, given its output folder or its store."""
    import xarray as xr

    store = str(path).rstrip("/")
    store = store if store.endswith(".zarr") else f"{store}/{STORE_NAME}"
    try:
        results = xr.open_zarr(store, consolidated=False)
    except FileNotFoundError:
        raise InputError(f"there are no results at {store}") from None
    version = results.attrs.get("format_version")
    require(
        version == FORMAT_VERSION,
        f"{store} has format version {version}, and this release reads {FORMAT_VERSION}",
    )
    return results
