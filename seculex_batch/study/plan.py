"""Read and check a study."""

from collections.abc import Sequence
from dataclasses import replace

from omegaconf import DictConfig

from seculex_batch.allocation.rule import as_rule
from seculex_batch.io.case import Case
from seculex_batch.io.tables.table_settings import TableSettings
from seculex_batch.io.upgrades import Upgrade, upgraded
from seculex_batch.study.compatibility import check_study, unused_inputs
from seculex_batch.study.config.compose import with_option
from seculex_batch.study.config.phase_audit import with_phase_audit
from seculex_batch.study.config.settings import Settings, Sharing
from seculex_batch.study.definition import Study
from seculex_batch.study.solver_choice import chosen_solver


def prepare(config: DictConfig, overrides: Sequence[str]) -> tuple[Study, Settings]:
    """Read and check everything, so that bad input is refused before any solving."""
    settings = Settings.of(config)
    case = settings.parts["network"].load(settings.options.horizon, settings.options.seed)
    case, upgrades = _reinforced(case, settings)
    if settings.options.study == "files":
        settings = Settings.of(config := _follow_files(config, overrides, case))
    settings, audit, caveat = with_phase_audit(settings, config, overrides, case)
    parts = settings.parts
    study = Study(
        case=case,
        physics=parts["physics"],
        model=parts["physics"](case.network, case.customers),
        rule=as_rule(parts["allocation"]),
        orders=parts["orders"],
        market=parts["market"],
        settlement=parts["settlement"],
        solver=chosen_solver(
            parts["solver"], parts["physics"], len(case.customers), settings.options.device
        ),
        sharing=settings.sharing,
        options=settings.options,
        audit=audit,
        caveat=caveat,
        upgrades=tuple(upgrades),
    )
    check_study(study)
    assumptions = (*case.assumptions, *unused_inputs(study, parts["physics"]))
    return replace(study, case=replace(case, assumptions=assumptions)), settings


def _reinforced(case: Case, settings: Settings) -> tuple[Case, list[Upgrade]]:
    source, notes = settings.parts["network"], list(case.assumptions)
    reading = source if isinstance(source, TableSettings) else TableSettings()
    upgrades = settings.options.upgrade.chosen(case.network, reading, notes)
    return upgraded(replace(case, assumptions=tuple(notes)), upgrades), upgrades


def _follow_files(config: DictConfig, overrides: Sequence[str], case: Case) -> DictConfig:
    """Let the files that are present choose the allocation and the orders, unless the user did."""
    keys = [override.split("=")[0].lstrip("+~") for override in overrides]

    def untouched(group: str, default: str, shared: Sequence[str] = ()) -> bool:
        mine = [key for key in keys if key.split(".")[0] == group]
        as_shipped = config[group] == with_option(config, group, default, keep=shared)[group]
        return as_shipped and all(key.removeprefix(f"{group}.") in shared for key in mine)

    shared = list(vars(Sharing()))
    if case.lower_kw is not None and untouched("allocation", "lexmaxmin", shared):
        config = with_option(config, "allocation", "given", keep=shared)
    if untouched("orders", "needs") and (case.orders is not None or case.load_kw is None):
        config = with_option(config, "orders", "none" if case.orders is None else "file")
    return config
