"""What a store holds before any block is run: all that a report needs besides the results."""

from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from seculex_batch.schemes.compare import SCHEMES
from seculex_batch.study.config.settings import Settings
from seculex_batch.study.definition import Study
from seculex_batch.study.fingerprint import fingerprint

if TYPE_CHECKING:
    import xarray as xr

_PACKAGES = ("seculex-batch", "jax", "numpy", "scipy", "highspy", "dask", "xarray", "zarr")


def attributes(study: Study, settings: Settings) -> dict[str, Any]:
    return {
        "config": settings.resolved,
        **fingerprint(study.case),
        "versions": {name: version(name) for name in _PACKAGES},
        "step_minutes": study.case.step_minutes,
        "meter_minutes": study.case.step_minutes // study.case.steps,
        "assumptions": list(study.case.assumptions),
        "solver": study.solver.name,
        "without_kernel": {},  # released, and now always empty
        "upgrades": [
            {k: None if v == np.inf else v for k, v in each._asdict().items()}
            for each in study.upgrades
        ],
    } | ({"phases_unchecked": study.caveat} if study.caveat else {})


def skeleton(study: Study, attrs: dict[str, Any]) -> "xr.Dataset":
    import xarray as xr

    case, network, limits = study.case, study.case.network, study.model.grid().limits
    coordinates = {
        "customer": ("customer", case.customers.names, "customer"),
        "limit": ("limit", limits.names, "network limit"),
        "node": ("node", network.nodes, "node"),
        "branch": ("branch", network.branches, "line or transformer"),
    }
    if case.load_kw is not None:
        coordinates["scheme"] = ("scheme", np.array(SCHEMES, object), "management scheme")
    is_source = np.isin(np.arange(len(network.nodes)), network.sources)
    fixed = {
        "passive": ("customer", case.customers.passive, "whether the customer is passive"),
        "may_export": (
            "customer",
            case.customers.contract_lower_kw < 0,
            "whether its contract lets it",
        ),
        "customer_node": ("customer", case.customers.node, "position of the customer's node"),
        "branch_from": ("branch", network.from_node, "position of the branch's first node"),
        "branch_to": ("branch", network.to_node, "position of the branch's second node"),
        "source": ("node", is_source, "whether the node is a source"),
        "limit_units": ("limit", limits.units, "units of the limit"),
        "limit_node": ("limit", limits.node, "position of the limit's node, or -1"),
        "limit_branch": ("limit", limits.branch, "position of the limit's branch, or -1"),
    }
    if network.position is not None:
        for axis, values in zip("xy", network.position.T, strict=True):
            fixed[f"node_{axis}"] = ("node", values, f"{axis} of the node on the input's map")

    def described(entries: dict[str, Any]) -> dict[str, Any]:
        return {
            name: (dim, values, {"units": "1", "long_name": meaning})
            for name, (dim, values, meaning) in entries.items()
        }

    time = ("time", case.time, {"long_name": "start of the product, UTC"})
    return xr.Dataset(described(fixed), {"time": time, **described(coordinates)}, attrs)
