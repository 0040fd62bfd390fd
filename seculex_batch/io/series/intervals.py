"""How long each reading lasts, where only its time is given and the step may change."""

import numpy as np
from jaxtyping import Int

_LEAST_RUN = 3
_UNLIKELY_LOSS = 6
"""So many rows are not lost in an even pattern by chance."""


def infer_seconds(stamp: Int[np.ndarray, " reading"], ends: bool) -> Int[np.ndarray, " reading"]:
    """Each reading's length, from ascending stamps; all 0 if no two are within an hour.

    A spacing is a step where it repeats. Any other is a gap, or a stray reading, and the reading
    before it keeps the step that was in force.
    """
    if ends:
        return infer_seconds(-stamp[::-1], False)[::-1]
    spacing = np.diff(stamp)
    if not len(spacing) or spacing.min() > 3600:
        return np.zeros(len(stamp), np.int64)
    if (spacing == spacing[0]).all():
        return np.full(len(stamp), spacing[0])
    first = np.flatnonzero(np.diff(spacing, prepend=0))
    step, count = spacing[first], np.diff(first, append=len(spacing))
    usable = step <= 3600
    usual = np.bincount(step[usable], count[usable]).argmax()
    firm = usable & ((count >= _LEAST_RUN) | (step == usual))
    if not (firm & (count >= _LEAST_RUN)).any():
        firm = step == usual
    # Every other row missing for a while looks like a longer step.
    before, after = _nearest(step, firm, own=False)
    finer = np.where(before > 0, before, after)
    longer = (finer > 0) & (step > finer) & (step % np.maximum(finer, 1) == 0)
    patterned = count * (step // np.maximum(finer, 1) - 1) >= _UNLIKELY_LOSS
    firm &= ~(longer & (before == after) & ~patterned & (step != usual))
    firm |= usable & longer & patterned & (count > 1)

    before, after = (np.repeat(each, count) for each in _nearest(step, firm, own=True))
    changed = (after > 0) & ((before == 0) | (spacing == after) | (spacing < before))
    changed &= (before == 0) | (spacing % np.maximum(after, 1) == 0)
    seconds = np.where(changed, after, before)
    return np.append(seconds, seconds[-1])


def _nearest(step: np.ndarray, firm: np.ndarray, own: bool) -> tuple[np.ndarray, np.ndarray]:
    """The firm step before each run, and the one after it; 0 if there is none."""
    steps, runs, index = np.pad(step[firm], 1), np.flatnonzero(firm), np.arange(len(step))
    before = np.searchsorted(runs, index, side="right" if own else "left")
    after = np.searchsorted(runs, index, side="left" if own else "right") + 1
    return steps[before], steps[after]


def spanned_blanks(stamp: np.ndarray, blank: np.ndarray, ends: bool) -> np.ndarray:
    """The empty cells of a meter that has a longer step than the table's rows, if it has."""
    if ends:
        return spanned_blanks(-stamp[::-1], blank[::-1], False)[::-1]
    if blank.sum() < _UNLIKELY_LOSS:
        return np.zeros(len(stamp), bool)
    until = np.zeros(len(stamp), np.int64) + stamp[0]
    until[~blank] = stamp[~blank] + infer_seconds(stamp[~blank], False)
    spanned = blank & (stamp < np.maximum.accumulate(until))
    return spanned & (spanned.sum() >= _UNLIKELY_LOSS)
