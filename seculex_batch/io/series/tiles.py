"""Values by item and product that are too many for memory, in compressed chunks on disk."""

import hashlib
import shutil
import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seculex_batch.errors import RunError, require

HELD_VALUES = 2**22
"""A series with no more than this stays in memory."""
MAX_VALUES = 20_000_000_000
_BAND_VALUES, _TILE_PRODUCTS = 2**23, 192


@dataclass(eq=False)
class Tiles:
    """A zarr array. Its fields are what it holds; where it lies is no part of its value.

    A pickled copy reads the same folder, which is removed with the original. See `carried`.
    """

    shape: tuple[int, int]
    digest: str

    def __post_init__(self) -> None:
        self.store: str | dict[str, bytes] = {}
        self.shared = False
        """Whether the user chose the folder, as one that every worker can see."""

    def columns(self, wanted: np.ndarray) -> np.ndarray:
        import zarr
        from zarr.core.buffer.cpu import Buffer

        store: Any = self.store
        if isinstance(store, dict):
            store = {name: Buffer.from_bytes(data) for name, data in store.items()}
        elif not Path(store, "zarr.json").exists():
            raise RunError(
                f"the readings that were unpacked into {store} are gone, or this worker cannot "
                "see them; set network.scratch to a folder that every worker shares"
            )
        if not len(wanted):
            return np.zeros((self.shape[0], 0))
        array, parts = zarr.open_array(store, mode="r"), []
        # What lies between samples of the horizon would not fit in memory.
        for run in np.split(wanted, np.flatnonzero(np.abs(np.diff(wanted)) > array.chunks[1]) + 1):
            first = int(run.min())
            parts.append(np.asarray(array[:, first : int(run.max()) + 1]).take(run - first, axis=1))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def carried(self) -> "Tiles":
        """With the compressed chunks in memory, for workers on other machines."""
        if self.shared or isinstance(self.store, dict):
            return self
        copy, files = Tiles(self.shape, self.digest), Path(self.store).rglob("*")
        copy.store = {
            p.relative_to(self.store).as_posix(): p.read_bytes() for p in files if p.is_file()
        }
        return copy


class RowWriter:
    """Takes the rows one by one, and gives an array or, if they are many, `Tiles`."""

    def __init__(self, rows: int, products: int, scratch: str | None) -> None:
        size = rows * products
        what = f"{rows:,} series of {products:,} products"
        less = "study a part with horizon.start and horizon.hours, or raise horizon.step_minutes"
        require(size <= MAX_VALUES, f"{what} are over the limit of {MAX_VALUES:,} values; {less}")
        self._tiles, self._count, self._digest = None, 0, hashlib.sha256()
        band = rows if size <= HELD_VALUES else min(rows, max(_BAND_VALUES // products, 1))
        self._band = np.zeros((band, products))
        if size > HELD_VALUES:
            import zarr
            from zarr.codecs import BloscCodec

            free = shutil.disk_usage(scratch or tempfile.gettempdir()).free
            require(
                free > 2 * size,  # Measured power does not compress below two bytes a value.
                f"{what} need up to {8 * size / 1e9:.1f} GB of disk, and {free / 1e9:.1f} GB are "
                f"free; set network.scratch to a larger disk, or {less}",
            )
            self._tiles = Tiles((rows, products), "")
            self._tiles.store = tempfile.mkdtemp(prefix="seculex-readings-", dir=scratch)
            self._tiles.shared = scratch is not None
            weakref.finalize(self._tiles, shutil.rmtree, self._tiles.store, ignore_errors=True)
            self._array = zarr.create_array(
                self._tiles.store,
                shape=(rows, products),
                chunks=(band, max(_TILE_PRODUCTS, 2**15 // band)),
                dtype="float64",
                compressors=BloscCodec(cname="lz4", clevel=5, shuffle="noshuffle"),
            )

    def add(self, values: np.ndarray) -> None:
        at = self._count % len(self._band)
        self._band[at] = values
        self._count += 1
        if self._tiles and (at + 1 == len(self._band) or self._count == self._tiles.shape[0]):
            self._digest.update(self._band[: at + 1].data)
            self._array[self._count - at - 1 : self._count] = self._band[: at + 1]

    def finish(self) -> "np.ndarray | Tiles":
        if self._tiles is None:
            return self._band
        self._tiles.digest = self._digest.hexdigest()
        return self._tiles
