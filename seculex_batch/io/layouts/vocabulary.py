"""The words by which utilities head their columns, in the languages of their exports."""

import re
from functools import lru_cache

from seculex_batch.io.tables.unit_names import spaced, unit_in

# Each entry is a pattern for whole words, in lower case and without accents.
_WORDS = {
    "time": r"\w*time\w*|\w*date\w*|\w*datum|day|tag|giorno|dia|jour|fecha|data|dato|\w*zeit\w*"
    r"|\w*tijd\w*|horodat\w+|heure|hora|ora|hour|mtu|period\w*|interval\w*|utc|ts|epoch|unix"
    r"|tid\w*|\w*aika|czas|stamp",
    "start": r"\w*start\w*|begin\w*|from|von|van|debut|inicio|desde|inizio|fra|fran|alku\w*|ab",
    "end": r"end|ende|ends|ending|end(?:time|date|datum|zeit)|to|until|till?|bis|tot|fin|fine"
    r"|(?:interval|period|time|date)end(?:ing)?|hasta|eind\w*|slut\w*|loppu\w*",
    "hour": r"hour|hora|ora|heure|stunde|uur|godzina|he|hr",
    "period": r"period|periodo|periode|interval|slot|quarter|sp",
    "length": r"interval|duration|length|resolution|resoluutio|pas|dauer",
    "zone": r"time ?zone|tz|zeitzone",
    "meter": r"meter\w*|customer|id|lc ?lid|serial|nmi|mprn|mpan|ean|cups|pod|prm|pdl|icp|site"
    r"|account|household|zahler|zahlpunkt|messpunkt|\w+lokation|gsrn|esiid|mittauspiste\w*",
    "channel": r"register|channel|category|type|direction|flow|tariff?|tarief|richtung|kanal|obis"
    r"|description|suffix|grandeur|sens|role",
    "unit": r"units?|uom|eenheid|\w*einheit|unite|unidad\w*|unita|enhe[dt]|yksikko\w*|currency",
    "remark": r"\w*status|quality|notes?|remarks?|comments?|omschrijving|flag|estimated|method\w*",
    "other": r"max\w*|(?<!\d)(?<!\d )min|minimum|costs?|kosten|price|prijs|preis|limit"
    r"|voltage|current|gas|water|co2|temp\w*|capacity|factor|soc|forecast|autocons\w*"
    r"|restnetzbezug|eigendeckung|gemeinschaft\w+",  # the parts that an energy community bills
    "load": r"load|consum\w+|consommation|usage|used|\w*verbrauch|\w*verbruik|forbruk|forbrug"
    r"|forbrukning|kulutus|demand|import\w*|offtake|afname|\w*bezug|levering|soutir\w+|prelev\w+"
    r"|delivered|purchased|withdrawal|from grid|gc|cl|1\.8\.\d|1\.29\.\d|pobor|a\+"
    r"|^ae(?= k ?wh)",
    "export": r"export\w*|inje[ck]\w+|inyec\w+|\w*einspeis\w+|teruglever\w*|feed ?in|vertid\w+"
    r"|excedent\w*|imm?ess\w+|immissione|received|returned|to grid|a-|2\.8\.\d|2\.29\.\d"
    r"|^as(?= k ?wh)",
    "pv": r"pv|solar|generat\w+|generac\w+|generada|produ[ckz]\w+|erzeugung|opwek\w*|yield|gg",
    "net": r"net|netto",
    "battery": r"battery|batterie",
    "reactive": r"rea[ck]ti\w+|blind\w*",
    "tariff": r"[tpf] ?[1-6]|tari\w+ ?\d|rate ?\d|ht|nt|day|night|dag|nacht|(?:off|on)? ?peak"
    r"|shoulder|dal|piek|normaal|laag|hoog|low|high|hp|hc|punta|llano|valle|[12]\.8\.[1-9]"
    r"|pleines|creuses|gc|cl|controlled|general|[ebqk][1-9]",
    "register": r"cumul\w+|kumul\w+|counter|zahlerstand|\w*standen|meterstand|register|index"
    r"|[12]\.8\.\d",
    "energy": r"energ\w+|volume|consum\w+|consommation|usage|\w*verbrauch|\w*verbruik|menge"
    r"|amount|quantity|forbru\w+|maara",
    "power": r"power|\w*leistung|puissance|vermogen|potencia|demand",
    "value": r"values?|valeur|\w*wert|waarde|valor|valore|reading",
    "price": r"\w*prices?|\w*preis\w*|\w*prijs|prix|precio|prezzo|\w*pris|hinta|cena|spot"
    r"|day ?-?ahead|rate|rrp|lmp",
    "buy": r"import|buy\w*|purchase|\w*bezug\w*|afname",
    "sell": r"export|sell\w*|feed ?-?in|\w*einspeis\w+|inje[ck]\w+|teruglever\w*",
}
_PATTERNS = {
    meaning: re.compile(rf"(?<![a-z])(?:{words})(?![a-z])") for meaning, words in _WORDS.items()
}


@lru_cache(maxsize=4096)
def meanings(text: str) -> frozenset[str]:
    words = spaced(text)
    return frozenset(meaning for meaning, pattern in _PATTERNS.items() if pattern.search(words))


def direction(text: str) -> str | None:
    """`load`, `export`, `pv`, `net` or `battery`, if the text says which way power flows."""
    found = meanings(text)
    if "battery" in found or "net" in found:
        return "battery" if "battery" in found else "net"
    if "load" in found and {"export", "pv"} & found:
        # "Export energy usage" is export, but "import - export" is not, nor is "PV consumed".
        return "export" if "export" in found and "buy" not in found else None
    return next((way for way in ("export", "pv", "load") if way in found), None)


def label_direction(label: str) -> str | None:
    """A row's label may also be a code, which as a heading would more likely be a name."""
    codes = {"load": r"e\d|i|in", "export": r"b\d|e|out"}
    coded = (way for way, code in codes.items() if re.fullmatch(code, label, re.I))
    return next(coded, None) or direction(label)


def is_known(text: str) -> bool:
    return len(text) < 100 and bool(meanings(text) or unit_in(text))
