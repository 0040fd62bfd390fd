"""How a product ended, and what it cost the solver."""

from enum import IntEnum

import numpy as np
from jaxtyping import Int


class Status(IntEnum):
    """The values are stored in results, so they never change."""

    NOT_RUN = 0
    OPTIMAL = 1
    INFEASIBLE = 2
    INSECURE = 3
    NOT_CONVERGED = 4


EFFORTS = ("iterations", "pivots", "rescues", "handovers")
"""The rows of an effort array: PDHG iterations, simplex pivots, and rescues by HiGHS. Handovers
are a released variable of the store, and now always zero."""


def no_effort(products: int) -> Int[np.ndarray, "effort product"]:
    return np.zeros((len(EFFORTS), products), np.int64)


def efforts(
    iterations: np.ndarray | int, pivots: np.ndarray | int
) -> Int[np.ndarray, "effort product"]:
    effort = no_effort(max(np.size(iterations), np.size(pivots)))
    effort[0], effort[1] = iterations, pivots
    return effort


def first_failure(*statuses: np.ndarray) -> Int[np.ndarray, " product"]:
    """For each product, the first status that is not optimal."""
    result = statuses[-1]
    for status in statuses[-2::-1]:
        result = np.where(status == Status.OPTIMAL, result, status)
    return result.astype(np.int8)


def optimal_if(proven: np.ndarray, otherwise: Status) -> Int[np.ndarray, " product"]:
    return np.where(proven, Status.OPTIMAL, otherwise).astype(np.int8)
