"""Let Hydra read the command line: once to learn what is asked, and again if a plug-in runs it."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass
from tempfile import TemporaryDirectory
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, flag_override

from seculex_batch.errors import InputError, require
from seculex_batch.study.config.compose import COMPOSITION_ERRORS, CONF, Request, explain

_BASIC_LAUNCHER = "hydra._internal.core_plugins.basic_launcher.BasicLauncher"
_BASIC_SWEEPER = "hydra._internal.core_plugins.basic_sweeper.BasicSweeper"
_before_sweep: ContextVar[Callable[[DictConfig], None]] = ContextVar("before_sweep")


class BeforeSweep(Callback):
    """Hydra's one hook between composing a sweep and making its plug-ins."""

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        # An application of the user's may compose our configuration, and so have this callback.
        if hook := _before_sweep.get(None):
            with flag_override(config, ["readonly", "struct"], False):
                hook(config)


class _Enough(BaseException):
    """Ends a search at its first trial. Hydra would take an `Exception` for the trial's failure."""


@dataclass(frozen=True)
class Invocation:
    arguments: Sequence[str]
    requests: list[Request]
    """Every run; of a search, the first trial."""
    hydra: Any = None
    """The `hydra` node of a sweep."""

    @property
    def is_search(self) -> bool:
        return self.hydra is not None and _is_search(self.hydra)

    @property
    def has_launcher(self) -> bool:
        return self.hydra is not None and self.hydra.launcher._target_ != _BASIC_LAUNCHER

    @property
    def plugins(self) -> str:
        return _plugins(self.hydra)

    def launch(self, task: Callable[[DictConfig], Any], notes: str) -> None:
        """Have the plug-ins call `task` for each run. Hydra's own files go into `notes`."""
        _through_hydra(self.arguments, task, _seed_search, notes)


def read_command_line(arguments: Sequence[str]) -> Invocation:
    """Only collect the runs, so that all are checked before any is solved."""
    runs: list[tuple[DictConfig, Any]] = []
    sweeps: list[Any] = []

    def keep_here(config: DictConfig) -> None:
        sweeps.append(deepcopy(config).hydra)
        config.hydra.launcher = {"_target_": _BASIC_LAUNCHER}
        _seed_search(config)
        if _is_search(config.hydra):
            config.hydra.sweeper.storage = None  # this trial is only a look

    def collect(config: DictConfig) -> None:
        node: Any = HydraConfig.get()
        require(
            bool(sweeps) or "num" not in node.job or not _plugins(node),  # a lone run has no number
            f"{_plugins(node)} needs the callback that hydra.callbacks has in the built-in config",
        )
        runs.append((config, node))
        if sweeps and _is_search(sweeps[0]):
            raise _Enough

    try:
        with TemporaryDirectory() as scratch, suppress(_Enough):
            _through_hydra(arguments, collect, keep_here, scratch)
    except Exception as error:
        if sweeps and sweeps[0].sweeper._target_ != _BASIC_SWEEPER:
            hint = "; of the sweepers that need results, only optuna works" * bool(runs)
            raise InputError(f"{_plugins(sweeps[0])}: {explain(error)}{hint}") from None
        if isinstance(error, COMPOSITION_ERRORS):
            raise InputError(explain(error)) from None
        raise
    if not runs:
        require(not sweeps, "the sweep has no runs")
        raise SystemExit(0)  # Hydra has answered --cfg or --info
    return Invocation(arguments, [Request.of(*run) for run in runs], *sweeps)


@contextmanager
def environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value


def _through_hydra(
    arguments: Sequence[str],
    task: Callable[[DictConfig], Any],
    before_sweep: Callable[[DictConfig], None],
    notes: str,
) -> None:
    @hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
    def cli(config: DictConfig) -> Any:
        return task(config)

    argv, hook = sys.argv, _before_sweep.set(before_sweep)
    # Hydra takes no overrides on both sides of a flag.
    ordered = sorted(arguments, key=lambda argument: argument not in ("-m", "--multirun"))
    sys.argv = ["seculex-batch", *ordered]
    try:
        with environment({"HYDRA_FULL_ERROR": "1", "SECULEX_BATCH_SCRATCH": notes}):
            cli()
    finally:
        sys.argv = argv
        _before_sweep.reset(hook)


def _is_search(node: Any) -> bool:
    return bool(node.sweeper._target_.endswith(".OptunaSweeper"))


def _seed_search(config: DictConfig) -> None:
    """The same command then tries the same values, so it can be resumed.

    A study in a storage is continued by other commands, which must not repeat each other.
    """
    if _is_search(config.hydra) and config.hydra.sweeper.storage is None:
        sampler, seed = config.hydra.sweeper.sampler, config.get("seed")
        if "seed" in sampler and sampler.seed is None:
            sampler.seed = seed % 2**32 if isinstance(seed, int) else 0


def _plugins(node: Any) -> str:
    """Those that are not Hydra's own, as the user has named them."""
    return " with ".join(
        f"hydra/{kind}={node.runtime.choices.get(f'hydra/{kind}', node[kind]._target_)}"
        for kind, basic in (("sweeper", _BASIC_SWEEPER), ("launcher", _BASIC_LAUNCHER))
        if node[kind]._target_ != basic
    )
