"""Figures of who is in which cluster, and when."""

from collections.abc import Sequence
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.plot.axes import axes_or_new, count_ticks, legend, literal, part, plain, time_axis
from stgl_dist.plot.ordering import bins_of, vertex_axis, vertex_order
from stgl_dist.plot.ribbons import (
    Alluvial,
    Bands,
    alluvial_layout,
    bands_of,
    name_places,
    turning_points,
)
from stgl_dist.results.colours import INK, UNASSIGNED, ink_on, rgb
from stgl_dist.results.names import read_names
from stgl_dist.results.result import ResultLike, as_result
from stgl_dist.results.stays import Stays
from stgl_dist.results.tenure import Tenure
from stgl_dist.results.timeline import checked_index, clock, nouns, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from stgl_dist.results.result import Result

_MOST_ROWS = _MOST_SNAPSHOTS = 600
_HALF_BLOCK = 0.07  # of the distance between columns


def alluvial(
    result: ResultLike,
    *,
    snapshots: Sequence[int] | None = None,
    names: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw clusters as bands, with ribbons for the members that move between them.

    A band is as thick as its cluster has active members, and a ribbon has the colour of the
    cluster that it leaves. Pale edges are members that appear or fall silent. The twenty
    largest clusters are shown, and the others pooled in grey.

    Parameters
    ----------
    result : Result or path
    snapshots : sequence of int, optional
        The columns. By default all snapshots that have members, or of over 72, 48 evenly spaced
        ones and those of events.
    names : path, data frame or dict, optional
        Names and attributes of the vertices, as for :func:`stgl_dist.report`. A key then
        describes each cluster.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.line_graph(), 3, method="eigen")
    >>> stgl.plot.alluvial(result).figure.savefig("alluvial.svg")
    """
    result = as_result(result)
    columns = None
    if snapshots is not None:
        columns = np.array([checked_index("a snapshot", t, len(result.times)) for t in snapshots])
        if not len(columns):
            raise InputError("snapshots is empty; name at least one, or leave it out")
    layout = alluvial_layout(result, columns)
    ax = axes_or_new(ax, (9, 4.5))
    _draw_ribbons(ax, layout)
    _draw_blocks(ax, layout)
    _draw_events(ax, layout, turning_points(result, layout))
    last = len(layout.snapshots) - 1
    margin = _HALF_BLOCK + 0.015 * max(last, 1)
    ax.set(xlim=(-margin, last + margin), ylim=(1.03, -0.08), yticks=[])
    ax.spines[:].set_visible(False)
    if names is not None:
        legend(ax, _key(result, layout.bands, names))
    time_axis(ax, clock(result)[layout.snapshots])
    if len(layout.snapshots) < len(result.times):
        ax.set_xlabel(f"time ({len(layout.snapshots)} of {len(result.times):,} snapshots)")
    return ax


def _draw_ribbons(ax: "Axes", layout: Alluvial) -> None:
    along = np.linspace(0, 1, 17)
    eased = along**2 * (3 - 2 * along)
    shapes, colours = [], []
    for ribbon in layout.ribbons:
        x = ribbon.column + _HALF_BLOCK + (1 - 2 * _HALF_BLOCK) * along
        top, bottom = (a + (b - a) * eased for a, b in zip(ribbon.left, ribbon.right, strict=True))
        shapes.append(np.column_stack([np.r_[x, x[::-1]], np.r_[top, bottom[::-1]]]))
        colours.append((layout.bands.colour(ribbon.source), ribbon.opacity))
    hairlines = [0.12 * (ribbon.source != ribbon.target) for ribbon in layout.ribbons]
    ax.add_collection(part("collections").PolyCollection(shapes, color=colours, lw=hairlines))


def _draw_blocks(ax: "Axes", layout: Alluvial) -> None:
    shapes, colours = [], []
    heights = layout.sizes * layout.unit
    for column, band in np.argwhere(layout.sizes):
        left, right = column - _HALF_BLOCK, column + _HALF_BLOCK
        top, bottom = layout.tops[column, band], (layout.tops + heights)[column, band]
        shapes.append([(left, top), (right, top), (right, bottom), (left, bottom)])
        colours.append(layout.bands.colour(band))
    ax.add_collection(part("collections").PolyCollection(shapes, facecolors=colours, linewidths=0))
    for band, column in name_places(layout):
        code = layout.bands.colour(band)
        ax.text(
            column,
            layout.middles[column, band],
            layout.bands.name(band),
            color=ink_on(code),
            fontsize="small",
            ha="center",
            va="center_baseline",
            bbox={"boxstyle": "round,pad=0.25", "facecolor": code, "edgecolor": "white"},
        )


def _draw_events(ax: "Axes", layout: Alluvial, points: list[tuple[str, int, int]]) -> None:
    for kind, column, band in points:
        y = layout.middles[column, band]
        ax.plot([column] * 2, [y, -0.025], ":o", color=INK, linewidth=0.8, ms=3, markevery=[0])
        ax.text(column, -0.03, kind, color=INK, fontsize="small", ha="center", va="bottom")


def sizes(result: ResultLike, *, names: Any = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the number of active members of each cluster over time.

    Parameters
    ----------
    result : Result or path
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
    >>> ax = stgl.plot.sizes(result)
    """
    result = as_result(result)
    ax, bands = axes_or_new(ax), bands_of(result)
    marker = "o" if len(result.times) <= 30 else ""
    for band, counts in enumerate(bands.totals(result.sizes).T):
        ax.plot(counts, color=bands.colour(band), marker=marker, ms=3.5, label=bands.name(band))
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"active {nouns(result)[1]}")
    count_ticks(ax.yaxis)
    time_axis(ax, clock(result))
    plain(ax)
    legend(ax, _key(result, bands, names))
    return ax


def _key(result: "Result", bands: Bands, names: Any) -> list[tuple[str, str]]:
    """Each band's name and colour. With ``names``, the name says who is in it."""
    texts = [bands.name(band) for band in range(len(bands.clusters))]
    if names is not None:
        captions = Tenure(result, Stays.of(result)).captions(read_names(names, result))
        texts = [
            text if cluster is None else literal(f"{text}: {captions[cluster]}", 36)
            for text, cluster in zip(texts, bands.clusters, strict=True)
        ]
    return [(text, bands.colour(band)) for band, text in enumerate(texts)]


def labels(
    result: ResultLike, *, order: str = "cluster", names: Any = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw each vertex's cluster in each snapshot; white where the vertex has no edge.

    Past 600 vertices a row stands for a run of them: it has the commonest cluster of their
    active ones, and is paler the fewer are active.

    Parameters
    ----------
    result : Result or path
    order : {"cluster", "input"}
        Sort the vertices so that clusters form bands, or keep the input's order.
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
    >>> ax = stgl.plot.labels(result, order="input")
    """
    result = as_result(result)
    vertices, bands = vertex_order(result, order), bands_of(result)
    bins, rows = bins_of(vertices, _MOST_ROWS)
    named = read_names(names, result)
    key = _key(result, bands, None if names is None else named)
    table = np.array([rgb(code) for _, code in key] + [rgb(UNASSIGNED)])
    shown, per_row = spread(len(result.times), _MOST_SNAPSHOTS), np.bincount(bins)
    image = np.empty((rows, len(shown), 3), np.uint8)
    present = np.zeros(2, bool)  # unassigned, inactive
    for column, t in enumerate(shown):
        active, found, _ = result.stored.present(t)
        cells = bins[active] * len(table) + bands.of_label[found]
        votes = np.bincount(cells, minlength=rows * len(table)).reshape(rows, -1)
        share = np.sqrt(votes.sum(axis=1) / per_row)[:, None]  # so that a few still show
        image[:, column] = 255 + share * (table[votes.argmax(axis=1)] - 255)
        present |= votes[:, -1].any(), not active.all()
    ax = axes_or_new(ax)
    extent = (-0.5, len(result.times) - 0.5, len(vertices) - 0.5, -0.5)
    ax.imshow(image, aspect="auto", interpolation="nearest", extent=extent)
    time_axis(ax, clock(result))
    vertex_axis(ax.yaxis, result, vertices, order, named)
    extras = [("unassigned", UNASSIGNED), ("no edge", "#ffffff")]
    legend(ax, key + list(compress(extras, present)))
    return ax
