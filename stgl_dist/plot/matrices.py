"""A snapshot's adjacency matrix as a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist.plot.axes import axes_or_new, part, time_title
from stgl_dist.plot.ordering import bins_of, vertex_axis, vertex_order
from stgl_dist.results.names import read_names
from stgl_dist.results.origin import graph_of
from stgl_dist.results.result import ResultLike, as_result
from stgl_dist.results.timeline import checked_index, clock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from stgl_dist.core.snapshots import Snapshots

_MOST_CELLS = 400


def adjacency(
    result: ResultLike,
    *,
    snapshot: int = 0,
    order: str = "cluster",
    names: Any = None,
    data: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a snapshot's weights, darker for heavier; for a flow, its transition counts.

    Past 400 vertices a cell is the total weight between two runs of them.

    Parameters
    ----------
    result : Result or path
    snapshot : int
    order : {"cluster", "input"}
        Sort the vertices so that clusters form blocks, or keep the input's order. Either order
        is the same in every snapshot.
    names : path, data frame or dict, optional
        Names and attributes of the vertices, as for :func:`stgl_dist.report`.
    data : optional
        The graph that was clustered, if it was held in memory or has moved.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result's edges are not at hand, and ``data`` is not given.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> graph = stgl.datasets.line_graph()
    >>> result = stgl.cluster(graph, 3, method="eigen")
    >>> ax = stgl.plot.adjacency(result, snapshot=2, data=graph)
    """
    result = as_result(result)
    snapshot = checked_index("snapshot", snapshot, len(result.times))
    vertices, names = vertex_order(result, order), read_names(names, result)
    cells = _binned(graph_of(result, data), snapshot, *bins_of(vertices, _MOST_CELLS))
    weights = cells[cells > 0]
    darkest = np.quantile(weights, 0.95) if len(weights) else 1  # a few heavy ones hide the rest
    ax, edge = axes_or_new(ax, (5, 5)), len(vertices) - 0.5
    ax.imshow(
        cells,
        cmap="Greys",
        norm=part("colors").PowerNorm(0.6, 0, darkest),
        extent=(-0.5, edge, edge, -0.5),
        interpolation_stage="rgba",
    )
    ax.set_title(time_title(clock(result), snapshot))
    for axis in (ax.xaxis, ax.yaxis):
        vertex_axis(axis, result, vertices, order, names)
    return ax


def _binned(graph: "Snapshots", t: int, bins: np.ndarray, count: int) -> np.ndarray:
    cells, start = np.zeros(count * count), 0
    for piece in graph._pieces(t, 0, graph.n_vertices):
        stop = start + piece.shape[0]
        rows = np.repeat(bins[start:stop] * count, np.diff(piece.indptr))
        cells += np.bincount(rows + bins[piece.indices], piece.data, len(cells))
        start = stop
    return cells.reshape(count, count)
