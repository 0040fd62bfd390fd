"""Compose a configuration from Hydra overrides."""

from collections.abc import Sequence
from pathlib import Path

from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict

from seculex_batch.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds conf/ inside the package; a checkout has it beside.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def compose_config(overrides: Sequence[str]) -> DictConfig:
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            return compose("config", list(overrides))
    except HydraException as error:
        raise InputError(explain(error)) from None


def explain(error: BaseException) -> str:
    """Hydra's message without its search paths, and without advice that would hide a typo."""
    message = str(error).split("Config search path:")[0].strip()
    if message.startswith("Could not override") and "To append" in message:
        key = message.split("'")[1]
        return f"unknown key {key}; `seculex-batch --cfg job` lists the keys"
    return message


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
