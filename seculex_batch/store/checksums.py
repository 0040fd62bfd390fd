"""What each file of a store should hold.

The group `checksums` lists the files of the layout in its attributes, and `checksums/N` those of
block N. As zarr groups, they disturb no other reader of the store.
"""

import json
import zlib
from collections.abc import Mapping
from typing import NamedTuple

from seculex_batch.store.encoding import METADATA, chunk_name, group_file
from seculex_batch.store.location import Location

CHECKSUMS_GROUP = "checksums"


class Checksum(NamedTuple):
    size: int
    crc32: int | None = None
    """Unknown for a file that was written without a checksum."""

    @classmethod
    def of(cls, content: bytes) -> "Checksum":
        return cls(len(content), zlib.crc32(content))

    def fault(self, size: int | None, content: bytes | None = None) -> str | None:
        """What is wrong with a file of this size, which is None if the file is missing."""
        if size is None:
            return "is missing"
        if size != self.size:
            return f"has {size:,} bytes instead of {self.size:,}"
        if content is not None and self.crc32 not in (None, zlib.crc32(content)):
            return "does not match its checksum"
        return None


Manifest = dict[str, Checksum]


def manifest_of(files: Mapping[str, bytes]) -> Manifest:
    return {name: Checksum.of(content) for name, content in files.items()}


def manifest_name(block: int | None) -> str:
    """Of a block, or with None of the layout."""
    return f"{CHECKSUMS_GROUP}/{METADATA if block is None else f'{block}/{METADATA}'}"


def encode_manifest(manifest: Manifest, block: int | None) -> dict[str, bytes]:
    return {manifest_name(block): group_file({"files": manifest, "crc32": _crc32(manifest)})}


def read_manifest(store: Location, block: int | None) -> Manifest | None:
    """None if it is missing or damaged."""
    try:
        attributes = json.loads((store / manifest_name(block)).read() or b"")["attributes"]
        manifest = {name: Checksum(*entry) for name, entry in attributes["files"].items()}
        return manifest if attributes["crc32"] == _crc32(manifest) else None
    except (ValueError, KeyError, TypeError, AttributeError):
        return None


def sealed(files: Mapping[str, bytes], block: int) -> dict[str, bytes]:
    """A block's files with their checksums, and the status last: it marks the block as done."""
    status = chunk_name("status", block)
    others = {name: content for name, content in files.items() if name != status}
    return others | encode_manifest(manifest_of(files), block) | {status: files[status]}


def _crc32(manifest: Manifest) -> int:
    return zlib.crc32(json.dumps(manifest, sort_keys=True).encode())
