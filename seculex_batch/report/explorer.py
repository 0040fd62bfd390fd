"""The envelopes of every day and customer, packed for the page's own script."""

import base64
import zlib
from typing import Any

import numpy as np
import xarray as xr

from seculex_batch.report.digest import Digest
from seculex_batch.report.plots.envelopes import congestion, powers, traders
from seculex_batch.report.words import printable, several

_MOST_CELLS = 1_250_000  # customers × products, which is a few megabytes of the page
_LEVELS = 400  # a customer's day is rounded to a power of ten that gives it at most so many
_UNKNOWN, _FIRST_PANELS = -(2**15), 4


def explorer(digest: Digest) -> dict[str, Any]:
    """If not all fits: the most congested days, and then the customers who trade most."""
    results, local = digest.results, digest.local_time
    dates, day = np.unique(local.astype("datetime64[D]"), return_inverse=True)
    score, lengths = np.bincount(day, np.nan_to_num(congestion(digest))), np.bincount(day)
    ranked, everyone = np.argsort(-score, kind="stable"), results.sizes["customer"]
    kept = np.sort(ranked[: max(_MOST_CELLS // (everyone * lengths.max()), 1)])
    first = traders(digest, np.flatnonzero(day == ranked[0]), _FIRST_PANELS)
    customers = np.arange(everyone)
    if everyone > (most := _MOST_CELLS // lengths.max()):
        volume = (digest.by_customer["bought_kw"] + digest.by_customer["sold_kw"]).to_numpy()
        customers = np.union1d(first, np.argsort(-volume, kind="stable")[:most])

    days, size = [], max(results.attrs["block_size"] // lengths.max(), 1)
    for some in np.split(kept, np.flatnonzero(np.diff(kept // size)) + 1):
        products = np.flatnonzero(np.isin(day, some))
        shown = powers(results.isel(time=slice(products[0], products[-1] + 1)))
        values = np.stack([each.to_numpy()[:, customers] for each in shown.values()])
        for each in some:
            own = np.flatnonzero(day == each)
            entry = {"date": str(dates[each]), "score": round(float(score[each]), 1)}
            days.append(entry | _clock(results, local, own) | _packed(values[:, own - products[0]]))
    limited = [f"the {several(len(kept), 'most congested day')}"] * (len(kept) < len(dates))
    limited += [f"the {len(customers):,} customers who trade most"] * (len(customers) < everyone)
    return {
        "days": days,
        "day": int(kept.searchsorted(ranked[0])),
        "names": [printable(name, 200) for name in results["customer"].to_numpy()[customers]],
        "passive": np.flatnonzero(results["passive"].to_numpy()[customers]).tolist(),
        "chosen": customers.searchsorted(first).tolist(),
        "series": list(shown),
        "minutes": results.attrs["step_minutes"],
        "zone": digest.zone,
        "score": "kWh lost under static envelopes" if digest.has_profiles else "kW traded",
        "limited": " and ".join(limited),
    }


def _clock(results: xr.Dataset, local: np.ndarray, products: np.ndarray) -> dict[str, list[int]]:
    """Minutes on the wall clock, and as they pass. These differ on a day when clocks change."""
    wall, utc = (
        time[products].astype("datetime64[m]").astype(np.int64)
        for time in (local, results["time"].to_numpy())
    )
    return {"wall": (wall % 1440).tolist(), "passed": (utc - utc[0] + wall[0] % 1440).tolist()}


def _packed(kw: np.ndarray) -> dict[str, str]:
    """From (series, product, customer): each customer's power of ten, low bytes, high bytes.

    The series come in pairs, of which the second is stored as its difference from the first.
    """
    largest = np.fmax.reduce(np.abs(kw), axis=(0, 1), initial=1.0)
    exponent = np.ceil(np.log10(largest / _LEVELS)).astype(np.int8)
    whole = np.nan_to_num(np.round(kw / 10.0**exponent), nan=_UNKNOWN).astype("<i2")
    whole[1::2] -= whole[::2]
    content = exponent.tobytes() + whole.reshape(-1, 1).view(np.uint8).T.tobytes()
    return {"packed": base64.b64encode(zlib.compress(content, 4)).decode()}
