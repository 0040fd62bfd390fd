"""What each block hands to the next, kept so that a resumed run can go on from any block.

It lies in the attributes of the groups `carried/N`, which disturb no other reader of the store.
"""

import json
from collections.abc import Sequence

import numpy as np

from seculex_batch.store.encoding import METADATA, group_file
from seculex_batch.store.location import Location

_GROUP = "carried"


def encode_carried(arrays: Sequence[np.ndarray], block: int) -> dict[str, bytes]:
    listed = [{"shape": each.shape, "values": each.ravel().tolist()} for each in arrays]
    return {
        f"{_GROUP}/{METADATA}": group_file({}),
        f"{_GROUP}/{block}/{METADATA}": group_file({"arrays": listed}),
    }


def read_carried(store: Location, block: int) -> list[np.ndarray]:
    """Of a block whose files have been checked."""
    listed = json.loads((store / f"{_GROUP}/{block}/{METADATA}").read() or b"")["attributes"][
        "arrays"
    ]
    return [np.array(each["values"], float).reshape(each["shape"]) for each in listed]
