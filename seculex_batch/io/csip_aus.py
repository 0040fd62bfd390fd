"""Each site's limits as an IEEE 2030.5 `DERControlList` with the CSIP-AUS extensions."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Int

from seculex_batch.errors import require

SEP_NAMESPACE = "urn:ieee:std:2030.5:ns"
CSIP_AUS_NAMESPACE = "https://csipaus.org/ns"
"""That of CSIP-AUS up to version 1.2."""
_MOST_VALUE, _LONGEST_NAME = 2**15 - 1, 60
_SCHEDULED, _ACTIVE = 0, 1

# Only numbers and hexadecimal digits go into these, so nothing needs escaping.
_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    f'<DERControlList xmlns="{SEP_NAMESPACE}" xmlns:csipaus="{CSIP_AUS_NAMESPACE}" '
    'all="{0}" results="{0}">\n'
)
_CONTROL = (
    "<DERControl><mRID>{mrid}</mRID><creationTime>{now}</creationTime>"
    "<EventStatus><currentStatus>{status}</currentStatus><dateTime>{now}</dateTime>"
    "<potentiallySuperseded>false</potentiallySuperseded></EventStatus>"
    "<interval><duration>{seconds}</duration><start>{start}</start></interval><DERControlBase>"
    "<csipaus:opModImpLimW><multiplier>{0}</multiplier><value>{1}</value></csipaus:opModImpLimW>"
    "<csipaus:opModExpLimW><multiplier>{2}</multiplier><value>{3}</value></csipaus:opModExpLimW>"
    "</DERControlBase></DERControl>\n"
)


@dataclass(frozen=True)
class CsipAus:
    """The `csip_aus` keys."""

    pen: int = 0
    """The operator's IANA Private Enterprise Number, which ends every mRID."""

    def __post_init__(self) -> None:
        require(0 <= self.pen < 2**32, "csip_aus.pen must be from 0 to 4294967295")

    def write(
        self,
        paths: Sequence[Path],
        sites: Sequence[str],
        count: int,
        slices: Iterable[tuple[np.ndarray, np.ndarray]],
        seconds: int,
        now: int,
    ) -> None:
        """A slice has some of the `count` products' starts, and watts by side, site and product."""
        for path in paths:
            path.write_bytes(_OPENING.format(count).encode())
        for starts, watts in slices:
            multiplier, value = active_power(watts)
            numbers = np.stack([multiplier[0], value[0], multiplier[1], value[1]], axis=-1)
            for path, site, own in zip(paths, sites, numbers, strict=True):
                controls = (
                    _CONTROL.format(
                        *limits,
                        mrid=self._mrid(f"{site} {start} {seconds} {limits}"),
                        now=now,
                        status=_SCHEDULED if start > now else _ACTIVE,
                        seconds=seconds,
                        start=start,
                    )
                    for start, limits in zip(starts.tolist(), own.tolist(), strict=True)
                )
                with path.open("ab") as file:
                    file.write("".join(controls).encode())
        for path in paths:
            with path.open("ab") as file:
                file.write(b"</DERControlList>\n")

    def _mrid(self, content: str) -> str:
        """Clients take a known mRID for the same control, so other limits get another."""
        return hashlib.blake2s(content.encode(), digest_size=12).hexdigest().upper() + (
            f"{self.pen:08X}"
        )


def active_power(
    watts: Int[np.ndarray, "*shape"],
) -> tuple[Int[np.ndarray, "*shape"], Int[np.ndarray, "*shape"]]:
    """The smallest power of ten that fits the value into 16 bits, and the value rounded down."""
    multiplier, value = np.zeros_like(watts), watts.copy()
    while (large := np.abs(value) > _MOST_VALUE).any():
        multiplier += large
        value[large] //= 10
    return multiplier, value


def file_names(sites: Sequence[str]) -> list[str]:
    """The site's own name, if every file system would take it and tell it from the others."""
    folded = np.unique([site.lower() for site in sites], return_inverse=True, return_counts=True)
    names = []
    for site, twins in zip(sites, folded[2][folded[1]], strict=True):
        safe = re.sub(r"[^\w-]", "_", site, flags=re.ASCII)[:_LONGEST_NAME]
        if safe != site or twins > 1 or re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", safe):
            safe += "." + hashlib.sha256(site.encode()).hexdigest()[:10]
        names.append(f"{safe}.xml")
    return names
