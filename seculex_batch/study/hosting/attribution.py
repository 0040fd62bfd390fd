"""Which violations a kind of device has a part in, and which limit its losses lie behind."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Shaped

from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.tightening.rounds import room_of
from seculex_batch.schemes.anm import operating_point
from seculex_batch.schemes.flows import Flows, Meter
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.tolerances import SECURE, SMALLEST_KW

CONTRACTS = "the customers' contracts"
_LOOKS = 16  # steps or products of a block in which every limit is looked at
_FULL, _AS_FULL = 0.1, 0.01  # of a limit's room: left by one that is full, and between equals


class Judged(NamedTuple):
    excess: Float[np.ndarray, " product"]
    limit: Shaped[np.ndarray, " product"]
    other: Bool[np.ndarray, " product"]
    limits: Limits
    """In the steps that came nearest to a limit, or beyond."""
    by_limit: Float[np.ndarray, "row step"]


def added_to(
    limits: Limits, kw: Float[np.ndarray, "customer lane"]
) -> Bool[np.ndarray, "row lane"]:
    """The limits that these powers bring nearer."""
    return limits.matrix @ operating_point(kw, limits.channels).reach > SECURE * limits.scale.min(
        axis=1, keepdims=True
    )


def flows_judged(meter: Meter, flows: Flows, device_kw: np.ndarray, every_limit: bool) -> Judged:
    """Each product's worst excess over the limits that the device's power adds to."""
    limits, steps = meter.grid.typical, meter.use.steps
    anywhere = meter.excess(flows)[0]
    counts = added_to(limits, device_kw) | every_limit
    linear = limits.excess(operating_point(flows.net_kw, limits.channels))
    nearness = (linear * limits.scale / room_of(limits)).max(axis=0, where=counts, initial=-np.inf)
    # The nearest steps tell a search how much is left, if no step is violated.
    looked = np.union1d(np.flatnonzero(anywhere > SECURE), np.argsort(-nearness)[:_LOOKS])
    by_limit = np.where(counts[:, looked], meter.by_limit(flows, looked), -np.inf)
    excess, limit = np.full(len(anywhere), -np.inf), np.full(len(anywhere), "", object)
    if len(limits.names):
        excess[looked], limit[looked] = by_limit.max(axis=0), limits.names[by_limit.argmax(axis=0)]
    worst_step = excess.reshape(-1, steps).argmax(axis=1) + np.arange(0, len(excess), steps)
    other = ((anywhere > SECURE) & (excess <= SECURE)).reshape(-1, steps).sum(axis=1) > 0
    return Judged(excess[worst_step], limit[worst_step], other, limits.take(looked), by_limit)


def limits_blamed(
    limits: Limits, excess: np.ndarray, lost_kwh: np.ndarray, exports: bool
) -> Counter[str]:
    """The loss behind the fullest limits of each lane. It is by customer, and perhaps by lane."""
    lanes = excess.shape[1]
    if lost_kwh.ndim == 1:
        lost_kwh = np.repeat(lost_kwh[:, None] / max(lanes, 1), lanes, axis=1)
    reach, first = np.zeros((2 * limits.channels, lanes)), limits.channels * exports
    reach[first : first + len(lost_kwh)] = lost_kwh
    # The pattern of a product of matrices counts paths, so it says only who is behind a limit.
    behind = np.minimum(limits.matrix.pattern() @ reach, lost_kwh.sum(axis=0))
    left = np.where(behind > SMALLEST_KW, -excess * limits.scale / room_of(limits), np.inf)
    least = left.min(axis=0, initial=np.inf)
    kwh = (behind * (left <= np.minimum(least + _AS_FULL, _FULL))).sum(axis=1)
    return Counter(dict(zip(limits.names[kwh > 0], kwh[kwh > 0].tolist(), strict=True)))


def envelopes_blamed(
    inputs: BlockInputs,
    envelopes: Envelopes,
    lost_kwh: Float[np.ndarray, "customer product"],
    exports: bool,
) -> Counter[str]:
    """From the products with the most loss: the limits that the envelopes fill, or contracts."""
    total = lost_kwh.sum(axis=0)
    products = np.sort(np.argsort(-total)[: min(_LOOKS, (total > SMALLEST_KW).sum())])
    if not len(products):
        return Counter()
    grid = inputs.grid.take(products)
    envelopes = envelopes.take(products)
    own = inputs.study.case.customers
    side, contract = (
        (envelopes.lower, own.contract_lower_kw)
        if exports
        else (envelopes.upper, own.contract_upper_kw)
    )
    lost = lost_kwh[:, products] * total.sum() / total[products].sum()
    at_contract = np.abs(side[: len(own)] - contract[:, None]) <= SMALLEST_KW
    blamed = limits_blamed(grid.limits, grid.excess(envelopes), lost * ~at_contract, exports)
    return blamed + Counter({CONTRACTS: float(lost[at_contract].sum())})
