"""What makes the comparison fair to read: who knows what, why SecuLEx loses, and who pays."""

from typing import Any

import numpy as np

from seculex_batch.report.digest import Digest
from seculex_batch.report.summary import RIVALS, Figures, worse_off
from seculex_batch.report.words import SCHEME_LABELS, Table, number, numbers, percent
from seculex_batch.schemes.compare import SCHEMES


def knowledge(attributes: dict[str, Any], results_have: set[str]) -> list[tuple[str, str]]:
    """Each column of the comparison, with what it is assumed to know and to control."""
    config = attributes["config"]
    minutes = attributes.get("meter_minutes", attributes["step_minutes"])
    anm, orders = config.get("anm", {}), config["orders"]
    late, error = anm.get("delay_minutes", 0), anm.get("measurement_error", 0)
    sees = f"{late} minutes late" if late else "at once"
    sees += f", with an error of {percent(error)}" if error else " and exactly"
    operator = config["allocation"].get("forecast_error", 0)
    trade = "Customers trade limits beforehand, and keep within the traded envelopes."
    if {"participation", "forecast_error"} <= orders.keys():
        trade += (
            f" {percent(orders['participation'])} of the active ones trade, on forecasts with an "
            f"error of {percent(orders['forecast_error'])}."
        )
    terms = {
        "no_control": "Customers do as they wish, even if that violates the network’s limits.",
        "anm": f"Active network management. Every {minutes} minutes the operator sees all flows "
        f"{sees}. It delays cars, curtails and sheds, but leaves batteries alone.",
        "static": "Each customer keeps within its allocated envelope, and delays its car. The "
        f"operator forecasts passive customers with an error of {percent(operator)}.",
        "static_flexible": "The same, and batteries take up what they can.",
        "seculex": trade,
    }
    if "paper_loss" in results_have:
        terms["paper"] = (
            "SecuLEx if every active customer traded, forecast perfectly and bid its true values. "
            "What separates the two columns is assumed about people, and is not the mechanism."
        )
    if "optimum_loss" in results_have:
        terms["optimum"] = (
            "A planner who knows the future and controls every device, passive customers’ too. It "
            "makes the opportunity loss least, on each product’s mean powers."
        )
    return [(SCHEME_LABELS[name], text) for name, text in terms.items()]


def causes(figures: Figures) -> list[Table]:
    metrics = figures.metrics
    if np.isnan(paper := metrics["paper_loss_eur"]):
        return []
    loss = figures.summary["opportunity_loss_eur"]["seculex"]
    everyone = metrics["all_trading_loss_eur"]
    parts = {
        "Customers who do not trade": loss - everyone,
        "Errors in forecasting power and prices": everyone - paper,
        "Scarcity within secure envelopes": paper,
        "Of that, what even the optimum loses": metrics["optimum_loss_eur"],
    }
    parts = {label: value for label, value in parts.items() if np.isfinite(value)}
    rows = list(zip(parts, numbers(list(parts.values())), strict=True))
    return [Table("SecuLEx's loss by cause (€)", [], rows)]


def bills(digest: Digest) -> list[Table]:
    table = digest.by_customer
    if "rebate_eur" not in table or not digest.by_time["counted"].any():
        return []
    passive, trades = digest.results["passive"].to_numpy(), table["orders"].to_numpy() > 0
    groups = {"Traders": trades, "Non-traders": ~trades & ~passive, "Passive": passive}
    rows = [
        [
            label,
            number(who.sum()),
            *numbers([table[f"{name}_cost_eur"][who].mean() for name in SCHEMES]),
            *numbers([worse_off(table, scheme)[who].sum() for scheme in RIVALS.values()]),
        ]
        for label, who in groups.items()
        if who.any()
    ]
    rebate = table["rebate_eur"].iloc[0]
    header = ["", "Number", *(SCHEME_LABELS[name] for name in SCHEMES)]
    header += ["Worse off than under ANM", "Worse off than static + batteries"]
    note = (
        "The energy bill, batteries' earnings included, plus the value of lost load. SecuLEx's "
        f"has the market's payments, less an equal rebate of {number(rebate, 2)} €."
    )
    return [Table("A customer's mean cost (€)", header, rows, note)]
