"""A file or folder, on this machine or at an fsspec URL."""

import errno
import os
import shutil
import uuid
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from seculex_batch.errors import InputError, require

_UNFINISHED = ".part"
FILES_AT_ONCE = 8  # reading or writing one mostly waits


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
            location = cls(location.url.rstrip("/"))
            child = (location / "child")._remote()[1]
        except (ValueError, ImportError) as error:
            raise InputError(f"cannot open {path}: {error}") from None
        require(
            child == f"{inner.rstrip('/')}/child",
            f"cannot open {path}: its driver would take it for {inner}; leave out ?, # and ::",
        )
        return cls(str(Path(inner))) if "file" in _protocols(system) else location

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

    def read(self, most: int | None = None) -> bytes | None:
        """The file, or its first bytes. None if there is no such file."""
        try:
            if self.is_local:
                with Path(self.url).open("rb") as file:
                    return file.read(most)
            system, inner = self._remote()
            return bytes(system.cat_file(inner, end=most))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def sizes(self) -> dict[str, int]:
        """The length of every file below this folder, by its path from here."""
        if not self.is_local:
            system, inner = self._remote()
            found = system.find(inner, detail=True).items()
            return {name.removeprefix(f"{inner}/"): info["size"] for name, info in found}
        sizes = {}
        for folder, _, names in os.walk(self.url):
            prefix = Path(folder).relative_to(self.url)
            for name in names:
                with suppress(FileNotFoundError):  # a run has renamed it since
                    sizes[(prefix / name).as_posix()] = Path(folder, name).stat().st_size
        return sizes

    def write(self, content: bytes) -> None:
        """Replace the file whole, and return only once it is on the disk."""
        if not self.is_local:
            self._put(lambda system, inner: system.pipe_file(inner, content))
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
        *names, last = files
        with ThreadPoolExecutor(FILES_AT_ONCE) as pool:
            list(pool.map(lambda name: (self / name).write(files[name]), names))
            if self.is_local:
                folders = {folder for name in names for folder in PurePosixPath(name).parents}
                list(pool.map(_sync_folder, (Path(self.url, folder) for folder in folders)))
        (self / last).write(files[last])

    def upload(self, source: Path) -> None:
        """Copy a local file to this URL, without holding it in memory."""
        self._put(lambda system, inner: system.put_file(str(source), inner))

    def remove(self) -> None:
        if self.is_local:
            with suppress(FileNotFoundError):
                (shutil.rmtree if Path(self.url).is_dir() else os.unlink)(self.url)
            return
        # One by one, because fsspec's `rm` takes [ ], * and ? in a name for a pattern.
        system, inner = self._remote()
        found = system.find(inner, withdirs=True, detail=True)
        folders = {name for name, info in found.items() if info["type"] == "directory"}
        with ThreadPoolExecutor(FILES_AT_ONCE) as pool:
            list(pool.map(system.rm_file, found.keys() - folders))
        for folder in sorted(folders, reverse=True):
            with suppress(FileNotFoundError):  # an object store has no folders
                system.rmdir(folder)

    def remove_unfinished(self) -> None:
        """Clear this folder of the files that a killed run was writing."""
        if self.is_local:
            for path in Path(self.url).rglob(f".*{_UNFINISHED}"):
                path.unlink(missing_ok=True)

    def _put(self, put: Callable[[Any, str], None]) -> None:
        system, inner = self._remote()
        if bucket := inner.partition("/")[0]:  # which `makedirs` would create
            with suppress(FileNotFoundError):
                return put(system, inner)
            if not system.exists(bucket):
                raise FileNotFoundError(errno.ENOENT, f"there is no bucket {bucket}", self.url)
        system.makedirs(inner.rpartition("/")[0], exist_ok=True)
        return put(system, inner)

    def _remote(self) -> tuple[Any, str]:
        import fsspec

        system, inner = fsspec.url_to_fs(self.url)
        system.invalidate_cache()  # other processes write here too
        return system, inner


def _sync_folder(folder: Path) -> None:
    """A file's new name is on the disk only once its folder is."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows and some network file systems cannot sync a folder.
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise OSError(error.errno, error.strerror, str(folder)) from None


def _protocols(system: Any) -> tuple[str, ...]:
    return (system.protocol,) if isinstance(system.protocol, str) else tuple(system.protocol)
