"""The `seculex-batch` command."""

import os
import sys

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig

from seculex_batch.errors import InputError
from seculex_batch.study.compose import CONF, explain


def main() -> None:
    try:
        sys.exit(_run(_requested()))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


def _requested() -> list[tuple[DictConfig, list[str]]]:
    """Let Hydra parse the command line, and collect each run's configuration and overrides."""
    runs = []

    @hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
    def collect(config: DictConfig) -> None:
        runs.append((config, list(HydraConfig.get().overrides.task)))

    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        collect()
    except HydraException as error:
        raise InputError(explain(error)) from None
    return runs


def _run(runs: list[tuple[DictConfig, list[str]]]) -> int:
    from rich.progress import Progress

    from seculex_batch.io.store import open_results
    from seculex_batch.report.summary import summarise
    from seculex_batch.study.device import cache_environment
    from seculex_batch.study.plan import prepare
    from seculex_batch.study.run import Job

    os.environ.update(cache_environment())
    code = 0
    for config, overrides in runs:
        job = Job.of(*prepare(config, overrides))
        cluster = job.settings.parts["cluster"]
        with cluster.start(job.study.options.device) as runner, Progress() as bar:
            task = bar.add_task("Products", total=len(job.study.case.time))
            job.execute(runner, lambda done: bar.advance(task, done))  # noqa: B023
        results = open_results(job.output)
        table = summarise(results)
        table.to_csv(job.output / "summary.csv")
        print(table.to_string(), results.attrs["seconds"], results.attrs["effort"], sep="\n")
        print(results.status.to_series().value_counts().to_dict())
        code = code if (results.status == 1).all() else 3
    return code
