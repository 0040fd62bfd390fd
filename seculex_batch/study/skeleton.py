"""What a store holds before any block is run."""

import hashlib
import pickle
from importlib.metadata import version

import numpy as np
import xarray as xr

from seculex_batch.schemes.compare import SCHEMES
from seculex_batch.study.plan import Study
from seculex_batch.study.settings import Settings

_PACKAGES = ("seculex-batch", "jax", "numpy", "scipy", "highspy", "dask", "xarray", "zarr")


def skeleton(study: Study, settings: Settings) -> xr.Dataset:
    case = study.case

    def along(dim: str, values: np.ndarray, long_name: str) -> tuple:
        return dim, values, {"units": "1", "long_name": long_name}

    coordinates = {
        "time": ("time", case.time, {"long_name": "start of the product, UTC"}),
        "customer": along("customer", case.customers.names, "customer"),
        "limit": along("limit", study.model.grid().limits.names, "network limit"),
    }
    if case.load_kw is not None:
        coordinates["scheme"] = along("scheme", np.array(SCHEMES, object), "management scheme")
    return xr.Dataset(
        {"passive": along("customer", case.customers.passive, "whether the customer is passive")},
        coordinates,
        {
            "config": settings.resolved,
            "inputs_hash": hashlib.sha256(pickle.dumps(case)).hexdigest(),
            "versions": {name: version(name) for name in _PACKAGES},
            "step_minutes": case.step_minutes,
            "assumptions": list(case.assumptions),
        },
    )
