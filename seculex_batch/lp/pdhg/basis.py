"""A simplex basis B of [A I] in each lane, and how to build one from likely columns.

A row is *held* if its slack is not basic. Few rows ever are, and the other rows' columns of B⁻¹ are
unit vectors. So only the held rows' columns are stored, each in one of a fixed number of *slots*.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.lp.pdhg.lanes import count, first, put, take, total
from seculex_batch.lp.pdhg.matrices import Matrix
from seculex_batch.tolerances import TIED_LARGEST


class Basis(NamedTuple):
    variable: Int[Array, "row lane"]
    """The basic variable at each position, numbered from the first slack: columns are negative."""
    held: Int[Array, "slot lane"]
    """The row in each slot. An empty one has the number of rows."""
    inverse: Float[Array, "slot row lane"]

    @classmethod
    def of_slacks(cls, rows: int, slots: int, lanes: int) -> "Basis":
        variable = jnp.broadcast_to(count(rows), (rows, lanes))
        return cls(variable, jnp.full((slots, lanes), rows, "i4"), jnp.zeros((slots, rows, lanes)))

    @property
    def is_used(self) -> Bool[Array, "slot 1 lane"]:
        return (self.held < len(self.variable))[:, None]

    def solve(self, by_row: Array) -> Array:
        """B⁻¹ times a vector."""
        own = jnp.where(self.variable >= 0, take(by_row, self.variable), 0.0)
        if by_row.shape[1] == 1:  # a plain product, which is four times as fast
            return own + (take(by_row, self.held).T @ self.inverse[..., 0]).T
        return own + total(self.inverse * take(by_row, self.held)[:, None], self.is_used)

    def prices(self, basic_cost: Array) -> Float[Array, "slot lane"]:
        """The held rows' entries of B⁻ᵀ times a vector."""
        return total(self.inverse * basic_cost, self.is_used, axis=1)

    def by_row(self, by_slot: Array) -> Array:
        return put(jnp.zeros(self.variable.shape), self.held, by_slot)

    def edge(self, position: Array) -> Array:
        """A row of B⁻¹, by slot."""
        return take(self.inverse, position[None], axis=1)[:, 0]

    def is_full(self, position: Array) -> Array:
        """Whether a slack that leaves here would find no slot for its row."""
        return (take(self.variable, position)[0] >= 0) & self.is_used.all(axis=(0, 1))

    def exchanged(self, position: Array, entering: Array, solved: Array, where: Array) -> "Basis":
        """`solved` is B⁻¹ times the entering variable's column."""
        empty, leaving = len(self.variable), take(self.variable, position)
        is_there = (count(empty) == position) & where
        fills = (count(len(self.held)) == first(self.held == empty)) & (leaving >= 0) & where
        frees = (self.held == entering) & where
        pivot = jnp.where(where, take(solved, position), jnp.inf)
        edge = (jnp.where(fills, 1.0, self.edge(position)) / pivot)[:, None]
        inverse = jnp.where(is_there, edge, self.inverse - solved * edge)
        return Basis(
            jnp.where(is_there, entering, self.variable),
            jnp.where(frees, empty, jnp.where(fills, leaving, self.held)),
            jnp.where(frees[:, None], 0.0, inverse),
        )


def crash(
    matrix: Matrix,
    rows: Int[Array, "slot lane"],
    columns: Int[Array, "candidate lane"],
    odds: Float[Array, "candidate lane"],
    least_pivot: Float[Array, "candidate lane"],
) -> Basis:
    """Gauss–Jordan elimination gives each of the rows in turn its likeliest column, if it has one.

    The columns are numbered from the first slack, and come in order of falling odds.
    """
    entries = matrix.some_columns(columns + (matrix.shape[1] - matrix.shape[0]))
    height, candidate, slot = len(entries), count(len(columns)), count(len(rows))

    def eliminate(at: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        table, is_left, chosen = state
        size = jnp.abs(row := table[at])
        score = jnp.where(is_left & (size > least_pivot) & (rows[at] < height), size * odds, 0.0)
        column, is_found = first(score == (best := score.max(axis=0))), best > 0
        is_chosen = (candidate == column) & is_found
        row = jnp.where(is_chosen, 1.0, row) / jnp.where(is_found, take(row, column), jnp.inf)
        others = jnp.where(is_chosen, 0.0, table) - take(table, column[None], axis=1) * row
        chosen = chosen.at[at].set(jnp.where(is_found, column[0], -1))
        return jnp.where((slot == at)[:, None], row, others), is_left & ~is_chosen, chosen

    start = take(entries, rows[:, None]), odds > 0, jnp.full_like(rows, -1)
    table, _, chosen = lax.fori_loop(0, (rows < height).sum(axis=0).max(), eliminate, start)
    held, is_held = jnp.where(chosen >= 0, rows, height), chosen >= 0
    # The chosen columns of the table are now the inverse. Each takes its row's position.
    small = jnp.where(is_held & is_held[:, None], take(table, chosen[None], axis=1), 0.0)
    inverse = -jnp.einsum("psl,rpl->srl", small, take(entries, chosen[None], axis=1))
    position = put(jnp.full((height, rows.shape[1]), -1, "i4"), held, slot)
    inverse = jnp.where(position >= 0, take(small, position[:, None]).swapaxes(0, 1), inverse)
    variable = jnp.where(position >= 0, take(take(columns, chosen), position), count(height))
    return Basis(variable, held, inverse)


def without_negative_prices(basis: Basis, cost: Array, equal: Bool[Array, "row lane"]) -> Basis:
    """Release such rows one by one, each with the column that it holds most firmly."""
    first_slack = len(cost) - len(equal)

    def release(state: tuple[Basis, Array]) -> tuple[Basis, Array]:
        basis = state[0]
        prices = basis.prices(take(cost, basis.variable + first_slack))
        prices = jnp.where(take(equal, basis.held), 0.0, prices)
        slot, goes = first(prices == (lowest := prices.min(axis=0))), lowest < -TIED_LARGEST
        solved = take(basis.inverse, slot[None])[0]
        size = jnp.where(basis.variable < 0, jnp.abs(solved), 0.0)
        position = first(size == size.max(axis=0))
        return basis.exchanged(position, take(basis.held, slot), solved, goes), goes.any()

    return lax.while_loop(lambda state: state[1], release, (basis, jnp.array(True)))[0]
