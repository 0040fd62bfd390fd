"""A file or folder, on this machine or at an fsspec URL."""

import os
import shutil
import uuid
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from seculex_batch.errors import InputError

_UNFINISHED = ".part"
_WRITES_AT_ONCE = 8


@dataclass(frozen=True)
class Location:
    url: str
    """An absolute path, or a URL that is not `file://`."""

    @classmethod
    def of(cls, path: str | os.PathLike[str]) -> "Location":
        location = cls(os.fspath(path))
        if location.is_local:
            return cls(str(Path(path).expanduser().absolute()))
        try:
            system, inner = location._remote()
        except (ValueError, ImportError) as error:
            raise InputError(f"cannot open {path}: {error}") from None
        return cls(inner if "file" in _protocols(system) else location.url.rstrip("/"))

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}")

    def __str__(self) -> str:
        return self.url

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def exists(self) -> bool:
        if self.is_local:
            return os.path.exists(self.url)  # noqa: PTH110 (Path raises without permission)
        system, inner = self._remote()
        return bool(system.exists(inner))

    def read(self) -> bytes | None:
        """None if there is no such file."""
        try:
            if self.is_local:
                return Path(self.url).read_bytes()
            system, inner = self._remote()
            return bytes(system.cat_file(inner))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, content: bytes) -> None:
        """Replace the file whole, and return only once it is on the disk."""
        if not self.is_local:
            system, inner = self._remote()
            system.makedirs(inner.rpartition("/")[0], exist_ok=True)
            system.pipe_file(inner, content)
            return
        path = Path(self.url)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f".{uuid.uuid4().hex}{_UNFINISHED}")
        try:
            with unfinished.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(path)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.url) from None
        finally:
            unfinished.unlink(missing_ok=True)

    def write_all(self, files: Mapping[str, bytes]) -> None:
        """Write files into this folder. The last waits for the others, and so vouches for them."""
        names = list(files)
        with ThreadPoolExecutor(_WRITES_AT_ONCE) as pool:  # a write mostly waits
            for stage in (names[:-1], names[-1:]):
                list(pool.map(lambda name: (self / name).write(files[name]), stage))

    def upload(self, source: Path) -> None:
        """Copy a local file to this URL, without holding it in memory."""
        system, inner = self._remote()
        system.makedirs(inner.rpartition("/")[0], exist_ok=True)
        system.put_file(str(source), inner)

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            if not self.is_local:
                system, inner = self._remote()
                system.rm(inner, recursive=True)
            elif Path(self.url).is_dir():
                shutil.rmtree(self.url)
            else:
                Path(self.url).unlink()

    def remove_unfinished(self) -> None:
        """Clear this folder of the files that a killed run was writing."""
        if self.is_local:
            for path in Path(self.url).rglob(f".*{_UNFINISHED}"):
                path.unlink(missing_ok=True)

    def _remote(self) -> tuple[Any, str]:
        import fsspec

        system, inner = fsspec.url_to_fs(self.url)
        system.invalidate_cache()  # other processes write here too
        return system, inner


def _protocols(system: Any) -> tuple[str, ...]:
    return (system.protocol,) if isinstance(system.protocol, str) else tuple(system.protocol)
