"""Compose a configuration from Hydra overrides."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

import seculex_batch
from seculex_batch.errors import InputError, require

_PACKAGE = Path(seculex_batch.__file__).resolve().parent
# A wheel holds conf/ inside the package; a checkout has it beside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
COMPOSITION_ERRORS = (HydraException, OmegaConfBaseException, YAMLError, ValueError, OSError)


@dataclass(frozen=True)
class Request:
    """One run as it was asked for. Only Hydra has checked it."""

    config: DictConfig
    overrides: tuple[str, ...]

    @classmethod
    def of(cls, config: DictConfig, hydra: Any) -> "Request":
        """`hydra` is the configuration's `hydra` node."""
        _refuse_shadowed(hydra)
        overrides: Any = OmegaConf.to_container(hydra.overrides.task, resolve=False)
        return cls(config, tuple(overrides))


def request(overrides: Sequence[str]) -> Request:
    require(
        all(isinstance(override, str) for override in overrides),
        'give each override as its own text, as in run("study=paper", "seed=1")',
    )
    state = GlobalHydra.instance()
    # The caller may be a Hydra application itself.
    outer, state.hydra = state.hydra, None
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            config = compose("config", list(overrides), return_hydra_config=True)
    except COMPOSITION_ERRORS as error:
        raise InputError(explain(error)) from None
    finally:
        GlobalHydra.instance().hydra = outer
    with open_dict(config):
        hydra = config.pop("hydra")
    return Request.of(config, hydra)


def compose_config(overrides: Sequence[str]) -> DictConfig:
    return request(overrides).config


def explain(error: BaseException) -> str:
    """Hydra's message without its search paths, and without advice that would hide a typo."""
    message = str(error).split("Config search path:")[0].split("See https://hydra.cc")[0].strip()
    if message.startswith("Could not override") and "To append" in message:
        key = message.split("'")[1]
        return f"unknown key {key}; `seculex-batch --cfg job` lists the keys"
    if missing := re.search(r"Could not find '(.+)/(.+)'\s+Available options.*:", message):
        options = ", ".join(message[missing.end() :].split())
        return f"{missing[1]} is {missing[2]!r}; choose from {options}"
    if override := getattr(error, "override", None):
        return f"cannot read {override!r} as key=value; a value with = or ( ) needs quotes"
    if ambiguous := re.match(r"Ambiguous value for argument '(.*)'", message):
        return f"{ambiguous[1]} lists several values; add -m to sweep them, or put quotes around it"
    return f"{message}: {error.__cause__}" if message.startswith("Error merging") else message


def _refuse_shadowed(hydra: Any) -> None:
    """Hydra takes the first file of a name, so a user's file named like ours would be ignored."""
    sources = [Path(s.path) for s in hydra.runtime.config_sources if s.schema == "file"]
    chosen = [f"{group}/{name}" for group, name in hydra.runtime.choices.items()]
    for name in (hydra.job.config_name, *chosen):
        found = [folder / f"{name}.yaml" for folder in sources]
        found = list(dict.fromkeys(path.resolve() for path in found if path.is_file()))
        if len(found) > 1 and found[0].is_relative_to(CONF):
            raise InputError(
                f"{found[1]} has the name of a built-in configuration and would be ignored; "
                "give it another name"
            )


def option(group: str, name: str) -> DictConfig:
    """One built-in option of a config group."""
    node = OmegaConf.load(CONF / group / f"{name}.yaml")
    assert isinstance(node, DictConfig)
    return node


def with_option(config: DictConfig, group: str, name: str, keep: Sequence[str] = ()) -> DictConfig:
    """A copy that uses another option of a group, keeping some of the group's keys."""
    config = config.copy()
    with open_dict(config):
        config[group] = OmegaConf.merge(option(group, name), {k: config[group][k] for k in keep})
    return config
