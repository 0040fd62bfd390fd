"""What one more unit of a limit is worth, and what an upgrade costs beside each scheme's losses."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from seculex_batch.report.digest import Digest
from seculex_batch.report.summary import Figures, years_of
from seculex_batch.report.words import (
    NOTHING,
    SCHEME_LABELS,
    Table,
    euros,
    numbers,
    printable,
    product_noun,
    several,
)

_MOST_LIMITS = 8
_VOLTAGE, _VOLTAGE_STEP = "p.u.", 0.01


def hours_of(figures: Figures) -> float:
    """Those that the totals cover."""
    return figures.metrics["products"] * figures.attributes["step_minutes"] / 60


def span(hours: float) -> str:
    if years_of(hours) == 1:
        return "the year"
    return "the hour" if hours == 1 else f"these {hours:,.6g} hours"


def worth_of_limits(digest: Digest) -> pd.DataFrame:
    """The limits that bind: ratings by their worth, and then voltages, whose unit differs."""
    results, limits = digest.results, digest.by_limit
    units, branch = results["limit_units"].to_numpy(), results["limit_branch"].to_numpy()
    is_voltage = units == _VOLTAGE
    table = pd.DataFrame(
        {
            "line": np.append(results["branch"].to_numpy(), "")[branch],
            "unit": np.where(is_voltage, f"{_VOLTAGE_STEP:g} {_VOLTAGE}", units),
            "worth_eur": limits["price_sum"] * np.where(is_voltage, _VOLTAGE_STEP, 1),
            "products_priced": limits["priced"],
            "products_binding": limits["binding"],
            "row": np.arange(len(limits)),
            "rank": (limits["priced"] > 0) * np.where(is_voltage, 1, 2),
        }
    )
    table = table[(limits["binding"] > 0) | (limits["priced"] > 0)]
    order = ["rank", "worth_eur", "products_binding"]
    return table.sort_values(order, ascending=False, kind="stable").drop(columns="rank")


def leading_limits(digest: Digest) -> pd.DataFrame:
    """Neither ratings nor voltages crowd the others out."""
    table = worth_of_limits(digest)
    place = table.groupby([table["unit"].str.endswith(_VOLTAGE), table["worth_eur"] > 0]).cumcount()
    turn = (place + len(table) * (table["worth_eur"] == 0)).to_numpy()
    return table.iloc[np.sort(np.argsort(turn, kind="stable")[:_MOST_LIMITS])]


def limits_table(digest: Digest, figures: Figures) -> Table:
    leading, noun = leading_limits(digest), product_noun(figures.attributes["step_minutes"]).title()
    rows = [
        [
            str(rank),
            printable(name),
            f"{euros(limit['worth_eur'])} per {limit['unit']}" if limit["worth_eur"] else NOTHING,
            *numbers([limit["products_priced"], limit["products_binding"]]),
        ]
        for rank, (name, limit) in enumerate(leading.iterrows(), 1)
    ]
    header = ["", "Limit", f"Worth over {span(hours_of(figures))}"]
    binding, count = int((digest.by_limit["binding"] > 0).sum()), len(digest.by_limit)
    return Table(
        "What more of a limit is worth",
        [*header, f"{noun}s with a price", f"{noun}s binding"],
        rows,
        f"Limits that ever bind: {binding:,} of {count:,}."
        + " limit_worth.csv has them all." * (binding > len(rows)),
        labels=2,
    )


def most_valuable(digest: Digest, figures: Figures) -> list[str]:
    table = worth_of_limits(digest)
    if not (table["worth_eur"] > 0).any():
        return []
    name, best = printable(table.index[0], 100), table.iloc[0]
    amount = best["unit"] if best["unit"].endswith(_VOLTAGE) else f"1 {best['unit']}"
    return [
        f"The market would pay {euros(best['worth_eur'])} over {span(hours_of(figures))} for "
        f"{amount} more of the limit “{name}”."
    ]


def upgrade_table(figures: Figures) -> list[Table]:
    if not (upgrades := figures.attributes.get("upgrades")):
        return []
    hours, summary = hours_of(figures), figures.summary
    cost = np.full(len(summary), figures.metrics["upgrade_cost_eur"])
    loss = np.array(summary.get("opportunity_loss_eur", cost * np.nan))
    amounts = np.reshape(numbers(np.concatenate([loss, cost, loss + cost])), (3, -1))
    labels = ("Opportunity loss (€)", "Cost of the upgrade (€)", "Together (€)")
    rows = [[label, *cells] for label, cells in zip(labels, amounts, strict=True)]
    if "violations" in summary:
        noun = product_noun(figures.attributes["step_minutes"]).title()
        rows.append([f"{noun}s with a violation", *numbers(summary["violations"].to_numpy())])
    names = ", ".join(printable(each["line"]) for each in upgrades)
    return [
        Table(
            f"Losses and the upgrade, over {span(hours)}",
            ["", *map(SCHEME_LABELS.__getitem__, summary.index)],
            rows,
            f"Upgraded: {names}. To see what that saves, sweep it with the network as it is, "
            "as in -m upgrade.factor=1,2 or -m upgrade.option=none,NAME.",
        )
    ]


def upgrade_in_words(figures: Figures) -> list[str]:
    if not (upgrades := figures.attributes.get("upgrades")):
        return []
    hours, what = hours_of(figures), printable(upgrades[0]["line"])
    what = what if len(upgrades) == 1 else several(len(upgrades), "line")
    cost = euros(figures.metrics["upgrade_cost_eur"])
    return [f"All of that is with {what} upgraded, which costs {cost} over {span(hours)}."]


def upgrades_compared(runs: Mapping[str, Figures]) -> tuple[list[str], list[Table]]:
    """Sentences and a table for a sweep's runs, by name, if any of them is upgraded."""
    runs = {name: each for name, each in runs.items() if "violations" in each.summary}
    if not any(each.attributes.get("upgrades") for each in runs.values()):
        return [], []
    cost = pd.Series({k: f.metrics["upgrade_cost_eur"] for k, f in runs.items()})
    loss, violations = (
        pd.DataFrame({name: each.summary[column] for name, each in runs.items()}).T
        for column in ("opportunity_loss_eur", "violations")
    )
    total = loss.add(cost, axis=0)
    rows = []
    for name in runs:
        cells = numbers([cost[name], *total.loc[name]], 0 if total.max(axis=None) >= 1000 else 2)
        marks = ["", *(f" ({count:,.0f} ✗)" * bool(count) for count in violations.loc[name])]
        rows.append([printable(name, 120), *map(str.__add__, cells, marks)])
    hours = {hours_of(each) for each in runs.values()}
    over = span(max(hours)) if len(hours) == 1 else "each run’s own solved hours"
    table = Table(
        f"Opportunity loss plus the upgrade’s cost (€), over {over}",
        ["Run", "Upgrade alone", *map(SCHEME_LABELS.__getitem__, total.columns)],
        rows,
        "✗ counts the products with a violation, which have no price here. Nor has running a "
        "scheme: its meters, its control room and its market.",
    )
    if len(hours) > 1:
        return ["The runs solve different hours, so their costs do not compare."], [table]
    return _cheapest(total, violations, cost, over), [table]


def _cheapest(
    total: pd.DataFrame, violations: pd.DataFrame, cost: pd.Series, over: str
) -> list[str]:
    sentences, secure = [], total.where(violations == 0).stack().dropna()
    if len(secure):
        run, scheme = secure.idxmin()
        sentences.append(
            f"Of the choices without a violation, “{SCHEME_LABELS[scheme]}” with "
            f"{printable(run, 120)} costs least: {euros(secure.min())} over {over}."
        )
    if (cost == 0).any() and (cost > 0).any():
        market, built = total["seculex"][cost == 0], total["static_flexible"][cost > 0]
        violated = int(violations["seculex"][market.idxmin()])
        but = f", with a violation in {several(violated, 'product')}" * bool(violated)
        sentences.append(
            f"A market on the network as it is costs {euros(market.min())}{but}; the best upgrade "
            f"with static envelopes and no market costs {euros(built.min())}."
        )
    return sentences
