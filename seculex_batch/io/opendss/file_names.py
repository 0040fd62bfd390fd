"""Scripts written on Windows, where letter case does not count and folders part with `\\`."""

import re
from pathlib import Path

_NAME = r"""("[^"\n]+"|'[^'\n]+'|\([^)\n]+\)|\[[^]\n]+\]|[^\s)\]}"'!]+)"""
_COMMAND = rf"^[ \t]*(redirect|compile|buscoords|latlongcoords)[ \t]+(?:file[ \t]*=[ \t]*)?{_NAME}"
_PROPERTY = rf"\b((?:pq)?(?:csv|sng|dbl)?file)[ \t]*=[ \t]*{_NAME}"
_REFERENCE = re.compile(f"{_COMMAND}|{_PROPERTY}", re.IGNORECASE | re.MULTILINE)


class Scripts:
    """A master file and all that it includes, with every file name as this system spells it."""

    def __init__(self, master: Path, scratch: Path) -> None:
        self.texts: dict[Path, str] = {}
        self.respelt: list[str] = []
        self._copies: dict[Path, Path] = {}
        self._scratch = scratch
        self.master = self._copy(master.resolve())
        if not self.respelt:
            self.master = master.resolve()

    def mentions(self, word: str) -> bool:
        statements = (re.sub(r"(!|//).*", "", text).lower() for text in self.texts.values())
        return any(word in text for text in statements)

    def _copy(self, script: Path) -> Path:
        if script in self._copies:
            return self._copies[script]
        copy = self._copies[script] = self._scratch / str(len(self._copies)) / script.name
        folder = script.parent

        def absolute(match: re.Match[str]) -> str:
            nonlocal folder
            word, group = (match[1], 2) if match[1] else (match[3], 4)
            name = match[group].strip("\"'()[]").rstrip(",")
            if (found := _find(folder, name)) is None:
                return match[0]  # OpenDSS names it, if it is not in a comment
            if not (folder / name).exists():
                self.respelt.append(name)
            if word.lower() == "compile":
                folder = found.parent
            if word.lower() in ("redirect", "compile"):
                found = self._copy(found)
            return f'{match[0][: match.start(group) - match.start()]}"{found}"'

        self.texts[script] = text = (
            script.read_bytes().decode("utf-8", "surrogateescape").removeprefix("\ufeff")
        )
        copy.parent.mkdir()
        copy.write_bytes(_REFERENCE.sub(absolute, text).encode("utf-8", "surrogateescape"))
        return copy


def _find(folder: Path, name: str) -> Path | None:
    path = folder
    try:
        for part in Path(name.replace("\\", "/")).parts:
            if not (path / part).exists():
                (part,) = (p.name for p in path.iterdir() if p.name.casefold() == part.casefold())
            path = path / part
        return path.resolve() if path.is_file() else None
    except (OSError, ValueError):
        return None
