"""Which blocks of a store are done, and which are damaged."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import zarr

from seculex_batch.errors import DamageError
from seculex_batch.store.checksums import CHECKSUMS_GROUP, Manifest, manifest_name, read_manifest
from seculex_batch.store.encoding import METADATA, TRADES_GROUP, chunk_name
from seculex_batch.store.layout import WORK_GROUP
from seculex_batch.store.location import FILES_AT_ONCE, Location
from seculex_batch.store.unsealed import Unsealed, zarr_store

_MOST_NAMED = 5
_COUNTS_BLOCKS = f"status/{METADATA}"


@dataclass(frozen=True)
class Survey:
    layout: Manifest = field(default_factory=dict)
    """The metadata and coordinates."""
    blocks: int = 0
    done: dict[int, Manifest] = field(default_factory=dict)
    """The blocks that are done and sound."""
    damaged: dict[int | None, list[str]] = field(default_factory=dict)
    """The faults of each other block that was done, and under None those of the layout."""
    has_checksums: bool = True

    @property
    def faults(self) -> list[str]:
        return list(dict.fromkeys(fault for faults in self.damaged.values() for fault in faults))


def survey(store: Location, finished: bool, thorough: bool = False) -> Survey:
    """Compare the files' lengths with the manifests, and if `thorough` their content too.

    A block is done once it has its status. In a `finished` store, all must have one.
    """
    # Listed first, because a run may be writing, and a block's other files precede its status.
    statuses = {f"status/{name}" for name in (store / "status").sizes()}
    sizes = store.sizes()
    has_checksums = any(name.startswith(f"{CHECKSUMS_GROUP}/") for name in sizes)
    has_blocks = any(name.startswith((f"{WORK_GROUP}/", f"{TRADES_GROUP}/")) for name in sizes)
    if not has_checksums and not has_blocks:  # an early sweep, or a copy that xarray has made
        return Survey()
    unsealed = None if has_checksums else Unsealed(store, sizes)

    def check(block: int | None) -> tuple[Manifest, list[str]]:
        if unsealed is None:
            manifest, subject = read_manifest(store, block), manifest_name(block)
        elif block is None:
            manifest, subject = unsealed.layout(), f"the {METADATA} of a variable"
        else:
            manifest, subject = unsealed.block(block), f"the trade log of block {block}"
        if manifest is None:
            return {}, [f"{subject} is missing or unreadable"]
        faults = []
        for name, expected in manifest.items():
            content = (store / name).read() if thorough or name == _COUNTS_BLOCKS else None
            if fault := expected.fault(sizes.get(name), content):
                faults.append(f"{name} {fault}")
        return manifest, faults

    layout, faults = check(None)
    if faults:
        return Survey(damaged={None: faults}, has_checksums=has_checksums)
    blocks = (
        zarr.open_array(zarr_store(store), path="status", mode="r").nchunks if has_blocks else 0
    )
    marked = [n for n in range(blocks) if finished or chunk_name("status", n) in statuses]
    with ThreadPoolExecutor(FILES_AT_ONCE) as pool:
        checked = dict(zip(marked, pool.map(check, marked), strict=True))
    return Survey(
        layout,
        blocks,
        {block: manifest for block, (manifest, faults) in checked.items() if not faults},
        {block: faults for block, (_, faults) in checked.items() if faults},
        has_checksums,
    )


def in_short(faults: list[str]) -> str:
    rest = len(faults) - _MOST_NAMED
    return "; ".join(faults[:_MOST_NAMED]) + (f"; and {rest:,} more" if rest > 0 else "")


def damage(store: Location, faults: list[str], has_checksums: bool = True) -> DamageError:
    advice = "Repeat its command with resume=true to compute that part again"
    if not has_checksums:
        advice += ", or with a new output if an earlier release wrote it"
    return DamageError(f"{store} is damaged: {in_short(faults)}. {advice}")
