"""A block's arrays as the files of a zarr store.

A block is exactly one chunk of each variable, so it is compressed here directly. That spares
the workers zarr's import, its metadata reads and its copies.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numcodecs import Blosc

from seculex_batch.store.layout import TRADES, VARIABLES, WORK, WORK_GROUP

STORE_NAME = "results.zarr"
TRADES_GROUP = "trades"
COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}

_CODEC = Blosc(**COMPRESSION, shuffle=Blosc.SHUFFLE)


def chunk_name(name: str, block: int) -> str:
    variable = VARIABLES.get(name) or WORK[name]
    path = name if name in VARIABLES else f"{WORK_GROUP}/{name}"
    return "/".join([path, "c", *(str(block) if dim == "time" else "0" for dim in variable.dims)])


def encode_chunks(values: Mapping[str, np.ndarray], block: int, size: int) -> dict[str, bytes]:
    """Each array has the product as its last axis. `size` is the length of a full block."""
    files = {}
    for name, array in values.items():
        if array.size:
            variable = VARIABLES.get(name) or WORK[name]
            if short := size - array.shape[-1]:
                padding = np.full((*array.shape[:-1], short), variable.fill)
                array = np.concatenate([array, padding], axis=-1)
            chunk = np.moveaxis(array, -1, variable.dims.index("time"))
            stored = np.ascontiguousarray(chunk, np.dtype(variable.dtype).newbyteorder("<"))
            files[chunk_name(name, block)] = _CODEC.encode(stored)
    return files


def is_whole(chunk: bytes | None) -> bool:
    """Whether a file has the length that its Blosc header states. Not all URLs write atomically."""
    return chunk is not None and 16 <= len(chunk) == int.from_bytes(chunk[12:16], "little")


def encode_trades(trades: Mapping[str, np.ndarray], block: int) -> dict[str, bytes]:
    """A group for the block, because nobody knows beforehand how long its log will be."""
    import zarr

    files: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(files)).create_group(str(block))
    for name, variable in TRADES.items():
        group.create_array(
            name,
            data=np.asarray(trades[name], variable.dtype),
            chunks=(max(len(trades[name]), 1),),
            dimension_names=variable.dims,
            attributes={"units": variable.units, "long_name": variable.long_name},
        )
    return {f"{TRADES_GROUP}/{name}": buffer.to_bytes() for name, buffer in files.items()}
