"""Long-step dual simplex pivots on one lane, with steepest-edge pricing.

As in the batched crossover, only the held rows and the columns between their bounds form the basis.
Every column is boxed, so any basis whose prices are not negative is dual feasible: each other
column goes to the bound that its reduced cost asks for.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg.blas import daxpy, dger

from seculex_batch.lp.large.crash import Program, Start
from seculex_batch.lp.large.split_matrix import SplitMatrix
from seculex_batch.lp.warm_start import BASIC, Vertex
from seculex_batch.status import Status
from seculex_batch.tolerances import COST_PERTURBATION, LAST_DIGIT, SMALLEST_PIVOT, TIED_LARGEST

_SPARE_SLOTS = 12
_PRICED_ROWS = 12  # the most violated, whose edges are measured
_FRESH_EVERY = 200  # pivots between inversions
_REPRICINGS, _REFINEMENTS = 3, 2


class DualSimplex:
    """`inverse[place, slot]` inverts the entries at `rows[slot]` and `columns[place]`.

    A free slot holds the matrix's empty row, a free place holds −1, and both are zero in `inverse`.
    """

    def __init__(self, matrix: SplitMatrix, lp: Program, play: np.ndarray, start: Start) -> None:
        """`play` is how far each column may lie outside its bounds."""
        self.matrix, self.lp, self.play = matrix, lp, play
        self.bound, self.span = lp.bound.copy(), lp.upper - lp.lower
        self.side = np.where(start.at_upper, 1.0, -1.0) * (self.span > 0)
        """+1 at the upper bound, −1 at the lower, 0 if basic or fixed."""
        self.pivots, self.ray = 0, np.zeros(0)
        self._invert(start.rows, start.columns)

    def run(self, limit: int) -> Status:
        self._reprice()
        self._place()
        repricings, fresh = 0, self.pivots
        for _ in range(2 * limit + 2):
            if (leaving := self._most_violated()) is not None:
                if self.pivots >= limit:
                    break
                if not self._pivot(*leaving):
                    return Status.INFEASIBLE
                if self.pivots % _FRESH_EVERY == 0 or self.rows.max() < self.matrix.height:
                    self._invert(*self._basis(), self.y)
                continue
            if self.pivots == fresh:
                return Status.OPTIMAL
            # Updates drift, so an answer counts only once it has been worked out afresh.
            fresh = self.pivots
            if (np.abs(self.excess[self.rows]) > self.lp.tolerance[self.rows]).any():
                self._invert(*self._basis(), self.y)
            if repricings < _REPRICINGS:
                repricings += self._reprice()
            self._place()
        return Status.NOT_CONVERGED

    def answer(self) -> tuple[np.ndarray, np.ndarray, Vertex]:
        """x, the duals of the true costs, and the vertex."""
        lp, used, y = self.lp, self.columns >= 0, self._duals()
        x, place = self._x(), self.side.astype(np.int8)
        place[self.columns[used]] = BASIC
        held = np.bincount(self.rows, minlength=len(y))[:-1] > 0
        y = np.where(lp.equal, y, np.maximum(y, 0.0))
        return np.minimum(np.maximum(x, lp.lower), lp.upper), y, Vertex(held, place)

    def _basis(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rows[self.rows < self.matrix.height], self.columns[self.columns >= 0]

    def _invert(self, rows: np.ndarray, columns: np.ndarray, y: np.ndarray | None = None) -> None:
        """With the prices `y`, the pivots go on from where they were."""
        matrix, lp, size = self.matrix, self.lp, len(rows)
        x, slots = None if y is None else self._x(), size + _SPARE_SLOTS + size // 8
        self.rows, self.columns = np.full(slots, matrix.height), np.full(slots, -1)
        self.entries, self.inverse = np.zeros((slots, matrix.height + 1)), np.zeros((slots, slots))
        self.rows[:size], self.columns[:size] = rows, columns
        self.entries[:size] = matrix.columns(columns)
        self.inverse[:size, :size] = np.linalg.inv(self.entries[:size, rows].T)
        self.value, self.low, self.high, self.slack = np.zeros((4, slots))
        self.low[:size], self.high[:size] = lp.lower[columns], lp.upper[columns]
        self.value[:size] = (lp.lower if x is None else x)[columns]
        self.slack[:size], self.side[columns] = self.play[columns], 0.0
        self.allowed = lp.tolerance.copy()
        """The excess that each row may have. It is infinite for a row of the basis."""
        self.allowed[self.rows] = np.inf
        if y is not None:
            self._settle()

    def _duals(self) -> np.ndarray:
        y, cost = np.zeros(len(self.bound)), self.lp.cost[self.columns] * (self.columns >= 0)
        y[self.rows] = cost @ self.inverse
        y[self.rows] += (cost - self.entries @ y) @ self.inverse
        return y

    def _reprice(self) -> bool:
        """Make the basis dual feasible for the true costs. Says whether that moved anything."""
        lp, dropped = self.lp, False
        while (prices := ((y := self._duals()) * ~lp.equal)[self.rows]).min() < -TIED_LARGEST:
            slot, dropped = int(prices.argmin()), True
            place = int(np.abs(self.inverse[:, slot]).argmax())
            self.side[self.columns[place]] = -1.0 * (self.span[self.columns[place]] > 0)
            self._release(place, slot)
        gain = self.side * (lp.cost - self.matrix.transposed_times(y))
        wrong = gain < -TIED_LARGEST
        self.side[wrong] *= -1
        # Unequal margins keep the pivots from cycling on ties.
        self.reduced = self.side * (np.abs(gain) + _margins(len(gain)))
        self.y = np.maximum(y, 0.0) + _margins(len(y))
        return dropped or bool(wrong.any())

    def _x(self) -> np.ndarray:
        x, used = np.where(self.side > 0, self.lp.upper, self.lp.lower), self.columns >= 0
        x[self.columns[used]] = self.value[used]
        return x

    def _place(self) -> None:
        for _ in range(_REFINEMENTS):
            self.excess = self.matrix.times(self._x()) - self.bound
            if (np.abs(self.excess[self.rows]) <= self.lp.tolerance[self.rows] / 16).all():
                break
            self._settle()

    def _settle(self) -> None:
        """Move the basic columns so that the held rows are tight."""
        change = self.inverse @ self.excess[self.rows]
        self.value -= change
        self.excess -= change @ self.entries

    def _most_violated(self) -> tuple[int, int, float, np.ndarray] | None:
        """A row or −1, a place or −1, how far it is above its bound, and its edge of the prices."""
        size = np.where(self.lp.equal, np.abs(self.excess), self.excess)
        rows = (size > self.allowed).nonzero()[0]
        outside = self.value - np.minimum(np.maximum(self.value, self.low), self.high)
        places = (np.abs(outside) > self.slack).nonzero()[0]
        best, found = 0.0, None
        if len(places):
            edges = self.inverse[places]
            score = outside[places] ** 2 / np.einsum("ps,ps->p", edges, edges)
            at = score.argmax()
            best, found = score[at], (-1, places[at], outside[places[at]], edges[at])
        if len(rows) > _PRICED_ROWS:
            rows = rows[size[rows].argpartition(-_PRICED_ROWS)[-_PRICED_ROWS:]]
        if len(rows):
            edges = self.entries[:, rows].T @ self.inverse
            score = size[rows] ** 2 / (1 + np.einsum("rs,rs->r", edges, edges))
            if score[at := score.argmax()] >= best:
                found = rows[at], -1, self.excess[rows[at]], edges[at]
        return found

    def _pivot(self, row: int, place: int, amount: float, edge: np.ndarray) -> bool:
        """Move the prices along the edge as far as that pays. False if there is no end to it."""
        matrix, sign = self.matrix, 1.0 if amount > 0 else -1.0
        direction = np.zeros(len(self.bound))
        direction[self.rows] = -sign * edge
        if row >= 0:
            direction[row] = sign
        size = np.abs(direction)
        direction[size < LAST_DIGIT * (total := size.sum())] = 0.0
        slope, noise = matrix.transposed_times(direction), SMALLEST_PIVOT * total

        # A price that falls to zero stops the step; a column whose reduced cost does just flips.
        falling, step, dropped = ((direction < -noise) & ~self.lp.equal).nonzero()[0], np.inf, -1
        if len(falling):
            to_zero = self.y[falling] / -direction[falling]
            step, dropped = to_zero.min(), falling[to_zero.argmin()]
        movers = (self.side * slope > noise).nonzero()[0]
        turns = self.reduced[movers] / slope[movers]
        if dropped >= 0:
            movers, turns = movers[early := turns < step], turns[early]
        order = turns.argsort()
        movers = movers[order]
        relief = np.abs(slope[movers] * self.span[movers]).cumsum()
        passed = int(relief.searchsorted(abs(amount)))
        if passed < len(movers):
            step, dropped = turns[order[passed]], -1
        elif dropped < 0:
            return self._give_way(direction, abs(amount) - (relief[-1] if passed else 0.0))

        step, self.pivots = max(step, 0.0), self.pivots + 1
        daxpy(slope, self.reduced, a=-step)
        daxpy(direction, self.y, a=step)
        if passed:
            flipped = movers[:passed]
            self.side[flipped] = sides = -self.side[flipped]
            self.excess += matrix.moved(flipped, sides * self.span[flipped])
        if row >= 0:
            place = self._hold(row, edge)
            self.y[row] = step
        else:
            leaving = self.columns[place]
            self.side[leaving] = sign * (self.span[leaving] > 0)
            self.reduced[leaving] = sign * step
            self.excess -= amount * self.entries[place]
        if dropped >= 0:
            self._release(place, int((self.rows == dropped).argmax()))
        else:
            self._enter(place, movers[passed])
        self._settle()
        return True

    def _give_way(self, direction: np.ndarray, short: float) -> bool:
        """Every flip together falls short. That is a ray, unless it is only rounding."""
        tolerance = self.lp.tolerance
        if (share := short / (np.abs(direction) @ tolerance)) > 1:
            self.ray = direction
            return False
        give = tolerance * max(1.5 * share, 0.01) + LAST_DIGIT * np.abs(self.bound)
        self.bound += np.sign(direction) * give
        self.excess -= np.sign(direction) * give
        self.pivots += 1
        self._settle()
        return True

    def _hold(self, row: int, edge: np.ndarray) -> int:
        """Add a row, with its slack as a basic column. Gives the place of that."""
        slot, place = int(self.rows.argmax()), int(self.columns.argmin())
        self.rows[slot], self.allowed[row] = row, np.inf
        self.inverse[place] = -edge
        self.inverse[place, slot] = 1.0
        return place

    def _enter(self, place: int, column: int) -> None:
        lp = self.lp
        self.entries[place] = entries = self.matrix.columns(np.array([column]))[0]
        self._exchange(place, self.inverse @ entries[self.rows])
        self.low[place], self.high[place] = lp.lower[column], lp.upper[column]
        self.value[place] = (lp.upper if self.side[column] > 0 else lp.lower)[column]
        self.columns[place], self.slack[place], self.side[column] = column, self.play[column], 0.0

    def _release(self, place: int, slot: int) -> None:
        """Take a row and a column out."""
        self._exchange(place, self.inverse[:, slot].copy())
        row = self.rows[slot]
        self.allowed[row] = self.lp.tolerance[row]
        self.rows[slot], self.columns[place] = self.matrix.height, -1
        self.inverse[place] = self.inverse[:, slot] = self.entries[place] = 0.0
        self.value[place] = self.low[place] = self.high[place] = 0.0

    def _exchange(self, place: int, solved: np.ndarray) -> None:
        pivot_row = self.inverse[place] / solved[place]
        dger(-1.0, pivot_row, solved, a=self.inverse.T, overwrite_a=True)
        self.inverse[place] = pivot_row


@lru_cache(maxsize=16)
def _margins(count: int) -> np.ndarray:
    return COST_PERTURBATION * np.random.default_rng(0).uniform(0.25, 0.75, count)
