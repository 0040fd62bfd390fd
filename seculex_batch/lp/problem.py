"""What goes into the solver and what comes out. Each product is one lane of the batch."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from seculex_batch.batch import merge, pick, pick_fields
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.warm_start import Memory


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
    """A point near the answer. Without an objective, it is kept wherever it is feasible."""
    likely: Bool[np.ndarray, " row"] | None = None
    """Rows that mattered in a similar problem."""
    at_once: bool = False
    """Whether to start with all of those, and not with the parts of their lowest tier."""

    @property
    def lanes(self) -> int:
        return self.lower.shape[1]

    def take(self, lanes: np.ndarray) -> "BatchLP":
        return self._within(self.rows.take(lanes), None, None, lanes)

    def part(self, piece: "Piece") -> "BatchLP":
        """The program on a piece alone, with its matrix written out."""
        rows, columns, lanes, entries = piece
        own = self.rows
        bound, scale = (pick(values, rows, lanes) for values in (own.bound, own.scale))
        memory = own.memory and own.memory.take(rows, columns, lanes)
        matrix = Operator((sparse.csr_array(entries),))
        within = Rows(matrix, bound, scale, own.family[rows], own.tier[rows], memory=memory)
        return self._within(within, rows, columns, lanes)

    def _within(
        self, own: Rows, rows: np.ndarray | None, columns: np.ndarray | None, lanes: np.ndarray
    ) -> "BatchLP":
        def picked(index: np.ndarray | None, *names: str) -> dict[str, Any]:
            given = {name: getattr(self, name) for name in names}
            return {k: pick(a, index, lanes) for k, a in given.items() if a is not None}

        def lottery(at: np.ndarray, among: np.ndarray) -> np.ndarray:
            assert self.lottery is not None
            return self.lottery(at if columns is None else columns[at], lanes[among])

        return BatchLP(
            own,
            tie_breaks=tuple(pick(each, columns, lanes) for each in self.tie_breaks),
            lottery=self.lottery and lottery,
            **picked(columns, "lower", "upper", "objective", "guess"),
            **picked(rows, "equal", "prices"),
        )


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
    """In a solver's own answer, an infeasible lane has a ray here."""
    status: Int[np.ndarray, " lane"]
    effort: Int[np.ndarray, "effort lane"]
    rays: tuple[Ray, ...] = ()

    @classmethod
    def of(
        cls, x: np.ndarray, duals: np.ndarray, status: np.ndarray, effort: np.ndarray
    ) -> "Solution":
        """With duals for every row."""
        return cls(x, np.arange(len(duals)), duals, status, effort)

    def merged(self, lanes: np.ndarray, later: "Solution") -> "Solution":
        """With a later attempt at some lanes on the same rows, and the effort of both."""
        later = later._replace(effort=later.effort + self.effort[:, lanes])
        names = "x", "duals", "status", "effort"
        return self._replace(
            **{k: merge(getattr(self, k), lanes, getattr(later, k)) for k in names}
        )


class Solver(Protocol):
    """An engine for parts. `lp.solve.solve` does the rest."""

    @property
    def name(self) -> str:
        """`pdhg`, `simplex` or `highs`."""
        ...

    @property
    def inexactness(self) -> float:
        """The relative tolerance of its answers; zero if they are exact vertices."""
        ...

    @property
    def rescuer(self) -> "Solver | None":
        """Who takes over, in `lp.rescue`, a product that stalls or fails its certificate."""
        ...

    @property
    def has_loops(self) -> bool:
        """Whether compiled loops take whole steps: the merit order, and filling level by level."""
        ...

    def project(self, lp: BatchLP, spread: np.ndarray, steps: int) -> Solution:
        """The point of a part that is nearest to `lp.guess`, from `lp.prices`, in so many steps."""
        ...

    def __call__(self, lp: BatchLP) -> Solution:
        """Solve every lane of a `BatchLP.part`, tie-breaks included."""
        ...
