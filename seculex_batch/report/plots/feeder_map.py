"""The network, with the limits that bind."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from seculex_batch.report.digest import Digest
from seculex_batch.report.planning.reinforcement import leading_limits
from seculex_batch.report.plots.canvas import GREY, INK, Plot, literal
from seculex_batch.report.words import product_noun

_SHARES = (0, 1, 10, 50, 90, 100)  # per cent of the products
_NAMED, _DRAWN_AS_VECTORS = 24, 1500


def draw(digest: Digest) -> Plot:
    results = digest.results
    ends = np.stack([results["branch_from"].to_numpy(), results["branch_to"].to_numpy()])
    place, mapped = _places(results, ends)
    path = _paths(place, ends, mapped)
    large, few = len(place) > _DRAWN_AS_VECTORS, len(place) <= _NAMED
    plot = Plot(3.4 if len(place) <= 10 else 5.4, layout="none")
    axes = plot.add_axes((0.02, 0.03, 0.85, 0.94))
    axes.axis("off")
    weight = 0.4 if large else 1.0
    axes.plot(*path.reshape(-1, 2).T, color="#b3bcc6", linewidth=weight, rasterized=large)
    if not large:
        homes = np.unique(results["customer_node"].to_numpy())
        axes.plot(*place[homes].T, "o", color=GREY, markersize=5 if few else 2.5, label="Customer")

    share = 100 * digest.by_limit["binding"].to_numpy() / max(int(digest.by_time.counted.sum()), 1)
    branch, node = results["limit_branch"].to_numpy(), results["limit_node"].to_numpy()
    colours = ListedColormap(colormaps["YlOrRd"](np.linspace(0.3, 1, len(_SHARES) - 1)))
    level = np.where(share > 0, np.searchsorted(_SHARES, share) - 1, -1)
    speck = 0.01 * np.ptp(place, axis=0)
    for index in np.unique(level[level >= 0]):
        style: dict[str, Any] = {"color": colours(index), "rasterized": large}
        lines, nodes = (np.unique(at[(level == index) & (at >= 0)]) for at in (branch, node))
        axes.plot(*path[lines].reshape(-1, 2).T, linewidth=3.5 * weight, **style)
        # A transformer has no length on a map, and would not show as a line.
        specks = lines[(abs(path[lines, 0] - path[lines, 2]) <= speck).all(axis=1)]
        axes.plot(*path[specks, 0].T, "o", markersize=3 + 4 * weight, **style)
        axes.plot(*place[nodes].T, "D", markersize=6 * weight, **style)
    if ((level >= 0) & (node >= 0)).any():
        axes.plot([], [], "D", color=colours(2), markersize=6, label="Voltage limit binds")
    if ((level >= 0) & (branch >= 0)).any():
        axes.plot([], [], color=colours(2), linewidth=3.5, label="Thermal limit binds")
    axes.plot(*place[results["source"].to_numpy()].T, "s", color=INK, markersize=7, label="Source")

    if few:
        for name, point in zip(results["node"].to_numpy(), place, strict=True):
            axes.annotate(literal(name, 18), point, (4, -12), textcoords="offset points", size=8)
    _number(digest, axes, branch, node, place, path)
    axes.margins(0.07, 0.09)
    plot.legend(loc="lower center", ncols=4, frameon=False, fontsize=9, borderaxespad=0)
    scale = ScalarMappable(BoundaryNorm(_SHARES, colours.N), colours)
    label = f"Binds in % of the {product_noun(results.attrs['step_minutes'])}s"
    plot.colorbar(scale, plot.add_axes((0.91, 0.15, 0.015, 0.7)), label=label)
    return plot


def _number(
    digest: Digest,
    axes: Axes,
    branch: np.ndarray,
    node: np.ndarray,
    place: np.ndarray,
    path: np.ndarray,
) -> None:
    """The ranks of the table of limits. Those that would cover each other share a label."""
    labels: list[tuple[np.ndarray, list[str]]] = []
    near = np.maximum(np.ptp(place, axis=0), 1e-12) * (0.03, 0.06)
    for rank, row in enumerate(leading_limits(digest)["row"], 1):
        if node[row] < 0 and branch[row] < 0:
            continue
        point = place[node[row]] if node[row] >= 0 else path[branch[row], 1:3].mean(axis=0)
        ranks = next((ranks for at, ranks in labels if (abs(at - point) < near).all()), None)
        if ranks is None:
            labels.append((point, [str(rank)]))
        else:
            ranks.append(str(rank))
    for point, ranks in labels:
        axes.annotate(
            ", ".join(ranks),
            tuple(point),
            (0, 14),
            textcoords="offset points",
            ha="center",
            size=9,
            bbox={"boxstyle": "round,pad=0.25", "fc": "white", "ec": INK, "lw": 0.7},
            arrowprops={"arrowstyle": "-", "lw": 0.7, "shrinkA": 0, "shrinkB": 0},
        )


def _paths(place: np.ndarray, ends: np.ndarray, mapped: bool) -> np.ndarray:
    """Each branch as three points and a gap, so that one line draws them all."""
    start, stop = place[ends]
    if not mapped:
        flip = (start[:, 0] > stop[:, 0])[:, None]
        start, stop = np.where(flip, stop, start), np.where(flip, start, stop)
    corner = start if mapped else np.stack([start[:, 0], stop[:, 1]], axis=1)
    return np.stack([start, corner, stop, np.full_like(start, np.nan)], axis=1)


def _places(results: xr.Dataset, ends: np.ndarray) -> tuple[np.ndarray, bool]:
    """The input's map if it places every node, and otherwise a tree that grows to the right."""
    if "node_x" in results:
        place = np.stack([results["node_x"].to_numpy(), results["node_y"].to_numpy()], axis=1)
        if np.isfinite(place).all() and np.ptp(place, axis=0).any():
            return place, True
    count, sources = results.sizes["node"], np.flatnonzero(results["source"].to_numpy())
    # An extra node above the sources makes one tree of them all.
    links = np.concatenate([ends, [np.full(len(sources), count), sources]], axis=1)
    graph = sparse.csr_array((np.ones(links.shape[1]), tuple(links)), (count + 1, count + 1))
    order, above = (a.tolist() for a in breadth_first_order(graph, count, directed=False))
    leaves, depth, first, free = ([0] * (count + 1) for _ in range(4))
    for child in order[:0:-1]:
        leaves[child] = leaves[child] or 1
        leaves[above[child]] += leaves[child]
    for child in order[1:]:
        parent = above[child]
        depth[child], first[child], free[child] = depth[parent] + 1, free[parent], free[parent]
        free[parent] += leaves[child]
    return np.stack([depth, -(np.array(first) + np.array(leaves) / 2)], axis=1)[:count], False
