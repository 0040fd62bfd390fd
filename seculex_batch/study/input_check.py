"""Read everything, solve nothing, and show what was understood."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from seculex_batch.io.case import Case, Series
from seculex_batch.report.words import printable
from seculex_batch.study.config.compose import Request
from seculex_batch.study.config.multirun import in_words, swept_values
from seculex_batch.study.execution.progress import Progress
from seculex_batch.study.execution.steps import check_all, importing_from

_PASS_VALUES = 2**22
_ROWS_ON_A_TERMINAL, _LONGEST_LINE = 40, 2000


def check_inputs(requests: Sequence[Request], console: Console) -> None:
    """Raises `InputError` for the inputs that these runs would refuse before they solve."""
    points = swept_values(requests)
    with importing_from(Path.cwd()):
        jobs = check_all(requests, points, Progress(console))
    for point, job in zip(points, jobs, strict=True):
        if point:
            console.print(Text(f"With {in_words(point)}:"), soft_wrap=True)
        _show(job.study.case, console)
    console.print("The inputs can be studied. Nothing was solved.")


def _show(case: Case, console: Console) -> None:
    def say(text: str) -> None:
        console.print(Text(printable(text, _LONGEST_LINE)), soft_wrap=True)

    step = np.timedelta64(case.step_minutes, "m")
    first, last = (
        str(t.astype("M8[m]")).replace("T", " ") for t in (case.time[0], case.time[-1] + step)
    )
    hours = len(case.time) * case.step_minutes / 60
    say(f"Period: {first} to {last} UTC")
    say(f"Step: {case.step_minutes} minutes. Products: {len(case.time):,}. Hours: {_figure(hours)}")
    say(
        f"Nodes: {len(case.network.nodes):,}. Branches: {len(case.network.branches):,}. "
        f"Customers: {len(case.customers):,}"
    )
    for title, series, unit in (
        ("Import price", case.import_price, "€/kWh"),
        ("Export price", case.export_price, "€/kWh"),
        ("Ratings", case.limit_kw, "kW"),
        ("Source voltage", case.source_pu, "p.u."),
    ):
        if series is not None:
            say(f"{title}: {_range_of(series, case)} {unit}")
    if case.orders is not None:
        say(f"Orders: {len(case.orders.product):,}")
    if case.load_kw is not None and case.pv_kw is not None:
        console.print(_customers(case, case.load_kw, case.pv_kw, console.is_terminal))
    say("Assumptions:")
    for sentence in case.assumptions:
        say(f"- {sentence}")


def _statistics(series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each item's sum, least and greatest value, a stretch of products at a time."""
    items, count = series.weights.shape[0], len(series.step) // series.steps
    total, least, most = np.zeros(items), np.full(items, np.inf), np.full(items, -np.inf)
    size = max(_PASS_VALUES // items, 96)
    for start in range(0, count, size):
        values = series.block(range(start, min(start + size, count)))
        total += values.sum(axis=1)
        least, most = np.minimum(least, values.min(axis=1)), np.maximum(most, values.max(axis=1))
    return total, least, most


def _range_of(series: Series, case: Case) -> str:
    total, least, most = _statistics(series)
    limited = np.isfinite(total)  # A line may have no rating.
    mean = f", mean {total[limited].mean() / len(case.time):.5g}" if limited.all() else ""
    return f"{least.min():.5g} to {most.max():.5g}{mean}"


def _customers(case: Case, load: Series, pv: Series, shorten: bool) -> Table:
    customers, hours = case.customers, case.step_minutes / 60
    (load_sum, _, load_peak), (pv_sum, _, pv_peak) = _statistics(load), _statistics(pv)
    columns = {
        "Load kWh": load_sum * hours,
        "Peak kW": load_peak,
        "Import contract kW": customers.contract_upper_kw,
        "PV kWh": pv_sum * hours,
        "PV peak kW": pv_peak,
        "Export contract kW": 0 - customers.contract_lower_kw,
    }
    table, shown = Table(box=box.SIMPLE_HEAD), np.arange(len(customers))
    if shorten and len(shown) > _ROWS_ON_A_TERMINAL:
        shown = np.argsort(-np.maximum(load_peak, pv_peak), kind="stable")[:_ROWS_ON_A_TERMINAL]
        table.caption = "Those with the highest peaks. Send the output to a file to list them all."
    table.add_column("Customer", overflow="fold")
    for title in columns:
        table.add_column(title, justify="right", overflow="fold")
    for index in shown:
        table.add_row(
            Text(printable(customers.names[index], _LONGEST_LINE)),
            *(_figure(v[index]) for v in columns.values()),
        )
    table.add_section()
    totals = (_figure(v.sum()) if title.endswith("kWh") else "" for title, v in columns.items())
    table.add_row("All", *totals)
    return table


def _figure(value: float) -> str:
    return f"{value:,.{3 if abs(value) < 100 else 1}f}".rstrip("0").rstrip(".")
