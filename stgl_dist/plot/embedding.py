"""Figures of the spectral method: its correlations over time, and paths in its embedding."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from stgl_dist.core.sides import positions
from stgl_dist.errors import InputError
from stgl_dist.plot.axes import axes_or_new, literal, part, plain, time_axis
from stgl_dist.results.colours import INK, PALETTE
from stgl_dist.results.result import Result, ResultLike, as_result
from stgl_dist.results.timeline import clock

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS, _USUAL_PATHS, _MOST_PATHS = 4000, 6, 30


def correlations(result: ResultLike, *, ax: "Axes | None" = None) -> "Axes":
    """Draw each snapshot's canonical correlations, beside the largest that chance gives.

    Chance is the same record with its vertices shuffled in each snapshot. A curve that rises out
    of its band is a group that splits off or is born, and one that sinks is a merge or a death.

    Parameters
    ----------
    result : Result or path
        Of the method "spectral".
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result is of another method.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.benchmark2(), method="spectral")
    >>> ax = stgl.plot.correlations(result)
    """
    result = as_result(result)
    if (found := result.summary.get("correlations")) is None:
        raise InputError("only the method 'spectral' has correlations by snapshot; cluster with it")
    values = np.array(found["by_snapshot"], float)
    ax, at = axes_or_new(ax), np.arange(len(values))
    curves = ax.plot(at, values, color=PALETTE[0], linewidth=1, marker="." * (len(at) <= 60))
    curves[0].set_label("canonical correlations")
    if found["null"] is not None:
        null = np.array(found["null"], float)
        ax.fill_between(at, 0, null, color=INK, alpha=0.18, linewidth=0, label="vertices shuffled")
    ax.set_ylabel("correlation")
    time_axis(ax, clock(result))
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    plain(ax)
    return ax


def _plane(result: Result, components: Sequence[int]) -> tuple[np.ndarray, list[str]]:
    """Each pair's point, shape (M, n, 2), and the axes' names. One direction is drawn over time."""
    M, n, d = result.embedding.shape
    if d == 2 and tuple(components) == (1, 2):
        snapshot = np.broadcast_to(np.arange(M)[:, None], (M, n))
        return np.stack([snapshot, result.embedding[:, :, 1]], axis=2), ["snapshot", "component 1"]
    if len(components) != 2 or not all(each in range(d) for each in components):
        raise InputError(
            f"components must be two columns of the embedding, from 0 to {d - 1}, "
            f"not {components!r}"
        )
    return result.embedding[:, :, list(components)], [f"component {each}" for each in components]


def _chosen(result: Result, points: np.ndarray, vertices: Sequence[Any] | None) -> np.ndarray:
    """The places of these vertices; by default of those who change label and travel furthest."""
    if vertices is None:
        held = np.where(result.active[:, :, None], points, np.nan)
        reach = np.nan_to_num(np.fmax.reduce(held) - np.fmin.reduce(held))
        labels = np.where(result.active, result.labels, np.nan)
        moved = np.fmax.reduce(labels) > np.fmin.reduce(labels)
        return np.lexsort((np.hypot(*reach.T), moved))[::-1][:_USUAL_PATHS]
    names = [str(each) for each in ([vertices] if isinstance(vertices, str) else vertices)]
    if len(names) > _MOST_PATHS:
        raise InputError(f"at most {_MOST_PATHS} paths can be told apart, not {len(names)}")
    at = positions(pa.array(names, pa.string()), result.vertices)
    if (at < 0).any():
        raise InputError(f"there is no vertex {names[int(at.argmin())]!r} in the result")
    return at


def paths(
    result: ResultLike,
    *,
    vertices: Sequence[Any] | None = None,
    components: Sequence[int] = (1, 2),
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the paths of some vertices through the embedding, over all positions by cluster.

    A path starts at a ring, and ends at a dot with the vertex's id. At most 4,000 evenly spaced
    positions are drawn beneath. An embedding with one direction is drawn against the snapshot.

    Parameters
    ----------
    result : Result or path
    vertices : sequence, optional
        Up to 30 ids. By default the six that travel furthest, of those that change cluster.
    components : (int, int)
        The columns of ``result.embedding``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If a vertex or a component is not in the result.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.benchmark1(), method="spectral")
    >>> ax = stgl.plot.paths(result, vertices=[70, 90])
    """
    result = as_result(result)
    points, (across, up) = _plane(result, components)
    chosen = _chosen(result, points, vertices)
    t, i = np.nonzero(result.active & (result.labels >= 0))
    shown = np.linspace(0, len(t) - 1, min(len(t), _MOST_POINTS)).astype(int)
    t, i = t[shown], i[shown]
    ax = axes_or_new(ax, (6.5, 5.5))
    colours = part("colors").to_rgba_array(PALETTE)[result.labels[t, i] % len(PALETTE)]
    ax.scatter(points[t, i, 0], points[t, i, 1], s=7, c=colours, alpha=0.4, linewidths=0)
    for vertex in chosen:
        path = points[result.active[:, vertex], vertex]
        if len(path):
            ax.plot(*path.T, color=INK, linewidth=0.9)
            ax.plot(*path[0], "o", color=INK, markerfacecolor="white", markersize=5)
            ax.plot(*path[-1], "o", color=INK, markersize=5)
            name = literal(str(result.vertices[vertex]))
            ax.annotate(name, path[-1], xytext=(4, 4), textcoords="offset points", fontsize="small")
    ax.set(xlabel=across, ylabel=up)
    plain(ax)
    return ax
