"""The sweeps of `backward_forward` for a CPU: compiled, one node at a time, in all lanes."""

from typing import NamedTuple

import numpy as np

from seculex_batch.compiled.loops import compiled
from seculex_batch.tolerances import POWER_FLOW

COLLAPSED = 0.04
"""A squared voltage from which no sweep comes back."""
MOST_SWEEPS = 200


class Nodes(NamedTuple):
    order: np.ndarray
    """The sources, then every other node after its parent."""
    parent: np.ndarray
    impedance: np.ndarray
    shunts: np.ndarray


@compiled
def sweep_lanes(
    nodes: Nodes, load: np.ndarray, lift: np.ndarray, state: np.ndarray, change: np.ndarray
) -> None:
    """`state` ends with P, Q and w. A lane is solved if its last `change` is small enough."""
    p, q, w, new, lanes = state[0], state[1], state[2], state[3], len(change)
    for sweep in range(MOST_SWEEPS):
        for node in range(len(load)):
            shunt, own_p, own_q, own_w = nodes.shunts[node], p[node], q[node], w[node]
            for lane in range(lanes):
                goes_on = POWER_FLOW < change[lane] < np.inf
                own_w[lane] = 1.0 if sweep == 0 else new[node, lane] if goes_on else own_w[lane]
            for lane in range(lanes):
                own_p[lane] = load[node, lane].real + shunt.real * own_w[lane]
                own_q[lane] = load[node, lane].imag + shunt.imag * own_w[lane]
        for at in range(len(load) - 1, -1, -1):
            node = nodes.order[at]
            if nodes.parent[node] < 0:
                break
            r, x, own_p, own_q = (
                nodes.impedance[node].real,
                nodes.impedance[node].imag,
                p[node],
                q[node],
            )
            above_p, above_q, own_w, current2 = (
                p[nodes.parent[node]],
                q[nodes.parent[node]],
                w[node],
                new[node],
            )
            for lane in range(lanes):
                current2[lane] = (own_p[lane] * own_p[lane] + own_q[lane] * own_q[lane]) / own_w[
                    lane
                ]
            for lane in range(lanes):
                above_p[lane] += own_p[lane] + r * current2[lane]
                above_q[lane] += own_q[lane] + x * current2[lane]
        for lane in range(lanes):
            change[lane] = 0.0
        for node in nodes.order:
            r, x, own_p, own_q = (
                nodes.impedance[node].real,
                nodes.impedance[node].imag,
                p[node],
                q[node],
            )
            own, above, own_w, own_lift = (
                new[node],
                new[max(nodes.parent[node], 0)],
                w[node],
                lift[node],
            )
            if nodes.parent[node] < 0:
                for lane in range(lanes):
                    own[lane] = own_lift[lane]
            else:
                for lane in range(lanes):
                    fall = 2 * (r * own_p[lane] + x * own_q[lane]) + (r * r + x * x) * own[lane]
                    own[lane] = own_lift[lane] - fall + above[lane]
            for lane in range(lanes):
                moved = abs(own[lane] - own_w[lane]) if own[lane] > COLLAPSED else np.inf
                change[lane] = moved if moved > change[lane] else change[lane]
        going = 0
        for lane in range(lanes):
            going += POWER_FLOW < change[lane] < np.inf
        if not going:
            return


@compiled
def heaviest_lanes(nodes: Nodes, weight: np.ndarray, below: np.ndarray) -> None:
    """The largest sum of weights on a way down from each node, without its own."""
    for at in range(len(weight) - 1, -1, -1):
        node = nodes.order[at]
        if nodes.parent[node] >= 0:
            above, own, own_weight = below[nodes.parent[node]], below[node], weight[node]
            for lane in range(len(own)):
                total = own[lane] + own_weight[lane]
                above[lane] = total if total > above[lane] else above[lane]
