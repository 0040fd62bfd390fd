"""What five strategic customers gain under each settlement, on days that they did not learn on.

python -m pipelines.bid_learning [KEY=VALUE ...]
"""

import sys

import pandas as pd

import seculex_batch as sx
from pipelines.measuring import publish

if __name__ == "__main__":
    rows = []
    for settlement in ("pay_as_bid", "marginal", "vcg"):
        study = sx.load("orders=strategic", f"settlement={settlement}", *sys.argv[1:])
        found = study.findings["Strategic bids on held-out products"]
        rows.append({"work": "bid learning", "settlement": settlement} | found)
    publish("bid_learning", pd.DataFrame(rows), "players' profit (EUR)")
