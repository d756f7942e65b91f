"""Figures of a flow's result on its grid."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.plot.axes import axes_or_new, legend, literal, part, time_title
from stgl_dist.plot.eddy_maps import stage
from stgl_dist.plot.plane import Plane, figure_size
from stgl_dist.plot.scene import Scene
from stgl_dist.results.colours import LAND, OTHERS, PALETTE, UNASSIGNED, colour
from stgl_dist.results.result import ResultLike, as_result
from stgl_dist.results.timeline import checked_index, spread

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes

_MOST_FRAMES = 200


def sets(
    result: ResultLike,
    *,
    snapshot: int = 0,
    component: int | None = None,
    at: Mapping[str, float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a flow's coherent sets, or an eigenvector, on its grid at one time.

    The background is light grey, land is sand-coloured, and other boxes with no data are white.

    Parameters
    ----------
    result : Result or path
        Of a flow.
    snapshot : int
    component : int, optional
        Draw this column of ``result.embedding`` instead, on a scale that all snapshots share,
        and with grey for no data.
    at : dict, optional
        Where to cut a grid of more than two axes, such as ``{"y": 3.1}``. The first two axes
        not named are drawn, and any other is cut midway.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result is a graph's.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> store = stgl.ulam("double-gyre", "gyre", boxes=(16, 8), particles=8, times="0:3:1")
    >>> result = stgl.cluster(store, 2)
    >>> ax = stgl.plot.sets(result, snapshot=2)
    """
    plane = Plane(as_result(result), at)
    snapshot = checked_index("snapshot", snapshot, len(plane.result.times))
    ax, show = _stage(plane, component, ax)
    show(snapshot)
    return ax


def animation(
    result: ResultLike,
    *,
    component: int | None = None,
    at: Mapping[str, float] | None = None,
    fps: float = 5,
    over: str | None = None,
    ax: "Axes | None" = None,
) -> "FuncAnimation":
    """Play :func:`sets` through time, in at most 200 evenly spaced frames.

    Parameters
    ----------
    result, component, at, ax
        As for :func:`sets`.
    fps : float
        Frames a second.
    over : {"vorticity", "speed"}, optional
        Play :func:`eddies` over this field instead.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Keep it with ``.save("sets.gif", writer="pillow")``, or show its ``.to_jshtml()``.

    Raises
    ------
    InputError
        If the result is a graph's.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> store = stgl.ulam("double-gyre", "gyre", boxes=(16, 8), particles=8, times="0:3:1")
    >>> result = stgl.cluster(store, 2)
    >>> stgl.plot.animation(result).save("gyre.gif", writer="pillow", dpi=40)
    """
    if not 0 < fps <= 100:
        raise InputError(f"fps must be above 0 and at most 100, not {fps!r}")
    result = as_result(result)
    if over and (component is not None or at):
        raise InputError("over draws outlines on the whole plane; leave out component and at")
    ax, show = stage(Scene(result, over), ax) if over else _stage(Plane(result, at), component, ax)
    frames = spread(len(result.times), _MOST_FRAMES).tolist()
    return part("animation").FuncAnimation(ax.figure, show, frames, interval=1000 / fps)


def _stage(
    plane: Plane, component: int | None, ax: "Axes | None"
) -> tuple["Axes", Callable[[int], None]]:
    """Draw all that stays the same, and return the function that shows a snapshot."""
    result, x, y = plane.result, plane.x, plane.y
    if component is not None:
        component = checked_index("component", component, result.embedding.shape[2])
    axes = axes_or_new(ax, figure_size(plane.shape))
    image = axes.imshow(
        np.zeros(plane.boxes.shape),
        extent=(x.lower, x.upper, y.lower, y.upper),
        aspect=plane.shape * x.length / y.length,
        interpolation="nearest",
        cmap="RdBu_r",
    )
    for axis, line in ((x, axes.xaxis), (y, axes.yaxis)):
        line.set_label_text(literal(f"{axis.name} ({axis.units})" if axis.units else axis.name, 40))
        line.set_visible(bool(axis.name))
    if component is None:
        key = [(str(cluster), colour(cluster)) for cluster in range(result.n_clusters)]
        key = key if len(key) <= len(PALETTE) else []
        if result.sizes.sum() < result.active.sum():
            key.append(("background", UNASSIGNED))
        key += [("land", LAND)] * bool(plane.land.any())
        legend(axes, key if result.active.all() else [*key, ("no data", "#ffffff")])
    else:
        sample = np.abs([plane.values(t, component) for t in spread(len(result.times), 10)])
        sample = sample[sample > 0]
        limit = np.quantile(sample, 0.995) if len(sample) else 1
        image.set_clim(-limit, limit)
        axes.set_facecolor(OTHERS)  # shows where there is no data, as white is zero here
        bar = axes.inset_axes((1.03, 0, 0.03, 1))
        axes.figure.colorbar(image, cax=bar, label=f"component {component}")

    def show(t: int) -> None:
        image.set_data(plane.picture(t) if component is None else plane.values(t, component))
        axes.set_title(
            ", ".join(filter(None, (time_title(result.times, t), literal(plane.cut, 60))))
        )

    show(0)
    return axes, show
