"""A balanced model cannot see one phase overloaded, so single-phase customers bring an audit."""

from collections.abc import Sequence

from omegaconf import DictConfig

from seculex_batch.errors import InputError
from seculex_batch.grid.model import Model
from seculex_batch.grid.three_phase import ThreePhase
from seculex_batch.io.case import Case
from seculex_batch.study.config.compose import with_option
from seculex_batch.study.config.settings import Settings


def with_phase_audit(
    settings: Settings, config: DictConfig, overrides: Sequence[str], case: Case
) -> tuple[Settings, Model | None, str | None]:
    """The settings, the audit's model, and why the phases go unchecked if they do."""
    network, parts = case.network, settings.parts
    audit = parts["audit"](network, case.customers) if "audit" in parts else None
    by_phase = any(isinstance(parts.get(group), ThreePhase) for group in ("physics", "audit"))
    if by_phase or network.circuit is None or not network.circuit.unbalanced_customers:
        return settings, audit, None if by_phase else network.no_circuit
    if audit is not None or any(each.lstrip("+~").split("=")[0] == "audit" for each in overrides):
        return settings, audit, "the audit chosen is not audit=three_phase"
    audited = Settings.of(with_option(config, "audit", "three_phase"))
    try:
        return audited, audited.parts["audit"](network, case.customers), None
    except InputError as error:
        return settings, None, f"audit=three_phase cannot run: {error}"
