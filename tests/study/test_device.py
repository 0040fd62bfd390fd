import subprocess
import sys
from contextlib import ExitStack
from unittest.mock import Mock

import jax
import pytest

from seculex_batch import InputError, run
from seculex_batch.study.execution import runners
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


def test_the_command_imports_nothing_heavy_before_it_starts_a_worker():
    code = (
        "import sys, seculex_batch.cli, seculex_batch.study.execution.runners; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"jax", "scipy", "pandas", "xarray", "distributed", "matplotlib"} & set(loaded)
