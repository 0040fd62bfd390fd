"""LinDistFlow's limits at their worst, where customers' reactive load follows their import."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.batch import stack_rows
from seculex_batch.grid.balanced.extremes import Box
from seculex_batch.grid.balanced.radial_rows import RadialRows
from seculex_batch.grid.conditions import Conditions
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.phasors import dot, signed_size, summed
from seculex_batch.grid.tightening.nonlinear import Verifier


@dataclass(frozen=True)
class LosslessCase(Verifier):
    linear: RadialRows

    def __call__(
        self, envelopes: Envelopes, limits: Limits, conditions: Conditions
    ) -> tuple[Float[np.ndarray, "row product"], Bool[np.ndarray, " product"]]:
        linear, radial = self.linear, self.linear.radial
        box, tree = Box.of(linear, envelopes, conditions.usage), radial.tree

        def flow(raised: tuple[bool, ...]) -> np.ndarray:
            return summed(tree.subtree_sum, box.corner(raised))

        use = []
        for normal in linear.sides.normal:
            if linear.kvar_per_kw:
                use.append(dot(normal, flow(tuple(dot(normal, box.kva) > 0)))[linear.rated])
            else:
                sent = flow((importing := bool(normal.real > 0),) * len(box.kva))
                sizes = (signed_size(normal, sent + shift) for shift in (0, *box.shifts[importing]))
                use.append(reduce(np.maximum, sizes)[linear.rated])
        source2 = (radial.supplies @ conditions.source_pu)[radial.source] ** 2
        for importing, sign in ((True, -1), (False, 1)):
            fall = 2 * dot(radial.impedance[:, None], flow((importing,) * len(box.kva)))
            voltage = radial.gain[:, None] * np.sqrt((source2 - tree.path_sum @ fall).clip(min=0))
            use.append(sign * voltage[linear.watched])
        excess = stack_rows(use) / limits.scale - linear.signs
        return excess, np.ones(excess.shape[1], bool)
