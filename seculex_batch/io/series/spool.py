"""Records sorted by item on disk, so that memory holds only a few items at a time."""

from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from seculex_batch.errors import require

HELD_RECORDS = 2**21
MAX_GROUP_RECORDS = 30_000_000
_GROUPS = 1024


class Spool:
    """Takes records with an `item` in any order, and gives back each item's, in that order."""

    def __init__(self, items: int, folder: str | None, where: str) -> None:
        self._width, self._where = -(-items // _GROUPS), where
        self._file = SpooledTemporaryFile(2**20, dir=folder)  # noqa: SIM115 (see `close`)
        self._held: list[np.ndarray] = []
        self._count = 0
        self._offsets: list[np.ndarray] = []
        self._sizes = np.zeros(_GROUPS, np.int64)
        self.records = 0

    def close(self) -> None:
        self._file.close()

    def add(self, records: np.ndarray) -> None:
        self._dtype = records.dtype
        # Plain bytes are joined and moved many times faster than fields.
        self._held.append(records.view(f"V{records.itemsize}"))
        self._count += len(records)
        self.records += len(records)
        if self._count >= HELD_RECORDS:
            self._flush()

    def _take_held(self) -> np.ndarray:
        held, self._held, self._count = self._held, [], 0
        return np.concatenate(held).view(self._dtype)

    def _flush(self) -> None:
        from numcodecs import Blosc

        codec, records = Blosc("lz4", 1, Blosc.SHUFFLE), self._take_held()
        group = (records["item"] // self._width).astype(np.uint16)
        records = records.take(np.argsort(group, kind="stable"))
        sizes = np.bincount(group, minlength=_GROUPS)
        self._sizes += sizes
        require(
            self._sizes.max() <= MAX_GROUP_RECORDS,
            f"{self._where}: over the limit of {MAX_GROUP_RECORDS // self._width:,} readings "
            "for each customer; study a part with horizon.start and horizon.hours",
        )
        offsets = [self._file.tell()]
        for part in np.split(records.view(f"V{records.itemsize}"), np.cumsum(sizes)[:-1]):
            offsets.append(offsets[-1] + (self._file.write(codec.encode(part)) if len(part) else 0))
        self._offsets.append(np.array(offsets))

    def _groups(self) -> Iterator[np.ndarray]:
        if not self._offsets:
            yield from [np.concatenate(self._held).view(self._dtype)] if self.records else []
            return
        from numcodecs import Blosc

        if self._count:
            self._flush()
        codec, offsets = Blosc(), np.array(self._offsets)
        for group in np.flatnonzero(self._sizes):
            parts = []
            for start, stop in offsets[:, group : group + 2].tolist():
                if stop > start:
                    self._file.seek(start)
                    parts.append(codec.decode(self._file.read(stop - start)))
            yield np.frombuffer(b"".join(parts), self._dtype)

    def __iter__(self) -> Iterator[tuple[int, np.ndarray]]:
        for records in self._groups():
            for rows in split_by(records["item"]):
                yield int(records["item"][rows[0]]), records.take(rows)


def split_by(keys: np.ndarray) -> list[np.ndarray]:
    """The positions of each key, in their order."""
    keys = keys - keys.min()
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
