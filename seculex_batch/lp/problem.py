"""What goes into the solver and what comes out. Each product is one lane of the batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from seculex_batch.batch import pick, pick_fields, put
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.warm_start import Memory

SMALL_ROWS, SMALL_COLUMNS = 512, 320
"""A part with no more padded entries than that is dense, and can take the batched crossover."""


@dataclass(frozen=True)
class Rows:
    """The inequalities `matrix @ x ≤ bound`. The matrix is shared by all lanes."""

    matrix: Operator
    bound: Float[np.ndarray, " row #lane"]
    scale: Float[np.ndarray, " row #lane"]
    """The positive size that a row's excess is measured against."""
    family: Int[np.ndarray, " row"]
    """Rows of a family are much alike: presolve tries only the most violated at a time."""
    tier: Int[np.ndarray, " row"]
    """Rows that tie many columns together have a higher tier, and are tried last."""
    nests: Bool[np.ndarray, " row"] = field(default_factory=lambda: np.array(False), kw_only=True)
    """Rows that are disjoint or one inside the other, and then have one and the same entry > 0."""
    memory: Memory | None = field(default=None, kw_only=True)
    """Set where the same rows are solved again and again."""

    def __post_init__(self) -> None:
        for label, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.ndim == 0:
                object.__setattr__(self, label, np.full(len(self.family), value))

    def take_rows(self, rows: np.ndarray) -> Self:
        """The rows are ascending and distinct."""
        if len(rows) == len(self.family):
            return self
        arrays = {k: a[rows] for k, a in vars(self).items() if isinstance(a, np.ndarray)}
        memory = self.memory and self.memory.take(rows=rows)
        return replace(self, matrix=self.matrix.take_rows(rows), memory=memory, **arrays)

    def take(self, products: np.ndarray) -> Self:
        memory = self.memory and self.memory.take(lanes=products)
        return replace(pick_fields(self, None, products), memory=memory)


@dataclass(frozen=True)
class BatchLP:
    """Maximise `objective · x` over the rows and `lower ≤ x ≤ upper`, all finite."""

    rows: Rows
    lower: Float[np.ndarray, "column lane"]
    upper: Float[np.ndarray, "column lane"]
    objective: Float[np.ndarray, " column #lane"] | None = None
    """None asks for any feasible point."""
    tie_breaks: tuple[Bool[np.ndarray, " column #lane"], ...] = ()
    """Further objectives, each maximised over the optima of those before."""
    lottery: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """A last objective in (0, 1) that leaves one optimum, given (column, #lane) and lanes."""
    equal: Bool[np.ndarray, "row lane"] | None = None
    """Rows that must hold with equality."""
    prices: Float[np.ndarray, "row lane"] | None = None
    """A guess at the duals, to start from."""
    guess: Float[np.ndarray, "column lane"] | None = None
    """Without an objective: the point to keep wherever it is feasible."""
    likely: Bool[np.ndarray, " row"] | None = None
    """Rows that mattered in a similar problem."""
    at_once: bool = False
    """Whether to start with all of those, and not with the parts of their lowest tier."""

    def lottery_of(self, columns: np.ndarray, lanes: np.ndarray) -> "Lottery | None":
        """The lottery of a part, as a function of positions among these lanes."""
        draw = self.lottery
        return None if draw is None else lambda at: draw(pick(columns, None, at), lanes[at])


class Piece(NamedTuple):
    """Some rows of the whole problem, every column they touch, and their entries."""

    rows: Int[np.ndarray, " row"]
    columns: Int[np.ndarray, " column"]
    lanes: Int[np.ndarray, " lane"]
    matrix: np.ndarray | sparse.csr_array
    """Dense if it is small."""


class Ray(NamedTuple):
    """Proof that a piece is infeasible: a weighted sum of its rows that no x can meet."""

    piece: Piece
    weights: Float[np.ndarray, "row lane"]


class Solution(NamedTuple):
    x: Float[np.ndarray, "column lane"]
    rows: Int[np.ndarray, " kept"]
    """The rows that presolve kept. The duals of all others are zero."""
    duals: Float[np.ndarray, "kept lane"]
    status: Int[np.ndarray, " lane"]
    effort: Int[np.ndarray, "effort lane"]
    rays: list[Ray]


@dataclass(frozen=True)
class Part:
    """A presolved, independent piece of a `BatchLP` with one objective: an engine's input."""

    matrix: np.ndarray | sparse.csr_array
    """Dense if it is small."""
    bound: Float[np.ndarray, " row #lane"]
    scale: Float[np.ndarray, " row #lane"]
    equal: Bool[np.ndarray, " row #lane"]
    prices: Float[np.ndarray, " row #lane"]
    lower: Float[np.ndarray, "column lane"]
    upper: Float[np.ndarray, "column lane"]
    objective: Float[np.ndarray, " column #lane"]
    memory: Memory | None = None
    is_face: bool = False
    """Whether the bounds are those of an optimal face, which has little in common between lanes."""
    earlier: Float[np.ndarray, "column lane"] | None = None
    """The optimum before the latest rows were added. Its basis is a start."""

    @property
    def lanes(self) -> int:
        return self.lower.shape[1]

    def take(self, lanes: np.ndarray) -> "Part":
        by_lane = {
            k: a for k, a in vars(self).items() if isinstance(a, np.ndarray) and k != "matrix"
        }
        picked: dict[str, Any] = {k: pick(a, None, lanes) for k, a in by_lane.items()}
        return replace(self, memory=self.memory and self.memory.take(lanes=lanes), **picked)

    @property
    def has_one_objective(self) -> bool:
        """Then a lane's optimal basis is a good start for the next lane."""
        return self.objective.shape[1] == 1 and not self.equal.any() and not self.is_face

    def feasibility(self) -> "Part":
        """The same constraints with nothing to maximise."""
        return replace(
            self,
            objective=np.zeros((len(self.lower), 1)),
            prices=np.zeros((len(self.bound), 1)),
        )


class Outcome(NamedTuple):
    """An engine's answer. In an infeasible lane `y` is a ray, otherwise the duals."""

    x: Float[np.ndarray, "column lane"]
    y: Float[np.ndarray, "row lane"]
    status: Int[np.ndarray, " lane"]
    effort: Int[np.ndarray, "effort lane"]

    def update(self, lanes: np.ndarray, later: "Outcome") -> None:
        """Overwrite some lanes with a later attempt, and add its effort."""
        put(self.x, None, lanes, later.x)
        self.y[:, lanes] = later.y
        self.status[lanes] = later.status
        self.effort[:, lanes] += later.effort


Lottery = Callable[[np.ndarray], np.ndarray]
Shortcut = Callable[[Part, Sequence[np.ndarray]], Outcome]


class Solver(Protocol):
    """An engine for parts. `lp.solve.solve` does the rest."""

    @property
    def inexactness(self) -> float:
        """The relative tolerance of its answers; zero if they are exact vertices."""
        ...

    @property
    def rescuer(self) -> "Solver | None":
        """Who takes over, in `lp.rescue`, a product that stalls or fails its certificate."""
        ...

    @property
    def shortcut(self) -> Shortcut | None:
        """A quicker way through a part of few rows and its tie-breaks, where one row decides."""
        ...

    def __call__(self, part: Part, start: np.ndarray | None = None) -> Outcome:
        """Solve every lane. `start` is a point near the answer."""
        ...
