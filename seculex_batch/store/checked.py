"""A zarr store that gives out nothing that differs from what was written."""

from typing import Any

from zarr.storage import WrapperStore

from seculex_batch.store.encoding import PATHS
from seculex_batch.store.location import Location
from seculex_batch.store.survey import Survey, damage
from seculex_batch.store.unsealed import zarr_store

_BY_BLOCK = tuple(f"{path}/c/" for path in PATHS.values())


class CheckedStore(WrapperStore):
    """Shows the blocks that were done at the survey. The others read as not run."""

    def __init__(self, location: Location, survey: Survey) -> None:
        if survey.damaged:
            raise damage(location, survey.faults, survey.has_checksums)
        super().__init__(zarr_store(location))
        self.blocks = sorted(survey.done)
        self._location, self._has_blocks = location, survey.blocks > 0
        self._expected = dict(survey.layout)
        for manifest in survey.done.values():
            self._expected |= manifest

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if (expected := self._expected.get(key)) is None:
            unfinished = self._has_blocks and key.startswith(_BY_BLOCK)
            return None if unfinished else await super().get(key, prototype, byte_range)
        assert byte_range is None, "zarr reads whole chunks from a store without shards"
        buffer = await super().get(key, prototype)
        content = None if buffer is None else buffer.to_bytes()
        if fault := expected.fault(None if content is None else len(content), content):
            raise damage(self._location, [f"{key} {fault}"])
        return buffer
