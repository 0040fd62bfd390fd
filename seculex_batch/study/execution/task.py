"""What a worker does."""

import pickle
from typing import Any

import numpy as np

from seculex_batch.store.encoding import STORE_NAME, encode_chunks, encode_trades
from seculex_batch.store.layout import STAGES
from seculex_batch.store.lock import Claim
from seculex_batch.study.block import compute_block
from seculex_batch.study.calibrate import calibrate
from seculex_batch.study.definition import Study
from seculex_batch.study.execution.device import on_device
from seculex_batch.study.execution.stopwatch import Stopwatch


def calibrated(study: Study | bytes) -> Study:
    """A study travels pickled, so that the scheduler need not import the user's modules."""
    opened: Study = pickle.loads(study) if isinstance(study, bytes) else study
    with on_device(opened.options.device):
        return calibrate(opened)


def findings_of(study: Study) -> dict[str, Any]:
    return study.findings


def run_block(study: Study, block: int, size: int, claim: Claim) -> tuple[int, dict[str, bytes]]:
    """Compute a block and store it. Gives its length, and any files that it could not store.

    A worker that cannot see the output folder hands the files to the client. So does one that has
    outlived its run, which is how it keeps out of a resumed store.
    """
    products, watch = range(len(study.case.time))[block * size : (block + 1) * size], Stopwatch()
    with on_device(study.options.device):
        values: dict[str, Any] = compute_block(study, products, watch)
    status, store = values.pop("status"), claim.folder / STORE_NAME
    with watch("writing"):
        files = encode_trades(values.pop("trades"), block) if "trades" in values else {}
        files |= encode_chunks(values, block, size)
        if direct := claim.holds():
            store.write_all(files)
    share = np.array([[watch.seconds[stage] / len(products)] * len(products) for stage in STAGES])
    # The status goes last: until it is written, the block reads as not run.
    closing = encode_chunks({"seconds": share, "status": status}, block, size)
    if not direct:
        return len(products), files | closing
    store.write_all(closing)
    return len(products), {}
