"""Time the default year on all cores against an earlier commit, from empty caches and from full.

python -m pipelines.release_benchmark [COMMIT [KEY=VALUE ...]]

It needs a clone, since `git archive` gives the peer.
"""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from pipelines.measuring import publish
from pipelines.stage_benchmark import ROOT, unpack

PEER, WARM_TURNS = "be1eaf3", 3
_CACHES = ("XDG_CACHE_HOME", "JAX_COMPILATION_CACHE_DIR", "NUMBA_CACHE_DIR")


def seconds(tree: Path, cache: Path, overrides: Sequence[str]) -> float:
    environment = {name: value for name, value in os.environ.items() if name not in _CACHES}
    environment |= {"PYTHONPATH": str(tree), "XDG_CACHE_HOME": str(cache)}
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "seculex_batch", *overrides, f"output={folder}/run"]
        start = time.perf_counter()
        subprocess.run(command, cwd=tree, env=environment, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - start


def measure(trees: dict[str, Path], overrides: Sequence[str], warm_turns: int) -> pd.DataFrame:
    """The trees take turns, so that a slow spell of the machine falls on both."""
    with TemporaryDirectory() as caches:
        runs = [
            ("full caches" if turn else "empty caches", name, seconds(tree, cache, overrides))
            for turn in range(1 + warm_turns)
            for name, tree in trees.items()
            for cache in [Path(caches) / name]
        ]
    table = pd.DataFrame(runs, columns=["work", "run", "seconds"])
    table = table.groupby(["work", "run"], sort=False, as_index=False).median()
    return table.assign(ratio=table.seconds / table.groupby("work").seconds.transform("first"))


if __name__ == "__main__":
    commit, *given = sys.argv[1:] or [PEER]
    with TemporaryDirectory() as peer:
        both = {"ours": ROOT, commit: unpack(commit, Path(peer))}
        publish("release", measure(both, given, WARM_TURNS), "seconds")
