"""One channel of one item: its rows in order of time, each with its interval."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.io.layouts.channels import Channel
from seculex_batch.io.notes import counted
from seculex_batch.io.series.clock_changes import in_utc, repeated_hour, wall_time
from seculex_batch.io.series.intervals import infer_seconds
from seculex_batch.io.series.streaming import Source
from seculex_batch.io.tables.clock import show


@dataclass(frozen=True)
class Readings:
    """Ascending, and without overlaps. A reading without a value is NaN."""

    start: Int[np.ndarray, " reading"]
    seconds: Int[np.ndarray, " reading"]
    value: Float[np.ndarray, " reading"]

    @property
    def end(self) -> np.ndarray:
        return self.start + self.seconds

    def take(self, chosen: np.ndarray) -> "Readings":
        return Readings(self.start[chosen], self.seconds[chosen], self.value[chosen])

    @property
    def known(self) -> "Readings":
        finite = np.isfinite(self.value)
        return self if finite.all() else self.take(finite)


class Remarks:
    """What was assumed about some items, as one note for each sentence."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._whose: dict[str, dict[str, None]] = defaultdict(dict)

    def add(self, item: int, sentence: str) -> None:
        """The sentence has `{}` where it says whose."""
        self._whose[sentence][self._source.name(item)] = None

    def flush(self) -> None:
        for sentence, names in self._whose.items():
            whose = counted(names, self._source.subject.key)
            self._source.note(sentence.replace("{}", "all" if "everyone" in names else whose))


class Rows:
    """The rows of one series, on their way to being `Readings`."""

    def __init__(
        self, source: Source, remarks: Remarks, channel: Channel, records: np.ndarray
    ) -> None:
        self.source, self.channel, self.item = source, channel, int(records["item"][0])
        self._remarks = remarks
        self.stamp, self.value = in_utc(records), records["value"].copy()
        self.seconds, self.row = records["seconds"].astype(np.int64), records["row"]
        self.stated = self.seconds > 0
        """Where the file gives the length; the stamp is then the start."""
        if (np.diff(self.stamp) <= 0).any():
            self.keep(np.lexsort((np.isnan(self.value), self.stamp)))
            self._merge_repeats()

    def keep(self, chosen: np.ndarray) -> None:
        for name in ("stamp", "value", "seconds", "row", "stated"):
            setattr(self, name, getattr(self, name)[chosen])

    def refuse(self, cause: str) -> None:
        """A fault of the whole series, at its first row."""
        self.fault(np.arange(len(self.row)) == 0, lambda i: cause)

    def remark(self, sentence: str) -> None:
        self._remarks.add(self.item, sentence)

    def fault(self, rows: np.ndarray, cause: Callable[[int], str]) -> None:
        if len(found := np.flatnonzero(rows)):
            place = self.source.survey.place
            row = self.row[found]
            self.source.faults.add(row, lambda i: f"{place(row[i])}: {cause(found[i])}")

    def bad_times(self, rows: np.ndarray, cause: str) -> None:
        self.fault(rows, lambda i: f"time is '{wall_time(self.source, self.stamp[i])}', {cause}")

    def _merge_repeats(self) -> None:
        again = np.diff(self.stamp, prepend=self.stamp[0] - 1) == 0
        if not again.any():
            return
        settings, first = self.source.settings, np.flatnonzero(~again)
        earlier = first[np.cumsum(~again) - 1]
        valued = again & np.isfinite(self.value)
        differs = valued & (
            (self.value != self.value[earlier]) | (self.seconds != self.seconds[earlier])
        )
        step = int(np.median(infer_seconds(self.stamp[first], False)))
        autumn = valued.any() and repeated_hour(self.source, np.unique(self.stamp[valued]), step)
        key, place = settings.key("duplicates"), self.source.survey.place
        if settings.duplicates != "refuse":
            self.remark(f"repeats times for {{}}; they are merged by {key}={settings.duplicates}")
            if settings.duplicates == "last":
                self.value[earlier[valued]] = self.value[valued]
            elif settings.duplicates == "sum":
                np.add.at(self.value, earlier[valued], self.value[valued])
        elif autumn:
            self.fault(
                valued & (self.stamp == autumn[0]),
                lambda i: f"{show(autumn[0])} again: {autumn[1]}",
            )
        elif differs.any():
            apart = (
                "network.columns.channel" if settings.table == "profiles" else settings.key("where")
            )
            advice = f"{apart} can tell such rows apart, and {key} keep one or add them"
            self.fault(
                differs,
                lambda i: (
                    f"duplicate of {place(self.row[earlier[i]])}: {show(self.stamp[i])} again, "
                    f"with another value; {advice}"
                ),
            )
        else:
            self.remark("repeats rows for {}, with the same value or none; each counts once")
        self.keep(first)

    @property
    def start(self) -> np.ndarray:
        return self.stamp - self.seconds * ~self.stated if self.channel.ends else self.stamp
