"""What a study has found, in two or three plain sentences."""

from seculex_batch.report.digest import Digest
from seculex_batch.report.summary import Figures
from seculex_batch.report.words import euros, number, percent, product_noun, several
from seculex_batch.tolerances import SMALLEST_KW


def lead(digest: Digest, figures: Figures) -> list[str]:
    """The first two. A third comes from what else was asked."""
    count, noun = int(figures.metrics["products"]), product_noun(figures.attributes["step_minutes"])
    if not count:
        return [
            f"No {noun} of this study has a result under every scheme, so nothing is compared.",
            "The causes are named below.",
        ]
    if not digest.has_profiles:
        return [_widths(figures), _market(figures)]
    violated = int(figures.summary["violations"]["no_control"])
    solved = " that were solved" * (count < digest.results.sizes["time"])
    if count == 1:
        when = f"in this {noun}"
    else:
        when = f"in {f'{violated:,}' if violated else 'any'} of the {several(count, noun)}{solved}"
    opening = "Without control the network would " + "not " * (not violated)
    return [f"{opening}be overloaded {when}.", _schemes(figures)]


def _schemes(figures: Figures) -> str:
    """SecuLEx against static envelopes at their best, and against central control."""
    rows = figures.summary.loc[["static_flexible", "seculex", "anm"]]
    if (rows["curtailed_kwh"] + rows["shed_kwh"] < SMALLEST_KW).all():
        return "Envelopes curtail no PV and shed no load, whether or not they are traded."
    losses = [euros(loss) for loss in rows["opportunity_loss_eur"]]
    helped = euros(figures.summary["opportunity_loss_eur"]["static"]) != losses[0]
    curtails, sheds = (rows[name].max() >= SMALLEST_KW for name in ("curtailed_kwh", "shed_kwh"))
    if not sheds:
        losses = [percent(1 - used / 100, 2) for used in rows["utilisation_percent"]]
        opening = f"Customers lose {losses[0]} of their PV"
    else:
        opening = "Curtailed PV and shed load cost" if curtails else "Shed load costs"
        opening += f" {losses[0]}"
    return (
        f"{opening} with static envelopes{' and batteries' * helped}, {losses[1]} if the envelopes "
        f"are traded (SecuLEx), and {losses[2]} under active network management (ANM)."
    )


def _widths(figures: Figures) -> str:
    smallest, total = (figures.metrics[f"{name}_width_kw"] for name in ("smallest", "total"))
    return (
        f"The customers’ envelopes are {number(total)} kW wide in all, and the narrowest is "
        f"{number(smallest)} kW{', on average' * (figures.metrics['products'] > 1)}."
    )


def _market(figures: Figures) -> str:
    row = figures.summary.loc["seculex"]
    if row["bought_kw"] + row["sold_kw"] < SMALLEST_KW:
        return "No limits are traded."
    return (
        f"They buy {number(row['bought_kw'])} kW of limits and sell {number(row['sold_kw'])} kW, "
        f"which adds {euros(row['welfare_eur'])} of welfare."
    )
