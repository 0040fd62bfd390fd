"""Set up a virtual environment and do a task in it, on any platform.

python make.py run [KEY=VALUE ...]     the command
python make.py test [ARGUMENT ...]     pytest
python make.py lint                    ruff, mypy, and a strict build of the manual
python make.py docs                    the manual as a site, in build/site
python make.py lowest [ARGUMENT ...]   pytest, on the oldest releases that pyproject.toml allows
"""

import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
_PYTEST = ("pytest", "-n", "2", "--dist", "loadfile")


class Environment:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        if not self._python.exists():
            venv.create(folder, symlinks=os.name != "nt", with_pip=True)

    def run(self, module: str, *arguments: str) -> None:
        with subprocess.Popen([self._python, "-m", module, *arguments], cwd=ROOT) as process:
            before = signal.signal(signal.SIGTERM, lambda *_: process.terminate())
            while process.returncode is None:
                try:
                    process.wait()
                except KeyboardInterrupt:  # it has the Ctrl-C too, and may have last words
                    continue
            signal.signal(signal.SIGTERM, before)
        if process.returncode:
            sys.exit(process.returncode)

    def install(self, dev: bool) -> None:
        """Unless that has been done since pyproject.toml changed."""
        stamps = [self._folder / name for name in (".base", ".dev")[: 1 + dev]]
        changed = (ROOT / "pyproject.toml").stat().st_mtime
        if not stamps[-1].exists() or stamps[-1].stat().st_mtime < changed:
            self.run("pip", "install", "--quiet", "--editable", ".[dev]" if dev else ".")
            for stamp in stamps:
                stamp.touch()


def main(task: str = "", *arguments: str) -> None:
    if task not in ("run", "test", "lint", "docs", "lowest"):
        sys.exit(__doc__)
    if task == "lowest":
        oldest = Environment(ROOT / "build/lowest")
        oldest.run("pip", "install", "--quiet", "uv")  # pip cannot choose the oldest releases
        choice = ("--upgrade", "--resolution", "lowest-direct", "--compile-bytecode")
        oldest.run("uv", "pip", "install", "--quiet", *choice, "--editable", ".[dev,benchmark]")
        # Old releases warn of what is deprecated in the new ones that they depend on.
        oldest.run(*_PYTEST, "-W", "ignore::DeprecationWarning", *arguments)
        return
    environment = Environment(ROOT / ".venv")
    environment.install(dev=task != "run")
    if task == "run":
        environment.run("seculex_batch", *arguments)
    elif task == "test":
        environment.run(*_PYTEST, *arguments)
    else:
        if task == "lint":
            environment.run("ruff", "check", ".")
            environment.run("ruff", "format", "--check", ".")
            environment.run("mypy")
        environment.run("mkdocs", "build")


if __name__ == "__main__":
    main(*sys.argv[1:])
