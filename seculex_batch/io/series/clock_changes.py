"""The hour that autumn repeats, and telling a clock change from a blemish."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from seculex_batch.io.series.streaming import Source
from seculex_batch.io.tables.zones import changes_clocks


def in_utc(records: np.ndarray) -> np.ndarray:
    """One series' stamps. Of two rows in the repeated hour, the earlier is in summer time."""
    stamp = records["stamp"].copy()
    twice = np.flatnonzero(records["other"])
    if not len(twice):
        return stamp
    steps = np.diff(stamp)
    if (steps < 0).sum() > (steps > 0).sum():
        twice = twice[::-1]
    for usual in np.unique(stamp[twice]):
        rows = twice[records["stamp"][twice] == usual]
        early, late = sorted((usual, usual + records["other"][rows[0]]))
        if len(rows) > 1:
            # Where downloads overlap, each of the two readings may come more than once.
            differs = records["value"][rows] != records["value"][rows[0]]
            is_late = differs if len(rows) > 2 and differs.any() else rows != rows[0]
            stamp[rows] = np.where(is_late, late, early)
    return stamp


def wall_time(source: Source, utc: int) -> datetime:
    return datetime.fromtimestamp(int(utc), source.survey.zone or UTC).replace(tzinfo=None)


def _advice(source: Source) -> str:
    zone, key = source.survey.zone, source.survey.zone_key(source.settings)
    return f"the times are read as {zone}, so set {key} to the zone of the meter's clock"


def repeated_hour(source: Source, repeated: np.ndarray, step: int) -> tuple[int, str] | None:
    """If exactly the hour that some zone repeats comes twice: its first stamp, and what to do."""
    if source.survey.zone is None or not step:
        return None
    for run in np.split(repeated, np.flatnonzero(np.diff(repeated) > step) + 1):
        walls = (wall_time(source, stamp) for stamp in (run[0], run[0] - step))
        if len(run) * step == 3600 and any(changes_clocks(wall, back=True) for wall in walls):
            return int(run[0]), f"the clocks go back then in some zones; {_advice(source)}"
    return None


def missing_hour(source: Source, start: np.ndarray, end: np.ndarray) -> tuple[int, str] | None:
    """If the readings lack exactly the hour of a clock change: its start, and what to do."""
    if source.survey.zone is None:
        return None
    for index in np.flatnonzero(start[1:] - end[:-1] == 3600):
        hole, step = int(end[index]), int(end[index] - start[index])
        wall, whole_day = wall_time(source, hole), source.survey.counted
        if wall_time(source, hole + 7200) - wall_time(source, hole - 3600) == timedelta(hours=2):
            return (
                hole,
                f"the clocks go back then, but the file has that hour once; {_advice(source)}",
            )
        walls = (wall, wall + timedelta(seconds=step))
        if any(changes_clocks(each, back=False, same_day=whole_day) for each in walls):
            return hole, f"the clocks go forward then in some zones; {_advice(source)}"
    return None


def shifted_by_zone(
    source: Source, start: np.ndarray, end: np.ndarray, needed: range
) -> str | None:
    """What to do if the readings would cover the time needed, were all tables on one clock."""
    zone, others = source.survey.zone, ZoneInfo(source.settings.common_timezone)
    if zone is None or not len(start):
        return None
    moment = datetime.fromtimestamp(needed.start, UTC)
    ours, theirs = (moment.astimezone(each).utcoffset() or timedelta() for each in (zone, others))
    shift = (ours - theirs).total_seconds()
    whole = (start[1:] == end[:-1]).all()
    if shift and whole and start[0] + shift <= needed.start and needed.stop <= end[-1] + shift:
        return (
            f"its times are in {zone}, but other times without a zone are read as {others}; "
            "if they are local too, set network.timezone"
        )
    return None
