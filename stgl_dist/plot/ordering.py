"""The vertex axis: an order that shows the clusters, and bins when vertices outnumber pixels."""

from typing import Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.plot.axes import count_ticks, literal
from stgl_dist.plot.ribbons import bands_of
from stgl_dist.results.contents import Contents
from stgl_dist.results.names import Names
from stgl_dist.results.timeline import is_flow, members, spread

_SORTED_ON = 24  # snapshots
_MOST_NAMES = 30  # or as many of the user's names as fit in small type
_NAME_INCHES = 0.075


def vertex_order(result: Contents, order: str) -> np.ndarray:
    """The vertices by usual cluster and then by where they move, or as the input has them."""
    if order == "input":
        return np.arange(result.summary["n_vertices"])
    if order != "cluster":
        raise InputError(f"order must be 'cluster' or 'input', not {order!r}")
    k = result.n_clusters
    rank = np.full(k + 1, k, np.min_scalar_type(k))
    rank[np.argsort(bands_of(result).of_label[:-1], kind="stable")] = np.arange(k)
    paths = np.array([rank[members(result, t)] for t in spread(len(result.times), _SORTED_ON)])
    present, each = paths < k, np.arange(paths.shape[1])
    count = present.sum(axis=0)
    usual = np.sort(paths, axis=0)[count // 2, each]
    first = paths[present.argmax(axis=0), each]
    last = paths[-1 - present[::-1].argmax(axis=0), each]
    mean = paths.sum(axis=0, where=present) / np.maximum(count, 1)
    return np.lexsort((present.argmax(axis=0), mean, first, last, usual))


def bins_of(vertices: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """Each vertex's bin when the order ``vertices`` is cut into equal runs, and how many."""
    n = len(vertices)
    count = min(n, most)
    bins = np.empty(n, np.int64)
    bins[vertices] = np.arange(n) * count // n
    return bins, count


def vertex_axis(
    axis: Any, result: Contents, vertices: np.ndarray, order: str, names: Names
) -> None:
    noun = "box" if is_flow(result) else "vertex"
    axis.set_label_text(f"{noun}, sorted by cluster" if order == "cluster" else noun)
    inches = (
        axis.axes.bbox.width if axis.axis_name == "x" else axis.axes.bbox.height
    ) / axis.figure.dpi
    if len(vertices) > max(_MOST_NAMES, names.given * inches / _NAME_INCHES):
        count_ticks(axis)
        return
    ticks = [literal(name, 16) for name in names.or_ids(vertices, result)]
    upright = axis.axis_name == "x" and max(map(len, ticks)) > 2
    size = "small" if len(ticks) <= _MOST_NAMES else "xx-small"
    axis.set_ticks(range(len(ticks)), ticks, fontsize=size, rotation=90 * upright)
