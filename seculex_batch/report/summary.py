"""The paper's comparison table, for a whole study."""

import numpy as np
import pandas as pd
import xarray as xr

from seculex_batch.grid.limits import SECURE
from seculex_batch.schemes.compare import SCHEMES
from seculex_batch.status import Status


def summarise(results: xr.Dataset) -> pd.DataFrame:
    """One row a scheme. All rows add up the same products: those in which every scheme has values."""
    hours, counted = results.attrs["step_minutes"] / 60, results.status == Status.OPTIMAL
    by_time = {
        "bought_kw": results.accepted.where(results.order_type == 0).sum("order"),
        "sold_kw": results.accepted.where(results.order_type == 1).sum("order"),
        "welfare_eur": results.welfare,
    }
    market = list(by_time)
    if "curtailment" in results:
        counted &= results.overload.notnull().all("scheme")
        by_time |= {
            "pv_kwh": hours * results.pv.sum("customer"),
            "curtailed_kwh": hours * results.curtailment.sum("customer"),
            "shed_kwh": hours * results.shedding.sum("customer"),
            "opportunity_loss_eur": results.opportunity_loss.sum("customer"),
            "violations": results.overload > SECURE,
        }
    totals = xr.Dataset(by_time | {"products": counted}).where(counted, 0).sum("time").compute()

    table = pd.DataFrame(index=pd.Index(SCHEMES if "scheme" in totals.dims else SCHEMES[-1:]))
    if "curtailment" in results:
        used = 1 - totals.curtailed_kwh / totals.pv_kwh.where(totals.pv_kwh > 0)
        totals["utilisation_percent"] = 100 * used
        for name in (
            "curtailed_kwh",
            "utilisation_percent",
            "shed_kwh",
            "opportunity_loss_eur",
            "violations",
        ):
            table[name] = totals[name].to_numpy()
    for name in market:
        table[name] = np.where(table.index == "seculex", totals[name].item(), np.nan)
    return table.assign(products=totals.products.item()).rename_axis("scheme")
