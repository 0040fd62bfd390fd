"""Keep the results of several attempts as one, whatever stage they come from."""

from collections.abc import Callable
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.batch import merge
from seculex_batch.status import Status


def superseded(result: Any, lanes: np.ndarray, later: Any, better: np.ndarray) -> Any:
    """With the `better` products of a later attempt at some lanes, and the effort of both."""
    effort = result.effort.copy()
    effort[:, lanes] += later.effort
    chosen = _mapped(later, lambda values: values[..., better])
    return replace(merge(result, lanes[better], chosen), effort=effort)


def finished(
    result: Any, secure: Bool[np.ndarray, " product"], margin: Float[np.ndarray, " product"]
) -> Any:
    """What was never secure becomes NaN and not converged. A `margin` becomes the true one."""
    solved = result.status == Status.OPTIMAL
    if (unsettled := solved & ~secure).any():
        result = _mapped(
            result, lambda a: np.where(unsettled, np.nan, a) if a.dtype == float else a
        )
        status = np.where(unsettled, Status.NOT_CONVERGED, result.status).astype(np.int8)
        result = replace(result, status=status)
    if hasattr(result, "margin"):
        result = replace(result, margin=np.where(solved, margin, result.margin))
    return result


def _mapped(batch: Any, change: Callable[[np.ndarray], np.ndarray]) -> Any:
    """With every array changed, those of nested dataclasses included."""
    if isinstance(batch, np.ndarray):
        return change(batch)
    if not is_dataclass(batch) or isinstance(batch, type):
        return batch
    return replace(batch, **{name: _mapped(value, change) for name, value in vars(batch).items()})
