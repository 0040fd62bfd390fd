"""What a worker does with a block."""

import numpy as np

from seculex_batch.io.store import write_values
from seculex_batch.io.store_layout import STAGES
from seculex_batch.study.block import compute_block
from seculex_batch.study.device import on_device
from seculex_batch.study.plan import Study
from seculex_batch.study.stopwatch import Stopwatch


def run_block(study: Study, products: range, store: str, worker: int) -> int:
    """Compute a block and write its chunks. Gives the number of products."""
    watch = Stopwatch()
    with on_device(study.options.device, worker):
        values = compute_block(study, products, watch)
    status = values.pop("status")
    with watch("writing"):
        write_values(store, products, values)
    share = np.array([[watch.seconds[stage] / len(products)] * len(products) for stage in STAGES])
    # The status goes last: until it is written, the block reads as not run.
    write_values(store, products, {"seconds": share, "status": status})
    return len(products)
