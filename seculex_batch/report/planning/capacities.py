"""What a hosting analysis has found, as it is kept beside the store."""

import json
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from seculex_batch.errors import DamageError
from seculex_batch.schemes.compare import SCHEMES
from seculex_batch.store.location import Location

RECORD = "hosting.json"
TABLES = {"pv": "hosting.csv", "cars": "hosting_cars.csv"}
_COLUMNS = {
    "pv": ("pv_scale", "pv_kw", "curtailed_share"),
    "cars": ("car_scale", "charger_kw", "shortfall_share"),
}


class Stop(StrEnum):
    """What a little more than the capacity would bring."""

    VIOLATION = "violation"
    LOSS = "loss"
    UNSOLVED = "unsolved"
    NOTHING = "max_scale"


@dataclass(frozen=True)
class Capacity:
    """Of one scheme."""

    scale: float
    share: float
    """Of the device's energy that is lost at that scale."""
    stop: Stop
    limit: str
    other_violations: int
    """Products that are violated, or lack envelopes, for a cause other than the device."""
    curve: list[tuple[float, float]]
    """Scales and shares. On a long horizon most are estimated from a sample of days."""
    bias: float
    """What the sample's shares are multiplied by, to agree with the whole horizon."""
    runs: int
    """Over the whole horizon."""


@dataclass(frozen=True)
class Hosted:
    """One kind of device."""

    installed_kw: float
    """At a scale of 1."""
    schemes: dict[str, Capacity]
    """Those whose search has ended. There are none if nothing is installed."""


@dataclass(frozen=True)
class Capacities:
    criteria: dict[str, Any]
    devices: dict[str, Hosted]
    is_finished: bool = False

    @property
    def schemes(self) -> list[str]:
        """Those that were asked for, in their usual order."""
        return [scheme for scheme in SCHEMES if scheme in self.criteria["schemes"]]

    def write(self, folder: Location) -> None:
        (folder / RECORD).write(json.dumps(asdict(self), indent=1).encode())

    @classmethod
    def read(cls, folder: Location) -> "Capacities | None":
        if (text := (folder / RECORD).read()) is None:
            return None

        def capacity(curve: list[list[float]], stop: str, **others: Any) -> Capacity:
            return Capacity(curve=[(x, y) for x, y in curve], stop=Stop(stop), **others)

        try:
            saved = json.loads(text)
            devices = {
                device: Hosted(
                    each["installed_kw"], {k: capacity(**v) for k, v in each["schemes"].items()}
                )
                for device, each in saved["devices"].items()
            }
            return cls(saved["criteria"], devices, saved["is_finished"])
        except (ValueError, KeyError, TypeError, AttributeError):
            raise DamageError(f"{folder / RECORD} is damaged; remove it, and resume") from None

    def table(self, device: str) -> pd.DataFrame:
        """One row a scheme. The numbers are empty if the study has no such device."""
        hosted, (scale, kw, share) = self.devices[device], _COLUMNS[device]
        loss = "curtailment" if device == "pv" else "shortfall"
        rows = []
        for scheme in self.schemes:
            row: dict[str, Any] = {"scheme": scheme, scale: np.nan, kw: np.nan, share: np.nan}
            row |= {"stopped_by": f"no_{device}", "limit": "", "other_violations": np.nan}
            if found := hosted.schemes.get(scheme):
                row |= {
                    scale: found.scale,
                    kw: found.scale * hosted.installed_kw,
                    share: found.share,
                    "stopped_by": loss if found.stop == Stop.LOSS else found.stop.value,
                    "limit": found.limit,
                    "other_violations": found.other_violations,
                }
            rows.append(row)
        return pd.DataFrame(rows)
