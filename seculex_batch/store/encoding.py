"""A block's arrays as the files of a zarr store.

Zarr lays them out in memory. They reach the disk through `Location`, which replaces each
file whole and in order.
"""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from zarr.codecs import BloscCodec

from seculex_batch.store.layout import TRADES, VARIABLES, WORK, WORK_GROUP

STORE_NAME = "results.zarr"
METADATA = "zarr.json"
TRADES_GROUP = "trades"
PATHS = {name: name for name in VARIABLES} | {name: f"{WORK_GROUP}/{name}" for name in WORK}
"""Where the variables are that have one chunk for each block."""
_COMPRESSOR = Blosc(cname="lz4", clevel=5, shuffle=Blosc.SHUFFLE)


class Staging:
    """A zarr store in memory."""

    def __init__(self) -> None:
        self._buffers: dict[str, Any] = {}
        self.store: Any = zarr.storage.MemoryStore(self._buffers)

    def files(self) -> dict[str, bytes]:
        return {name: buffer.to_bytes() for name, buffer in self._buffers.items()}

    def create(self, name: str, sizes: Mapping[str, int], block_size: int) -> zarr.Array:
        """Lay a variable out, with one chunk for each block."""
        variable = VARIABLES.get(name) or WORK[name]
        attributes: dict[str, Any] = {"units": variable.units, "long_name": variable.long_name}
        if variable.flags:
            attributes["flag_values"] = list(range(len(variable.flags)))
            attributes["flag_meanings"] = " ".join(variable.flags)
        return zarr.create_array(
            self.store,
            name=PATHS[name],
            shape=[sizes[dim] for dim in variable.dims],
            chunks=tuple(block_size if d == "time" else max(sizes[d], 1) for d in variable.dims),
            dtype=variable.dtype,
            fill_value=variable.fill,
            compressors=BloscCodec(cname="lz4", clevel=_COMPRESSOR.clevel, shuffle="shuffle"),
            dimension_names=variable.dims,
            attributes=attributes,
            config={"write_empty_chunks": True},  # so that a missing chunk is always a lost one
        )


def chunk_name(name: str, block: int) -> str:
    position = tuple(block if dim == "time" else 0 for dim in _dims(name))
    return (
        f"{PATHS[name]}/{_laid_out(name, *[1] * len(position)).metadata.encode_chunk_key(position)}"
    )


def encode_chunks(values: Mapping[str, np.ndarray], block: int, size: int) -> dict[str, bytes]:
    """Each array has the product as its last axis. `size` is the length of a full block."""
    files = {}
    for name, array in values.items():
        if array.size:
            dims = _dims(name)
            chunk = np.moveaxis(array, -1, dims.index("time"))
            variable, time = VARIABLES.get(name) or WORK[name], dims.index("time")
            shape = *chunk.shape[:time], size, *chunk.shape[time + 1 :]
            whole = np.empty(shape, np.dtype(variable.dtype).newbyteorder("<"))
            filled, rest = np.split(whole, [chunk.shape[time]], axis=time)
            filled[...], rest[...] = chunk, variable.fill
            # As zarr would encode it, which takes twice as long.
            files[chunk_name(name, block)] = bytes(_COMPRESSOR.encode(whole))
    return files


def encode_trades(trades: Mapping[str, np.ndarray], block: int) -> dict[str, bytes]:
    """A group for the block, because nobody knows beforehand how long its log will be."""
    staging = Staging()
    group = zarr.create_group(staging.store).create_group(str(block))
    for name, variable in TRADES.items():
        group.create_array(
            name,
            data=np.asarray(trades[name], variable.dtype),
            chunks=(max(len(trades[name]), 1),),
            dimension_names=variable.dims,
            attributes={"units": variable.units, "long_name": variable.long_name},
        )
    return {f"{TRADES_GROUP}/{name}": file for name, file in staging.files().items()}


def group_file(attributes: Mapping[str, Any]) -> bytes:
    """The metadata of a group that holds nothing but these."""
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def _dims(name: str) -> tuple[str, ...]:
    return (VARIABLES.get(name) or WORK[name]).dims


@lru_cache(maxsize=256)
def _laid_out(name: str, *shape: int) -> zarr.Array:
    """A variable of one chunk. Laying it out takes milliseconds."""
    sizes = dict(zip(_dims(name), shape, strict=True))
    return Staging().create(name, sizes, sizes.get("time", 1))
