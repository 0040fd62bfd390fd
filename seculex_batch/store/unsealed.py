"""What the files of a store without checksums should hold, as far as the store itself tells.

Release 0.1 wrote every chunk of every block, and a Blosc header states the chunk's length. So a
chunk that is missing or cut short is noticed, but not one whose content has changed.
"""

import json
from collections.abc import Mapping
from typing import Any

import zarr

from seculex_batch.store.checksums import Checksum, Manifest
from seculex_batch.store.encoding import METADATA, PATHS, TRADES_GROUP, chunk_name
from seculex_batch.store.layout import TRADES
from seculex_batch.store.location import Location

_HEADER = 16


class Unsealed:
    def __init__(self, store: Location, sizes: Mapping[str, int]) -> None:
        self._store, self._sizes = store, sizes
        self._folders = {name.partition("/c/")[0] for name in sizes if "/c/" in name}
        self._arrays = {name: self._shape(path) for name, path in PATHS.items()}

    def layout(self) -> Manifest | None:
        """None if a variable has lost its metadata."""
        needed = self._folders | {PATHS["status"], PATHS["seconds"]}
        if any(path in needed and not self._arrays[name] for name, path in PATHS.items()):
            return None
        by_block = (f"{TRADES_GROUP}/", *(f"{path}/c/" for path in PATHS.values()))
        return {
            name: Checksum(size)
            for name, size in self._sizes.items()
            if name != METADATA and not name.startswith(by_block) and not name.endswith(".part")
        }

    def block(self, block: int) -> Manifest | None:
        """None if its trade log cannot be read."""
        manifest = {}
        for name, shape in self._arrays.items():
            if shape and all(shape):
                file = chunk_name(name, block)
                header = (self._store / file).read(_HEADER) if self._sizes.get(file) else None
                stated = int.from_bytes((header or b"")[12:], "little")
                manifest[file] = Checksum(max(stated, _HEADER))
        if any(name.startswith(f"{TRADES_GROUP}/") for name in self._sizes):
            log = f"{TRADES_GROUP}/{block}/"
            if not self._is_readable(log):
                return None
            manifest |= {k: Checksum(n) for k, n in self._sizes.items() if k.startswith(log)}
        return manifest

    def _shape(self, path: str) -> list[int] | None:
        try:
            return list(json.loads((self._store / path / METADATA).read() or b"")["shape"])
        except (ValueError, KeyError, TypeError):
            return None

    def _is_readable(self, log: str) -> bool:
        try:
            columns: dict[str, Any] = {
                name: zarr.open_array(zarr_store(self._store), path=log + name, mode="r")[...]
                for name in TRADES
            }
        except (ValueError, RuntimeError, FileNotFoundError):
            return False
        # A column of zeros is stored without a chunk, but no trade is of nothing.
        return bool(columns["quantity"].any() or not columns["quantity"].size)


def zarr_store(store: Location) -> Any:
    """For reading. Zarr would take a local path with :: in it for a URL."""
    if store.is_local:
        return zarr.storage.LocalStore(store.url, read_only=True)
    return zarr.storage.FsspecStore.from_url(store.url, read_only=True)
