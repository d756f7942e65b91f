"""A flow's sets as outlines and tracks, over its vorticity or speed."""

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist.plot.axes import axes_or_new, literal, part, time_title
from stgl_dist.plot.plane import figure_size
from stgl_dist.plot.scene import Scene
from stgl_dist.results.colours import INK, LAND, NO_DATA, colour, rgb
from stgl_dist.results.result import ResultLike, as_result
from stgl_dist.results.timeline import checked_index

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERS = 60
# Pale, so that the sets' own colours stand out.
_RAMPS = {"vorticity": ("#5b8fc7", "#ffffff", "#d9776a"), "speed": ("#ffffff", "#5f7f99")}


def eddies(
    result: ResultLike, *, snapshot: int = 0, over: str = "vorticity", ax: "Axes | None" = None
) -> "Axes":
    """Draw the outlines of the sets that a flow has at one time, and their whole tracks.

    Eddies have solid outlines, and other sets dashed ones. Land is sand-coloured, and places
    with no data are grey.

    Parameters
    ----------
    result : Result or path
        Of a flow in two dimensions.
    snapshot : int
    over : {"vorticity", "speed"}
        The field beneath. Trajectories have none, nor has a result whose store has gone.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        For the result of a graph, or of a flow with another number of dimensions.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> store = stgl.ulam("double-gyre", "gyre", boxes=(16, 8), particles=8, times="0:3:1")
    >>> result = stgl.cluster(store, 2)
    >>> ax = stgl.plot.eddies(result, over="speed")
    """
    scene = Scene(as_result(result), over)
    snapshot = checked_index("snapshot", snapshot, len(scene.result.times))
    ax, show = stage(scene, ax)
    show(snapshot)
    return ax


def _halo(width: float) -> list[Any]:
    return [part("patheffects").withStroke(linewidth=width, foreground="white")]


def _ground(scene: Scene, axes: "Axes") -> Any:
    """Draw the land, the scale and the key. Return the image of the field."""
    x, y = scene.x, scene.y
    where: dict[str, Any] = {"extent": (x.lower, x.upper, y.lower, y.upper)}
    where |= {"aspect": scene.shape * x.length / y.length, "interpolation": "nearest"}
    ramp = part("colors").LinearSegmentedColormap.from_list(scene.over, _RAMPS[scene.over])
    low = -scene.limit if scene.over == "vorticity" else 0
    image = axes.imshow(scene.field(0), cmap=ramp, vmin=low, vmax=scene.limit, **where)
    axes.imshow(scene.land[..., None] * np.array([*rgb(LAND), 255], np.uint8), **where)
    axes.set(facecolor=NO_DATA, autoscale_on=False)
    for axis, line in ((x, axes.xaxis), (y, axes.yaxis)):
        line.set_label_text(literal(f"{axis.name} ({axis.units})" if axis.units else axis.name, 40))
    if scene.backdrop:
        bar: Any = axes.figure.colorbar(
            image, cax=axes.inset_axes((1.02, 0, 0.025, 1)), label=scene.label
        )
        bar.formatter.set_powerlimits((-2, 3))
    return image


def key(scene: Scene) -> list[Any]:
    line, patch = part("lines").Line2D, part("patches").Patch
    handles = [
        line([], [], color=INK, linewidth=1.6, label="eddy"),
        line([], [], color=INK, linewidth=1.2, linestyle="--", label="other set"),
        line([], [], color=INK, linewidth=0.9, marker="o", markersize=3, label="track and start"),
    ]
    handles += [patch(facecolor=LAND, label="land")] * bool(scene.land.any())
    missing = (np.isnan(scene.field(0)) & ~scene.land).any()
    return handles + [patch(facecolor=NO_DATA, label="no data")] * bool(missing)


def stage(
    scene: Scene, ax: "Axes | None", *, with_key: bool = True
) -> tuple["Axes", Callable[[int], None]]:
    """Draw all that stays the same, and return the function that shows a snapshot."""
    from stgl_dist.results.eddies.patches import patches_in

    result, table, axes = scene.result, scene.eddies, axes_or_new(ax, figure_size(scene.shape))
    image = _ground(scene, axes)
    drawn: list[Any] = []
    paths, featured = scene.paths(), {track.cluster for track in scene.featured}
    if with_key:
        axes.legend(handles=key(scene), loc="best", fontsize="x-small", framealpha=0.85)
    # An outline runs on over a periodic seam, and is drawn again a period back.
    shifts = list(itertools.product(*([0, s[0] - s[1]] if s else [0] for s in table.seams())))

    def show(t: int) -> None:
        while drawn:
            drawn.pop().remove()
        image.set_data(scene.field(t))
        rows = {row["cluster"]: row for row in table.rows if row["snapshot"] == t}
        for track, piece in (each for each in paths if each[0].cluster in rows):
            bold, faint = {"linewidth": 1.3, "path_effects": _halo(2.3)}, {"linewidth": 0.6}
            look: dict[str, Any] = bold if track.is_eddy else faint
            drawn.extend(axes.plot(*piece.T, color=colour(track.cluster), **look))
            drawn.extend(axes.plot(*track.centres[0], "o", color=colour(track.cluster), ms=3))
        boxes, labels, _ = result.stored.present(t)
        for cluster, patch in patches_in(table.grid, boxes, labels):
            row, rings = rows[cluster], list(itertools.chain(*patch.polygons()))
            lines = part("collections").LineCollection(
                [ring + shift for ring in rings for shift in shifts],
                colors=colour(cluster),
                linewidths=(1.8 if row["eddy"] else 1.1) if cluster in featured else 0.5,
                linestyles="-" if row["eddy"] else "--",
                zorder=3,
            )
            drawn.append(axes.add_collection(lines, autolim=False))
            if cluster in featured and len(featured & rows.keys()) <= _MOST_NUMBERS:
                style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small"}
                at = row[table.x], row[table.y]
                drawn.append(axes.text(*at, str(cluster), path_effects=_halo(2), zorder=4, **style))
        axes.set_title(time_title(result.times, t))

    return axes, show
