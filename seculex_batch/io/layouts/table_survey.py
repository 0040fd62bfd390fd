"""What is learnt about a table while its files are read, besides the readings themselves."""

from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

import numpy as np

from seculex_batch.io.layouts.channels import Channel
from seculex_batch.io.tables.table_settings import OwnSettings

RECORD = np.dtype(
    [
        ("stamp", np.int64),
        ("value", np.float64),
        ("row", np.int64),  # with the file's number in the high bits
        ("item", np.int32),
        ("channel", np.int32),
        ("seconds", np.int32),  # 0 unless the file says; the stamp is then the start
        ("other", np.int32),  # seconds to the other time at which the clock shows the same
    ]
)
_ROW_BITS = 40
_MARGIN = 2 * 86400
"""Read beyond the horizon, so that steps and registers are known at its ends."""


@dataclass
class Window:
    """The time that the study needs. Without a start it begins with the data."""

    start: float | None = None
    seconds: float = np.inf


@dataclass
class Survey:
    files: list[Path]
    window: Window
    listed: list[Channel] = field(default_factory=list)
    strangers: dict[str, None] = field(default_factory=dict)
    """The meters that the network does not have."""
    blank_rows: int = 0
    zone: tzinfo | None = None
    """That of the times which name none, if there are any."""
    zone_stated: bool = False
    counted: bool = False
    """Whether intervals are numbered within their day."""
    first: float = np.inf
    outside: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The different stamps that were left out for lying outside the window."""
    elsewhen: dict[int, set[int]] = field(default_factory=dict)
    """For each item, the channels that have values outside the window."""

    def __post_init__(self) -> None:
        self._file_number = {path: number for number, path in enumerate(self.files)}
        self._channel_number: dict[Channel, int] = {}

    def number(self, channel: Channel) -> int:
        if self._channel_number.setdefault(channel, len(self.listed)) == len(self.listed):
            self.listed.append(channel)
        return self._channel_number[channel]

    def row_numbers(self, path: Path, rows: np.ndarray) -> np.ndarray:
        return rows + (self._file_number[path] << _ROW_BITS)

    def place(self, row: int) -> str:
        """A record's row, with its file if there are several."""
        file, number = divmod(int(row), 1 << _ROW_BITS)
        return f"{self.files[file].name} " * (len(self.files) > 1) + f"row {number}"

    def note_zone(self, zone: tzinfo, stated: bool, naive: np.ndarray) -> None:
        if (naive == 1).any():
            self.zone, self.zone_stated = zone, stated

    def zone_key(self, settings: OwnSettings) -> str:
        """The key that would change the zone."""
        return settings.own_key("timezone") if self.zone_stated else settings.key("timezone")

    def note_elsewhen(self, item: np.ndarray, channel: np.ndarray) -> None:
        pairs = item.astype(np.int64) << 32 | channel
        for pair in np.unique(pairs[np.diff(pairs, prepend=-1) != 0]).tolist():
            self.elsewhen.setdefault(pair >> 32, set()).add(pair & 0xFFFFFFFF)

    def admits(self, moments: np.ndarray, when: np.ndarray, heeded: np.ndarray) -> np.ndarray:
        """Which of the different times to read. An unreadable one is, so that it is reported."""
        if self.window.start is None and np.isinf(self.window.seconds):
            return np.ones(len(moments), bool)
        utc = moments[..., 0]
        used = np.bincount(when[heeded], minlength=len(moments)) > 0
        self.first = np.fmin.reduce(utc[used], axis=None, initial=self.first)
        start = self.first if self.window.start is None else self.window.start
        early = utc + moments[..., 2] < start - _MARGIN
        beyond = early | (utc > start + self.window.seconds + _MARGIN)
        beyond = (beyond | np.isnan(utc)).all(axis=1) & beyond.any(axis=1)
        left_out = utc[beyond & used].ravel()
        self.outside = np.union1d(self.outside, left_out[np.isfinite(left_out)])
        return ~beyond
