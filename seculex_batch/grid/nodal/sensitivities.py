"""G of a circuit: each row's slope without load, while taps and generators hold their voltages.

A far row sees neighbours on one phase alike. On a large network it therefore gets one entry for the
sum of each such group, so that G stays a product of two sparse factors.
"""

import numpy as np
from jaxtyping import Float
from scipy import sparse

from seculex_batch.grid.nodal.gauges import Gauges
from seculex_batch.grid.phasors import dot
from seculex_batch.grid.topology.tree import selection
from seculex_batch.lp.operator import Operator

_WRITTEN_OUT = 2**21  # rows × customers
_GROUP = 32
_ALIKE = 0.03  # of a group's largest entry
_FAINT = 1e-4  # of what the customer who weighs most adds to a row; the power flow counts the rest


def sensitivities(
    gauges: Gauges,
    channel_kva: np.ndarray,
    kvar_per_import: Float[np.ndarray, " customer"],
    size_kw: Float[np.ndarray, " customer"],
    position: np.ndarray,
) -> Operator:
    """[G⁺ G⁻] on the reach. `position` puts neighbours next to each other."""
    rows, count = len(gauges.names), len(size_kw)
    groups = _groups(gauges, kvar_per_import, position)
    is_large, layers = rows * count > _WRITTEN_OUT, 2 * len(channel_kva)
    heaviest = np.zeros((rows, 1))
    for members in groups:
        weight = np.abs(_slopes(gauges, members, 1.0)) + np.abs(_slopes(gauges, members, 1j))
        heaviest = np.maximum(heaviest, (weight * size_kw[members]).max(axis=1, keepdims=True))
    blocks, sums = [], []
    for members in groups:
        slopes = [_slopes(gauges, members, kva) for kva in channel_kva]
        rising = [*slopes]
        if kvar_per_import[members].any():
            by_kvar = kvar_per_import[members] * _slopes(gauges, members, 1j)
            rising[0] = slopes[0] + by_kvar.clip(min=0)
        for layer, entries in enumerate([*rising, *(-each for each in slopes)]):
            entries = entries * (entries * size_kw[members] > _FAINT * heaviest)
            columns = selection(layer * count + members, layers * count)
            if is_large and len(members) > 2:
                spread = np.ptp(entries * size_kw[members].max(), axis=1, keepdims=True)
                largest = entries.max(axis=1, keepdims=True) * size_kw[members].max()
                alike = spread <= np.maximum(_ALIKE * largest, 10 * _FAINT * heaviest)
                blocks.append(sparse.csc_array(entries.mean(axis=1, keepdims=True) * alike))
                sums.append(sparse.csr_array(columns.sum(axis=0)[None]))
                entries = entries * ~alike
            blocks.append(sparse.csc_array(entries))
            sums.append(columns)
    factors = sparse.csr_array(sparse.hstack(blocks)), sparse.csr_array(sparse.vstack(sums))
    return Operator.of(*factors)


def _groups(gauges: Gauges, kvar_per_import: np.ndarray, position: np.ndarray) -> list[np.ndarray]:
    """Neighbours on the same phases, at about the same power factor."""
    shares, base = gauges.flow.circuit.shares, gauges.flow.response.reduction.base
    phase = np.round(2 * (shares.T @ np.exp(2j * np.angle(base))))
    keys = [phase.real + 0.0, phase.imag + 0.0, np.round(10 * kvar_per_import) + 0.0]
    kind = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    order = np.lexsort((position, kind))
    alike = np.split(order, np.flatnonzero(np.diff(kind[order])) + 1)
    return [part for each in alike for part in np.array_split(each, -(-len(each) // _GROUP))]


def _slopes(gauges: Gauges, members: np.ndarray, kva: complex) -> Float[np.ndarray, "row member"]:
    flow = gauges.flow
    drawn = kva * flow.circuit.shares[:, members].toarray()
    inputs = np.zeros((flow.response.reduction.inputs, len(members)), complex)
    inputs[: len(drawn)] = (drawn if flow.lossless else drawn / flow.split(flow.idle)[0]).conj()
    change, normal = gauges.response(inputs), gauges.normal[:, None]
    if (regulation := flow.regulation) is None:
        return dot(normal, change[gauges.phasor])
    asked = -np.split(flow.sensed_change(flow.response(inputs)) / regulation.gain, 2)[0]
    setting, rate = regulation.closed_loop @ asked, dot(normal, gauges.by_control[gauges.phasor])
    travel = np.flatnonzero(gauges.frozen >= 0)
    rate[travel, gauges.frozen[travel]] = 0.0
    return dot(normal, change[gauges.phasor]) + rate @ setting
