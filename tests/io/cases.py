"""Views of a case, and a power flow that shares nothing with the package."""

import dataclasses

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from seculex_batch.io.case import Series


def values(series):
    return series.block(range(len(series.step)))


def contents(item):
    """Everything in a case but its assumptions, for `numpy.testing.assert_equal`."""
    if isinstance(item, Series):
        return values(item)
    if dataclasses.is_dataclass(item):
        return {name: contents(part) for name, part in vars(item).items() if name != "assumptions"}
    return item


def noted(case, words):
    return any(words in sentence for sentence in case.assumptions)


def tree_loading(case, power_kw):
    """Lossless flow away from the sources over each branch's limit, on a radial network."""
    network = case.network
    branch = np.arange(len(network.branches))
    sign = np.repeat([1.0, -1.0], len(branch))
    ends = np.r_[network.to_node, network.from_node], np.r_[branch, branch]
    fed = np.setdiff1d(np.arange(len(network.nodes)), network.sources)
    tree = splu(sparse.csr_array((sign, ends))[fed].tocsc())
    nodal = np.zeros((len(network.nodes), power_kw.shape[1]))
    np.add.at(nodal, case.customers.node, power_kw)
    outward = np.sign(tree.solve(np.ones(len(fed))))
    return tree.solve(nodal[fed]) * (outward / network.limit_kw)[:, None]


def ac_flow(network, withdrawal_mva):
    """Per-unit voltage at each node, and each branch's current over its limit."""
    kv, start, end = network.node_kv[network.to_node], network.from_node, network.to_node
    series, half = kv**2 / network.impedance_ohm, network.shunt_siemens * kv**2 / 2
    ratio = network.ratio
    entries = np.r_[(series + half) / ratio**2, series + half, -series / ratio, -series / ratio]
    places = np.r_[start, end, start, end], np.r_[start, end, end, start]
    admittance = sparse.csr_array((entries, places))
    fed = np.setdiff1d(np.arange(len(network.nodes)), network.sources)
    factor = splu(admittance[fed][:, fed].tocsc())
    driven = admittance[fed][:, network.sources] @ network.source_pu
    voltage = np.ones(len(network.nodes), complex)
    voltage[network.sources] = network.source_pu
    for _ in range(100):
        voltage[fed] = factor.solve(-np.conj(withdrawal_mva[fed] / voltage[fed]) - driven)
    sending, receiving = voltage[start] / ratio, voltage[end]
    through = series * (sending - receiving)
    current = np.maximum(abs(through + half * sending), abs(through - half * receiving))
    return abs(voltage), 1000 * current / network.limit_kw
