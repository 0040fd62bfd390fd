"""The cuts that a sample of lanes found, as a warm start for all the others."""

import numpy as np

from seculex_batch.allocation.maxmin.cuts import Cut
from seculex_batch.lp.operator import submatrix, touched
from seculex_batch.lp.problem import Piece, Ray


def warm_cuts(
    cuts: list[Cut], levels: np.ndarray, optimal: np.ndarray, lanes: np.ndarray
) -> tuple[list[Ray], bool]:
    """The distinct rays of the sample's tight cuts, for these lanes, the lowest level first.

    Also whether the sampled lanes mostly agree on them, so that they will do for most lanes.
    """
    found: dict[bytes, tuple[float, Ray]] = {}
    uses = 0
    for cut in cuts:
        piece, weights = cut.ray
        tight = cut.is_tight(levels)[0] & optimal[cut.lanes]
        uses += tight.sum()
        for at in np.flatnonzero(tight):
            used = np.flatnonzero(weights[:, at])
            ray = weights[used, at, None] / weights[:, at].max()
            key = piece.rows[used].tobytes() + ray.astype(np.float32).tobytes()
            if key not in found:
                items = touched(piece.matrix, used)
                matrix = submatrix(piece.matrix, used, items)
                own = Piece(piece.rows[used], piece.columns[items], lanes, matrix)
                found[key] = levels[own.columns, cut.lanes[at]].max(), Ray(own, ray)
    rays = [ray for _, ray in sorted(found.values(), key=lambda pair: pair[0])]
    return rays, bool(uses >= 2 * len(rays))
