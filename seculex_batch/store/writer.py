"""Lay a store out, see how far it has got, and close it."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec

from seculex_batch.store.encoding import COMPRESSION, chunk_name, is_whole
from seculex_batch.store.layout import (
    FORMAT_VERSION,
    STAGES,
    VARIABLES,
    WORK,
    WORK_GROUP,
    Variable,
)
from seculex_batch.store.location import Location
from seculex_batch.store.reader import METADATA


def create_store(
    store: Location, skeleton: xr.Dataset, names: Iterable[str], orders: int, block: int
) -> None:
    """Write the coordinates, and lay out the named variables with one chunk for each block."""
    memory, files = _staged(skeleton.assign_attrs(block_size=block))
    sizes = {"order": orders, "stage": len(STAGES)} | {str(k): n for k, n in skeleton.sizes.items()}
    root = zarr.open_group(memory, mode="r+")
    for name in names:
        _create(root, name, VARIABLES[name], sizes, block)
    work = root.create_group(WORK_GROUP, attributes={"stages": list(STAGES)})
    for name, variable in WORK.items():
        _create(work, name, variable, sizes, block)
    _replace(store, files)


def write_store(store: Location, dataset: xr.Dataset) -> None:
    """Write a small dataset whole."""
    _replace(store, _staged(dataset)[1])


def missing_blocks(store: Location, blocks: int) -> list[int]:
    """A block's status is written last, so only that counts."""
    return [n for n in range(blocks) if not is_whole((store / chunk_name("status", n)).read())]


def finish_store(store: Location) -> None:
    """Add up the work of all blocks in the attributes."""
    group = zarr.open_group((store / WORK_GROUP).url, mode="r", use_consolidated=False)
    work = {name: np.asarray(array[...]).sum(axis=-1).tolist() for name, array in group.arrays()}
    metadata = json.loads((store / METADATA).read() or b"")
    metadata["attributes"] |= {
        "seconds": dict(zip(STAGES, work.pop("seconds"), strict=True)),
        "effort": dict(sorted(work.items())),
    }
    (store / METADATA).write(json.dumps(metadata, indent=2).encode())


def _staged(dataset: xr.Dataset) -> tuple[Any, dict[str, Any]]:
    files: dict[str, Any] = {}
    memory: Any = zarr.storage.MemoryStore(files)
    dataset = dataset.assign_attrs(format_version=FORMAT_VERSION)
    dataset.to_zarr(memory, consolidated=False, zarr_format=3)
    return memory, files


def _replace(store: Location, files: dict[str, Any]) -> None:
    """The root's metadata goes last: without it, nothing takes the folder for a store."""
    (store / METADATA).remove()
    store.remove()
    files[METADATA] = files.pop(METADATA)
    store.write_all({name: buffer.to_bytes() for name, buffer in files.items()})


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
        compressors=BloscCodec(**COMPRESSION, shuffle="shuffle"),
        dimension_names=variable.dims,
        attributes=attributes,
    )
