"""Lay a store out, mend it, and close it."""

import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import xarray as xr
import zarr

from seculex_batch.store.checksums import encode_manifest, manifest_of
from seculex_batch.store.encoding import METADATA, Staging, chunk_name
from seculex_batch.store.layout import FORMAT_VERSION, STAGES, WORK, WORK_GROUP
from seculex_batch.store.location import Location
from seculex_batch.store.reader import checked, is_finished
from seculex_batch.store.survey import Survey, survey

Files = dict[str, bytes]


def lay_out(skeleton: xr.Dataset, names: Iterable[str], orders: int, block: int) -> Files:
    """The coordinates, and the named variables with one chunk for each block."""
    staging = _staged(skeleton.assign_attrs(block_size=block))
    sizes = {"order": orders, "stage": len(STAGES)} | {str(k): n for k, n in skeleton.sizes.items()}
    zarr.create_group(staging.store, path=WORK_GROUP, attributes={"stages": list(STAGES)})
    for name in (*names, *WORK):
        staging.create(name, sizes, block)
    return staging.files()


def create_store(store: Location, layout: Files) -> None:
    """The root's metadata goes last: without it, nothing takes the folder for a store."""
    (store / METADATA).remove()
    store.remove()
    store.write_all(_with_checksums(layout) | {METADATA: layout[METADATA]})


def write_store(store: Location, dataset: xr.Dataset) -> None:
    """Write a small dataset whole."""
    create_store(store, _staged(dataset).files())


def reopen_store(store: Location, layout: Callable[[], Files]) -> tuple[Survey, list[str]]:
    """Read every file, and mark the damaged blocks as not run. Gives the faults that it found."""
    store.remove_unfinished()
    found, faults = survey(store, is_finished(store), thorough=True), []
    if not found.blocks:  # the layout is damaged, and does not even tell that
        faults = found.faults
        store.write_all(_with_checksums(layout()))
        found = survey(store, is_finished(store), thorough=True)
    if not found.has_checksums:
        manifests: Files = {}
        for block, manifest in (*found.done.items(), (None, found.layout)):
            manifests |= encode_manifest(manifest, block)
        store.write_all(manifests)
    if found.damaged:
        _set_totals(store, {})
        for block in range(found.blocks):
            if block in found.damaged:
                (store / chunk_name("status", block)).remove()
    return found, faults + found.faults


def finish_store(store: Location) -> None:
    """Add up the work of all blocks in the attributes."""
    group = zarr.open_group(checked(store), path=WORK_GROUP, mode="r", use_consolidated=False)
    work = {name: np.asarray(array[...]).sum(axis=-1).tolist() for name, array in group.arrays()}
    seconds = dict(zip(STAGES, work.pop("seconds"), strict=True))
    _set_totals(store, {"seconds": seconds, "effort": dict(sorted(work.items()))})


def _set_totals(store: Location, totals: dict[str, Any]) -> None:
    metadata = json.loads((store / METADATA).read() or b"")
    kept = {k: v for k, v in metadata["attributes"].items() if k not in ("seconds", "effort")}
    (store / METADATA).write(
        json.dumps(metadata | {"attributes": kept | totals}, indent=2).encode()
    )


def _staged(dataset: xr.Dataset) -> Staging:
    staging = Staging()
    dataset = dataset.assign_attrs(format_version=FORMAT_VERSION)
    dataset.to_zarr(staging.store, consolidated=False, zarr_format=3)
    return staging


def _with_checksums(layout: Files) -> Files:
    """Without the root's metadata, which changes when the run finishes."""
    files = {name: content for name, content in layout.items() if name != METADATA}
    return files | encode_manifest(manifest_of(files), None)
