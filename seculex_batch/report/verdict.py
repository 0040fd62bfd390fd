"""Whether a run can be trusted, in a few sentences. The first is the headline."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from seculex_batch.report.digest import Digest
from seculex_batch.report.words import (
    SOLVER_LABELS,
    Remark,
    percent,
    printable,
    product_noun,
    several,
)
from seculex_batch.status import Status
from seculex_batch.tolerances import SECURE

_MOST_LIMITS, _MOST_CUSTOMERS = 5, 3
_FAILURES = {
    Status.INFEASIBLE: "Infeasible in {}: the guarantees alone exceed",
    Status.INSECURE: "Insecure in {}: the given envelopes exceed",
    Status.NOT_CONVERGED: "Not converged in {}",
    Status.NOT_RUN: "Not run in {}",
}


def verdict(digest: Digest) -> list[Remark]:
    results = digest.results
    status, noun = results["status"].to_numpy(), product_noun(results.attrs["step_minutes"])
    failed, counted = int((status != Status.OPTIMAL).sum()), int(digest.by_time["counted"].sum())
    under = f"under {model_name(results.attrs, 'physics')} physics"
    if failed:
        text = f"No secure envelopes in {failed:,} of {several(len(status), noun)}, {under}."
        remarks = [Remark("bad", text), *_failures(digest, status, noun)]
    else:
        subject = f"The one {noun} is" if len(status) == 1 else f"All {len(status):,} {noun}s are"
        remarks = [Remark("good", f"{subject} optimal and secure {under}.")]
        if doubts := reservations(results):
            remarks = [Remark("bad", f"{subject} optimal {under}, but {' and '.join(doubts)}.")]
    if cause := results.attrs.get("phases_unchecked"):
        text = f"Some customers do not load three phases equally, and {printable(cause, 400)}."
        remarks.append(Remark("bad", text))
    if counted < len(status):
        text = f"The figures cover only the {several(counted, noun)} in which all was solved."
        remarks.append(Remark("plain", text))
    if "overloaded" in results and counted:
        remarks += _flows(digest, noun)
    if "optimum_loss" in results and counted:
        remarks += _optimum(digest, noun)
    if "box_margin" in results:
        remarks += _second_check(results, "box", "Check of every corner", noun)
    if "audit_margin" in results:
        remarks += _second_check(
            results, "audit", f"{model_name(results.attrs, 'audit')} audit", noun
        )
    if "rejected" in results and (late := int(results["rejected"].sum())):
        text = f"Rejected, for coming outside the trading window: {several(late, 'order')}."
        remarks.append(Remark("plain", text))
    if "solver" in results.attrs and "effort" in results.attrs:
        remarks.append(Remark("plain", _effort(results.attrs)))
    return remarks


def _effort(attributes: dict[str, Any]) -> str:
    name, effort = attributes["solver"], attributes["effort"]
    iterations, pivots = (
        several(effort["iterations"], "iteration"),
        several(effort["pivots"], "pivot"),
    )
    text = f"Solver: {SOLVER_LABELS[name]}, with "
    if name == "pdhg":
        text += f"{iterations} and {pivots}."
    else:
        text += f"{pivots}." + f" The optimum took {iterations} of PDHG." * (
            effort["iterations"] > 0
        )
    return text + f" Rescues by HiGHS: {effort['rescues']:,}." * (effort["rescues"] > 0)


def reservations(results: xr.Dataset) -> list[str]:
    """What keeps optimal envelopes from being called secure."""
    audits = [results[name] for name in ("initial_audit_margin", "audit_margin") if name in results]
    found = {
        "checked at two corners only": "box_margin" in results,
        "not checked phase by phase": "phases_unchecked" in results.attrs,
        "the audit finds violations": any((margin > SECURE).any() for margin in audits),
    }
    return [text for text, holds in found.items() if holds]


def model_name(attributes: dict[str, Any], group: str) -> str:
    name = attributes["config"][group]["_target_"].rpartition(".")[2]
    return {"Dc": "DC", "Ac": "AC", "ThreePhase": "three-phase"}.get(name, name)


def _failures(digest: Digest, status: np.ndarray, noun: str) -> Iterator[Remark]:
    results = digest.results
    limiting, margin = results["limiting"].to_numpy(), results["security_margin"].to_numpy()
    names = results["limit"].to_numpy()
    for code, opening in _FAILURES.items():
        rows, counts = np.unique(limiting[status == code], return_counts=True)
        order = np.argsort(-counts, kind="stable")
        for row in rows[order[:_MOST_LIMITS]]:
            which = (status == code) & (limiting == row)
            text = opening.format(several(which.sum(), noun))
            if row >= 0:
                text += f" {printable(names[row], 100)} by up to {_percent(margin[which].max())}"
            yield Remark("bad", f"{text} (first at {digest.when(int(which.argmax()))}).")
        if rest := counts[order[_MOST_LIMITS:]].sum():
            others = several(len(rows) - _MOST_LIMITS, "other limit")
            yield Remark("bad", f"{opening.format(several(rest, noun))} {others}.")


def _flows(digest: Digest, noun: str) -> Iterator[Remark]:
    """Secure envelopes keep the network safe only while everyone stays inside them."""
    results, table = digest.results, digest.by_customer
    overload, row = results["overload"].to_numpy(), results["overloaded"].to_numpy()
    if (row >= 0).any():
        worst = np.where(row >= 0, overload[-1], -np.inf).argmax()
        limit = printable(results["limit"].to_numpy()[row[worst]], 100)
        text = (
            f"Yet under SecuLEx the network is overloaded in {several((row >= 0).sum(), noun)}: "
            f"{limit} by up to {_percent(overload[-1, worst])}."
        )
        if names := _leading(table["outside_in_overloads_kw"]):
            text += f" Outside their envelopes then: {names}."
        yield Remark("bad", text)
    else:
        yield Remark("good", "Under SecuLEx nothing is overloaded at the powers that really flow.")
    if names := _leading(table["undelivered_kw"]):
        text = f"Did not deliver what they sold, and are not paid for it: {names}."
        yield Remark("bad" if (row >= 0).any() else "plain", text)
    if collapsed := np.isposinf(overload[0]).sum():
        yield Remark(
            "plain", f"Without control the voltage collapses in {several(collapsed, noun)}."
        )


def _leading(amounts: pd.Series) -> str:
    names = [printable(name) for name in amounts[amounts > 0].sort_values(ascending=False).index]
    rest = len(names) - _MOST_CUSTOMERS
    return ", ".join(names[:_MOST_CUSTOMERS]) + (f" and {rest:,} more" if rest > 0 else "")


def _optimum(digest: Digest, noun: str) -> Iterator[Remark]:
    series = digest.by_time
    if unsolved := int((series["optimum_gap_eur"].isnull() & series["counted"]).sum()):
        yield Remark(
            "bad",
            f"The optimum is not solved in {several(unsolved, noun)}, and its totals lack those.",
        )


def _second_check(results: xr.Dataset, kind: str, title: str, noun: str) -> Iterator[Remark]:
    for prefix, stage in (("initial_", "as allocated"), ("", "as traded")):
        margin = results[f"{prefix}{kind}_margin"].to_numpy()
        checked, over = (~np.isnan(margin)).sum(), (margin > SECURE).sum()
        opening = f"{title[0].upper()}{title[1:]} of the envelopes {stage}:"
        if over:
            worst = _percent(np.nanmax(margin))
            text = f"violations in {over:,} of {several(checked, noun)}, by up to {worst}."
            yield Remark("bad", f"{opening} {text}")
        elif checked:
            yield Remark("good", f"{opening} no violation in {several(checked, noun)}.")


def _percent(share: float) -> str:
    if not np.isfinite(share):
        return "a point where the power flow has no solution"
    return percent(share)
