"""What a worker does."""

import pickle
from typing import Any, NamedTuple

import numpy as np

from seculex_batch.store.carried import encode_carried
from seculex_batch.store.checksums import sealed
from seculex_batch.store.encoding import STORE_NAME, encode_chunks, encode_trades
from seculex_batch.store.layout import STAGES
from seculex_batch.store.lock import Claim
from seculex_batch.study.block import Opened, close_block, open_block, steer_block
from seculex_batch.study.calibrate import calibrate
from seculex_batch.study.definition import Study
from seculex_batch.study.execution.device import on_device
from seculex_batch.study.execution.stopwatch import Stopwatch
from seculex_batch.study.stages.controlled import Carry


class Finished(NamedTuple):
    products: int
    files: dict[str, bytes]
    """What the worker could not store itself, in the order of writing."""
    obstacle: str = ""
    """Why it could not."""
    carry: Carry | None = None


def calibrated(study: Study | bytes) -> Study:
    """A study travels pickled, so that the scheduler need not import the user's modules."""
    opened: Study = pickle.loads(study) if isinstance(study, bytes) else study
    with on_device(opened.options.device):
        return calibrate(opened)


def findings_of(study: Study) -> dict[str, Any]:
    return study.findings


class Begun(NamedTuple):
    block: int
    size: int
    opened: Opened
    watch: Stopwatch


class Handover(NamedTuple):
    block: int
    carry: Carry


def begin_block(study: Study, block: int, size: int) -> Begun:
    products, watch = range(len(study.case.time))[block * size : (block + 1) * size], Stopwatch()
    with on_device(study.options.device):
        return Begun(block, size, open_block(study, products, watch), watch)


def steer(study: Study, begun: Begun, carry: Carry | None) -> Begun:
    with on_device(study.options.device):
        return begun._replace(opened=steer_block(begun.opened, carry, begun.watch))


def hand_over(steered: Begun) -> Handover:
    assert steered.opened.carry is not None
    return Handover(steered.block, steered.opened.carry)


def run_block(
    study: Study, block: int, size: int, claim: Claim, carry: Carry | None = None
) -> Finished:
    return finish_block(study, steer(study, begin_block(study, block, size), carry), claim)


def finish_block(study: Study, steered: Begun, claim: Claim) -> Finished:
    """Compute the rest of a block and store it.

    A worker that cannot write to the output hands the files to the client. So does one that has
    outlived its run, which is how it keeps out of a resumed store.
    """
    block, size, opened, watch = steered
    products, carry = opened.products, opened.carry if study.has_state else None
    with on_device(study.options.device):
        values = close_block(study, opened, watch)
    status = values.pop("status")
    with watch("writing"):
        results = encode_trades(values.pop("trades"), block) if "trades" in values else {}
        results |= encode_chunks(values, block, size)
        results |= {} if carry is None else encode_carried(carry, block)
        obstacle = _store(results, claim)
    share = np.array([[watch.seconds[stage] / len(products)] * len(products) for stage in STAGES])
    closing = encode_chunks({"seconds": share, "status": status}, block, size)
    files = sealed(results | closing, block)
    obstacle = obstacle or _store({k: v for k, v in files.items() if k not in results}, claim)
    return Finished(len(products), files if obstacle else {}, obstacle, carry)


def _store(files: dict[str, bytes], claim: Claim) -> str:
    """Gives what stood in the way, if anything. A fault that the client shares stops the run."""
    try:
        if not claim.holds():
            return "it cannot see the output"
        (claim.folder / STORE_NAME).write_all(files)
    except Exception as error:  # each driver of a URL has its own, for credentials and the like
        return f"it cannot write to the output ({getattr(error, 'strerror', None) or error})"
    return ""
