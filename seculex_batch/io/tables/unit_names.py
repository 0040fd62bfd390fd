"""Units of power, energy and price, as headings and cells name them."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_UNIT = re.compile(r"(?<![a-z])([kmg]?)(w|var)(h?)(?![a-z])( ?/ ?h\b)?")
_CURRENCIES = {"eur": "EUR", "euro": "EUR", "euros": "EUR", "€": "EUR", "£": "GBP", "$": "dollars"}
_CODES = "gbp usd aud nzd cad chf nok sek dkk pln czk huf ron bgn jpy inr zar brl uah kr"
_CURRENCIES |= {code: code.upper() for code in _CODES.split()}
_CENTS = re.compile(
    r"¢|\b(?:(?:euro?)?cents?|(?:eur)?cts?|snt|centimes)\b|\bc ?(?:€|eur)? ?(?:/|per )"
)
_FOREIGN_CENTS = {r"\bp ?/|\bpence\b|\(p\)": "GBP", r"\b(?:ore|øre)\b": "KR", r"\brp\b": "CHF"}


class Unit(NamedTuple):
    scale: float
    """To kW, kWh, kvar or kvarh; for a price, to its currency per kWh."""
    energy: bool
    reactive: bool = False


class PriceUnit(NamedTuple):
    currency: str | None
    money: float
    """0.01 for cents."""
    per_kwh: float | None


@lru_cache(maxsize=4096)
def spaced(text: str) -> str:
    """In lower case, without accents, and with `SpotPriceEUR` or `load_kWh` split into words."""
    unit = r"(?<![A-Z])(?:[kM]W[hH]?|Wh|k?VArh?)(?![a-zA-Z])"
    text = re.sub(unit, lambda found: f" {found[0].lower()} ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).replace("_", " ")
    text = re.sub(r"(?i)(?=utc\b)|(?<=price)(?=[a-z]{3}\b)", " ", text)
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def unit_in(text: str) -> Unit | None:
    """The unit of power or energy that a text names. A lone `W` is the last resort."""
    words = re.sub(r"\b(kilo|mega)?watts?([ -]?hours?)?\b", _abbreviated, spaced(text))
    words = re.sub(r"\b(k|(?<!\d )m) (?=wh?\b)", r"\1", words)  # `K Wh` is not Wh.
    found = max(_UNIT.finditer(words), key=lambda match: len(match[0]) > 1, default=None)
    if found is None:
        return None
    return Unit(_PREFIX[found[1]], bool(found[3]) and not found[4], found[2] == "var")


def _abbreviated(found: re.Match[str]) -> str:
    return (found[1] or "")[:1] + ("wh" if found[2] else "w")


def is_unit(text: str) -> bool:
    """Whether a cell holds a unit and nothing else."""
    bare = spaced(text).strip("()[] ")
    return bool(_UNIT.fullmatch(bare) or re.fullmatch(r"\S{1,8} ?/ ?[km]?wh", bare))


def unit_name(unit: Unit) -> str:
    prefix = {scale: name for name, scale in _PREFIX.items()}[unit.scale]
    stem = (prefix if prefix == "k" else prefix.upper()) + ("var" if unit.reactive else "W")
    return stem + "h" * unit.energy


def price_unit_in(text: str) -> PriceUnit:
    """As much of a price's unit as a text names."""
    words, energy = spaced(text), unit_in(text)
    named = [_CURRENCIES[w] for w in re.findall(r"[a-z]+|[€£$]", words) if w in _CURRENCIES]
    foreign = [code for pattern, code in _FOREIGN_CENTS.items() if re.search(pattern, words)]
    return PriceUnit(
        next(iter(named + foreign), None),
        0.01 if foreign or _CENTS.search(words) else 1.0,
        1 / energy.scale if energy and energy.energy else None,
    )


def scale_to(name: str, heading: str) -> float:
    """What takes a column with this heading to the unit in our name for it."""
    if name.endswith("_price"):
        price = price_unit_in(heading)
        return price.money * (price.per_kwh or 1)
    unit = unit_in(heading) if name.endswith(("_kw", "_kwh")) else None
    return unit.scale if unit else 1
