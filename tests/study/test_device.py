import subprocess
import sys
from contextlib import ExitStack
from unittest.mock import Mock

import jax
import pytest

from seculex_batch import InputError, run
from seculex_batch.study.execution import runners
from seculex_batch.study.execution.device import compilation_cache, on_device
from seculex_batch.study.execution.progress import Progress
from tests.study.running import DAYS, Watch, ended, started


@pytest.mark.parametrize("cluster", ["inline", "local"])
def test_a_missing_gpu_is_refused_up_front(cluster, tmp_path):
    if jax.default_backend() == "gpu":
        pytest.skip("this machine has a GPU")
    with pytest.raises(InputError, match="JAX finds no GPU"):
        run("study=paper", "device=gpu", f"cluster={cluster}", f"output={tmp_path}/run")
    assert not any(tmp_path.iterdir())


def test_each_worker_keeps_to_a_device_of_its_own(tmp_path):
    watch, forced = Watch(tmp_path), {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    for product in (0, 8):
        watch.tell("wait", product)
    arguments = (*DAYS, *watch.overrides, "horizon.hours=16", "cluster.workers=2", "device=cpu")
    with started(*arguments, cwd=tmp_path, env=forced) as process:
        assert watch.worker_at(0, process) != watch.worker_at(8, process)
        for product in (0, 8):
            watch.release("wait", product)
        assert ended(process).returncode == 0
    places = {(pid, device) for _, pid, device in watch.seen()}
    assert sorted(device for _, device in places) == [0, 1]


@pytest.mark.parametrize(("device", "blocks", "workers"), [("auto", 9, 5), ("gpu", 3, 3)])
def test_one_worker_starts_for_each_gpu(device, blocks, workers, tmp_path, monkeypatch):
    monkeypatch.setattr(runners, "may_accelerate", lambda kind: True)
    monkeypatch.setattr(runners.LocalRunner, "_call", lambda *_: 5)
    processes = Mock()
    with ExitStack() as stack:
        runners.LocalRunner(stack, device, processes, tmp_path, None).prepare(blocks, Progress())
    processes.grow.assert_called_once_with(workers)


def test_kernels_are_cached_only_during_a_run(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    own = jax.config.jax_compilation_cache_dir
    with compilation_cache():
        assert jax.config.jax_compilation_cache_dir == own
    jax.config.update("jax_compilation_cache_dir", None)
    try:
        with compilation_cache():
            jax.jit(lambda x: x * 1.2345)(1.0)
        assert jax.config.jax_compilation_cache_dir is None
    finally:
        jax.config.update("jax_compilation_cache_dir", own)
    assert any((tmp_path / "seculex-batch/jax").iterdir())


def test_a_truncated_kernel_in_the_cache_is_replaced(tmp_path):
    def compile_anew():
        with compilation_cache(), on_device("cpu"):
            return float(jax.jit(lambda x: x * 2.5)(2.0))

    own = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    try:
        compile_anew()
        (entry,) = tmp_path.glob("*lambda*-cache")
        entry.write_bytes(entry.read_bytes()[:40])
        assert compile_anew() == 5
        assert entry.stat().st_size > 40
        mended = entry.stat().st_mtime_ns
        assert compile_anew() == 5
        assert entry.stat().st_mtime_ns == mended
    finally:
        jax.config.update("jax_compilation_cache_dir", own)
        with compilation_cache():  # which makes JAX look at the setting again
            pass


def test_the_command_imports_nothing_heavy_before_it_starts_a_worker():
    code = (
        "import sys, seculex_batch.cli, seculex_batch.study.execution.runners; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"jax", "scipy", "pandas", "xarray", "distributed", "matplotlib"} & set(loaded)
