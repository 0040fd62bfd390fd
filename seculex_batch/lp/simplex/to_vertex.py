"""Solve a part exactly with the compiled dual simplex, one lane after another."""

from collections.abc import Iterator

import numpy as np

from seculex_batch.batch import pick
from seculex_batch.compiled.loops import floats
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.lp.simplex.crash import Programs, from_points
from seculex_batch.lp.simplex.dual_simplex import OUTGROWN
from seculex_batch.lp.simplex.inverse import Basis
from seculex_batch.lp.simplex.lane import Lane
from seculex_batch.lp.simplex.lane_loop import Answers, Turn, pivot_lanes
from seculex_batch.lp.simplex.split_matrix import SplitMatrix
from seculex_batch.lp.warm_start import MANY_ROWS, Memory, Vertices
from seculex_batch.status import Status, efforts
from seculex_batch.tolerances import FEASIBLE, LOTTERY_SHARE

_FIRST_ROOM = 256  # rows of a basis
_CALL_ENTRIES = 2**25  # entries × lanes: Python answers a signal only between calls


def solve_to_vertex(lp: BatchLP, max_pivots: int) -> Solution:
    """Each tie-break is maximised on the optimal face of the objective before it."""
    batch, lanes, duals = _Batch(lp, max_pivots), np.arange(lp.lanes), None
    answers, later = batch.answers, max(len(lp.tie_breaks), lp.lottery is not None)
    for stage in range(1 + later):
        batch.maximise(stage, lanes, floats(_objective(lp, stage, lanes, later).T), stage < later)
        if duals is None:
            duals, status = batch.matrix.duals(answers.y), answers.status.copy()
        status[lanes[answers.status[lanes] != status[lanes]]] = Status.NOT_CONVERGED
        if not len(lanes := lanes[answers.is_tied[lanes]]):
            break
    assert duals is not None
    return Solution.of(answers.x.T.copy(), duals, status, efforts(0, answers.pivots))


def _objective(lp: BatchLP, stage: int, lanes: np.ndarray, last: int) -> np.ndarray:
    """A faint lottery goes inside the last tie-break, which saves a stage."""
    given = (lp.objective, *lp.tie_breaks, None)[stage]
    objective = np.zeros((len(lp.lower), 1)) if given is None else pick(given, None, lanes)
    if stage == last and lp.lottery is not None:
        return objective + LOTTERY_SHARE * lp.lottery(np.arange(len(lp.lower))[:, None], lanes)
    return objective


class _Batch:
    def __init__(self, lp: BatchLP, max_pivots: int) -> None:
        rows, count, self.lp = lp.rows, lp.lanes, lp
        matrix = self.matrix = SplitMatrix.of(rows.matrix.entries)
        equal = (
            np.zeros((1, len(matrix.order)), bool) if lp.equal is None else lp.equal[matrix.order].T
        )
        arrays = (
            matrix.by_lane(rows.bound),
            FEASIBLE * matrix.by_lane(rows.scale),
            equal,
            lp.lower.T,
            lp.upper.T,
        )
        lps = self.lps = Programs(*(np.broadcast_to(a, (count, a.shape[1])).copy() for a in arrays))
        self.answers = Answers(
            lps.lower.copy(),
            np.zeros(lps.bound.shape),
            np.zeros(count, np.int8),
            np.zeros(count, int),
            np.zeros(count, bool),
            Vertices(np.zeros(lps.bound.shape, bool), np.zeros(lps.lower.shape, np.int8)),
        )
        self.lane = Lane.blank(matrix)
        self.basis = Basis.with_room(matrix, min(len(matrix.order), _FIRST_ROOM))
        self.most_pivots = min(max_pivots, 1000 + 20 * len(matrix.order))

    def maximise(self, stage: int, lanes: np.ndarray, cost: np.ndarray, narrows: bool) -> None:
        """A lane starts from its own last vertex."""
        lp, vertices, memory = self.lp, self.answers.vertices, self._memory(stage, lanes)
        is_known = np.zeros(len(lanes), bool) if memory is None else memory.recall(vertices, lanes)
        unknown, source = np.flatnonzero(~is_known), lanes.copy()
        least = self.lps.tolerance.min(axis=0)
        turn = Turn(lanes, source, cost, least, self.most_pivots, narrows)
        is_shared = len(cost) == 1 and (lp.lanes > 1 or lp.guess is None)
        if not stage and is_shared and not self.lps.equal.any():
            # With one objective for all, the vertex of the lane before is a good start.
            source[unknown] = np.maximum(unknown - 1, 0)
            if memory is not None and not is_known[0]:
                memory.recall_latest(vertices, 0)
        elif (not stage or not narrows) and lp.guess is not None and len(unknown):
            x = pick(lp.guess, None, lanes[unknown])
            used = self.matrix.by_lane(lp.rows.matrix @ x)
            own = self.lps.take(lanes[unknown]), _of(cost, unknown)
            vertices.put(lanes[unknown], from_points(*own, x.T, used))
        self._pivot(turn)
        if memory is not None:
            memory.keep(vertices, lanes)

    def _memory(self, stage: int, lanes: np.ndarray) -> Memory | None:
        memory = self.lp.rows.memory
        if memory is None or len(self.matrix.order) <= MANY_ROWS:
            return None
        return memory.about(stage).take(self.matrix.order, lanes=lanes)

    def _pivot(self, turn: Turn) -> None:
        for own in self._calls(turn):
            pivot_lanes(self.matrix, self.basis, self.lane, self.lps, own, self.answers)
        if len(outgrown := np.flatnonzero(self.answers.status[turn.lanes] == OUTGROWN)):
            self.basis = Basis.with_room(self.matrix, 2 * len(self.basis.rows))
            self._pivot(_part(turn, outgrown))

    def _calls(self, turn: Turn) -> Iterator[Turn]:
        count = max(
            _CALL_ENTRIES // (self.lp.rows.matrix.entries.nnz + len(self.basis.rows) ** 2), 1
        )
        for first in range(0, len(turn.lanes), count):
            yield _part(turn, np.arange(first, min(first + count, len(turn.lanes))))


def _of(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    return values if len(values) in (1, len(at)) else values[at]


def _part(turn: Turn, at: np.ndarray) -> Turn:
    return turn._replace(lanes=turn.lanes[at], source=turn.source[at], cost=_of(turn.cost, at))
