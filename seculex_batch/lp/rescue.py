"""Give products that stall or fail their certificate to the solver's rescuer, and count them."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from seculex_batch.batch import merge
from seculex_batch.lp.problem import Solver
from seculex_batch.status import EFFORTS, Status

R = TypeVar("R")


def with_rescue(compute: Callable[[Solver, np.ndarray], R], solver: Solver, products: int) -> R:
    """`compute(solver, products)` gives a dataclass with a `status` and an `effort`."""
    result: Any = compute(solver, np.arange(products))
    failed = np.flatnonzero(result.status == Status.NOT_CONVERGED)
    if solver.rescuer is None or not len(failed):
        return result
    later: Any = compute(solver.rescuer, failed)
    later.effort[...] += result.effort[:, failed]
    later.effort[EFFORTS.index("rescues")] += 1
    return merge(result, failed, later)
