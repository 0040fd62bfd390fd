from contextlib import suppress

import jax
import pytest

from pipelines.device_benchmark import KERNELS
from seculex_batch.device import whole_stages

QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


@pytest.fixture(scope="session")
def quick_kernels():
    """The kernels take far longer to optimise than to run on a few products."""
    options = {}
    for key, value in QUICK.items():
        with suppress(jax.errors.JaxRuntimeError):  # XLA's options come and go
            jax.jit(abs, compiler_options={key: value})(1.0)
            options[key] = value
    traced = {name: getattr(whole_stages, name).__wrapped__ for name in KERNELS}
    return {k: jax.jit(f, static_argnums=0, compiler_options=options) for k, f in traced.items()}


@pytest.fixture(autouse=True)
def quick_compilation(quick_kernels, monkeypatch):
    for name, kernel in quick_kernels.items():
        monkeypatch.setattr(whole_stages, name, kernel)
