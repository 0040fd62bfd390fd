"""The tables of one run."""

from typing import Any

import numpy as np
import pandas as pd

from seculex_batch.report.digest import Digest
from seculex_batch.report.summary import BY_SCHEME, MARKET, METRICS, Figures
from seculex_batch.report.words import (
    NOTHING,
    SCHEME_LABELS,
    SOLVER_LABELS,
    Table,
    number,
    numbers,
    printable,
    product_noun,
    several,
)
from seculex_batch.status import Status

_MOST_CUSTOMERS, _MOST_FINDINGS = 12, 30
_CUSTOMER_COLUMNS = {
    "bought_kw": "Bought (kW)",
    "sold_kw": "Sold (kW)",
    "payment_eur": "Pays (€)",
    "allocation_payment_eur": "Of that, for the initial envelope (€)",
    "loss_avoided_eur": "Loss avoided (€)",
    "net_benefit_eur": "Net benefit (€)",
}


def comparison(figures: Figures) -> Table:
    note = "" if len(figures.summary) > 1 else "Without profiles, the schemes cannot be compared."
    rows = _by_scheme(figures.summary, product_noun(figures.attributes["step_minutes"]))
    return Table(
        "Schemes compared", ["", *map(SCHEME_LABELS.__getitem__, figures.summary.index)], rows, note
    )


def yardsticks(figures: Figures) -> Table:
    """SecuLEx beside what better customers, and a planner, would achieve."""
    keys = {
        "curtailed_kwh": "curtailed_kwh",
        "shed_kwh": "shed_kwh",
        "loss_eur": "opportunity_loss_eur",
    }
    found = {
        name: {column: figures.metrics[f"{name}_{key}"] for key, column in keys.items()}
        for name in ("paper", "optimum")
        if np.isfinite(figures.metrics[f"{name}_loss_eur"])
    }
    if not found:
        return Table("", [], [])
    table = pd.concat(
        [figures.summary.loc[["seculex"], list(keys.values())], pd.DataFrame(found).T]
    )
    return Table(
        "Yardsticks",
        ["", *map(SCHEME_LABELS.__getitem__, table.index)],
        _by_scheme(table, "product"),
    )


def _by_scheme(table: pd.DataFrame, noun: str) -> list[list[str]]:
    return [
        [
            quantity.heading.replace("Product", noun.title()),
            *numbers(table[name].to_numpy().round(4), quantity.decimals),
        ]
        for name, quantity in (BY_SCHEME | MARKET).items()
        if name in table
    ]


def metrics(figures: Figures) -> Table:
    rows = [[q.heading, number(figures.metrics[name], q.decimals)] for name, q in METRICS.items()]
    return Table("Fairness and market", [], [row for row in rows if row[1] != NOTHING])


def findings(attributes: dict[str, Any]) -> list[Table]:
    found = []
    for title, values in attributes.get("findings", {}).items():
        rows = [
            [printable(k, 100), number(v, 3 if abs(v) < 1 else None)] for k, v in values.items()
        ]
        note = f"The store's attribute findings has all {len(rows):,}." * (
            len(rows) > _MOST_FINDINGS
        )
        found.append(Table(title, [], rows[:_MOST_FINDINGS], note))
    return found


def customers(digest: Digest) -> Table:
    table, note = digest.by_customer, ""
    if len(table) > _MOST_CUSTOMERS:
        key = "net_benefit_eur" if digest.has_profiles else "payment_eur"
        half = _MOST_CUSTOMERS // 2
        ranked = table.sort_values(key, ascending=False, kind="stable")
        note = f"The {half} highest and the {half} lowest of {several(len(table), 'customer')}."
        table = pd.concat([ranked[:half], ranked[-half:]])
    names = [name for name in _CUSTOMER_COLUMNS if name in table]
    columns = [numbers(table[name].to_numpy()) for name in names]
    rows = [[printable(name), *cells] for name, *cells in zip(table.index, *columns, strict=True)]
    if note:
        rows.insert(len(rows) // 2, ["⋮", *[""] * len(names)])
    return Table("", ["Customer", *(_CUSTOMER_COLUMNS[name] for name in names)], rows, note)


def solver(digest: Digest) -> list[Table]:
    results, attributes = digest.results, digest.results.attrs
    status = results["status"].to_numpy()
    rows = [
        [f"Products {code.name.lower().replace('_', ' ')}", number((status == code).sum())]
        for code in Status
        if code == Status.OPTIMAL or code in status
    ]
    if (optimal := status == Status.OPTIMAL).any():
        for label, name in (
            ("Worst excess over a limit, as a share of it", "security_margin"),
            ("Largest certified duality gap (€)", "gap"),
        ):
            worst = max(results[name].to_numpy()[optimal].max(), 0)
            rows.append([label, f"{worst:.1e}" if worst else "0"])
    effort, seconds = attributes["effort"], attributes["seconds"]
    labels = {
        "iterations": "PDHG iterations",
        "pivots": "Simplex pivots",
        "rescues": "HiGHS rescues",
    }
    if "solver" in attributes:  # older stores do not say
        rows.append(["Solver", SOLVER_LABELS[attributes["solver"]]])
    rows += [[label, number(effort[name])] for name, label in labels.items()]
    stages = [[stage.capitalize(), number(spent, 2)] for stage, spent in seconds.items() if spent]
    return [Table("Proof and effort", [], rows), Table("Seconds, over all workers", [], stages)]
