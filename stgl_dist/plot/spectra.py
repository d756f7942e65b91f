"""Figures of the eigenproblem, and of the evidence for k."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.plot.axes import axes_or_new, count_ticks, literal, part, plain
from stgl_dist.plot.ordering import bins_of, vertex_axis, vertex_order
from stgl_dist.results.colours import INK, PALETTE
from stgl_dist.results.names import read_names
from stgl_dist.results.result import ResultLike, as_result
from stgl_dist.results.timeline import (
    checked_index,
    clock,
    ranked_eigenvalues,
    round_ticks,
    scores_by_k,
    shown_names,
    spread,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS, _MOST_CURVES = 1000, 30


def spectrum(result: ResultLike, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the leading eigenvalues in order, with spatial and temporal ones marked.

    Spatial eigenvectors tell vertices apart; temporal ones are constant within each snapshot.

    Parameters
    ----------
    result : Result or path
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.line_graph(), 3, method="eigen")
    >>> ax = stgl.plot.spectrum(result)
    """
    result = as_result(result)
    values, temporal = ranked_eigenvalues(result)
    ax, rank = axes_or_new(ax, (6, 4)), np.arange(1, len(values) + 1)
    ax.plot(rank[~temporal], values[~temporal], "o", color=PALETTE[0], label="spatial")
    if temporal.any():
        ax.plot(
            rank[temporal], values[temporal], "s", color=PALETTE[5], mfc="none", label="temporal"
        )
    ax.set(xlabel="rank", ylabel="eigenvalue")
    ax.ticklabel_format(axis="y", useOffset=False)
    count_ticks(ax.xaxis)
    ax.legend(frameon=False)
    plain(ax)
    return ax


def eigenvectors(
    result: ResultLike,
    *,
    component: int = 1,
    order: str = "cluster",
    names: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw one column of the embedding as a curve over the vertices for each snapshot.

    At most 30 evenly spaced snapshots are drawn. Past 1,000 vertices a point is the mean over a
    run of them. Vertices with no edge in a snapshot are left out of its curve.

    Parameters
    ----------
    result : Result or path
    component : int
        The column of ``result.embedding``.
    order : {"cluster", "input"}
        Sort the vertices by cluster, or keep the input's order.
    names : path, data frame or dict, optional
        Names and attributes of the vertices, as for :func:`stgl_dist.report`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.line_graph(), 3, method="eigen")
    >>> ax = stgl.plot.eigenvectors(result, component=2)
    """
    result = as_result(result)
    component = checked_index("component", component, result.embedding.shape[2])
    vertices, M = vertex_order(result, order), len(result.times)
    bins, count = bins_of(vertices, _MOST_POINTS)
    x = (np.arange(count) + 0.5) * len(vertices) / count - 0.5
    shown, curves = spread(M, _MOST_CURVES), []
    for t in shown:
        active = result.stored.present(t)[0]
        totals = np.bincount(bins[active], result.embedding[t, :, component][active], count)
        counts = np.bincount(bins[active], minlength=count)
        curves.append(np.column_stack([x, totals / np.maximum(counts, 1)])[counts > 0])
    ax = axes_or_new(ax)
    lines = part("collections").LineCollection(
        curves, array=shown, cmap="viridis", clim=(0, M - 1), linewidths=0.9
    )
    ax.add_collection(lines)
    ax.autoscale_view()
    low, high = ax.get_ylim()
    if high - low < 0.01 * abs(high):  # a constant vector: do not magnify its rounding errors
        ax.set_ylim(*sorted((0, 2 * high)))
    ax.set_ylabel(f"component {component}")
    vertex_axis(ax.xaxis, result, vertices, order, read_names(names, result))
    plain(ax)
    ticks, times = round_ticks(M, 5), shown_names(clock(result))
    bar = ax.figure.colorbar(lines, ax=ax, label="time", pad=0.02)
    bar.set_ticks(ticks, labels=[literal(times[tick]) for tick in ticks])
    return ax


def choice_of_k(result: ResultLike, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the score of each number of clusters that was tried, and mark the chosen one.

    Parameters
    ----------
    result : Result or path
        Of the tracked method, or of a run that chose k itself.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If k was given, so that no other was scored.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.benchmark1(), "2:4", method="eigen")
    >>> ax = stgl.plot.choice_of_k(result)
    """
    result = as_result(result)
    scores, chosen = scores_by_k(result)
    if not scores:
        raise InputError("k was given, so no others were scored; cluster again with k 'auto'")
    ax, by_length = axes_or_new(ax, (6, 4)), "levels" in result.summary
    ax.plot(list(scores), list(scores.values()), "o-", color=PALETTE[0])
    ax.axvline(chosen, color=INK, linestyle=":", linewidth=1, label=f"chosen: k = {chosen}")
    ax.set(
        xlabel="number of clusters k",
        ylabel="nats saved" if by_length else "score (higher is better)",
    )
    count_ticks(ax.xaxis)
    ax.legend(frameon=False)
    plain(ax)
    return ax
