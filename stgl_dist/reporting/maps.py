"""A flow's sets on its grid, with a slider for time."""

import base64
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from stgl_dist.plot.plane import Plane
from stgl_dist.plot.scene import Scene
from stgl_dist.reporting.charts import round_step
from stgl_dist.results.colours import LAND, NO_DATA, colour, colour_table, rgb
from stgl_dist.results.markup import Markup, chip, note, section, table, tag
from stgl_dist.results.timeline import is_followed, is_planar, members, spread

if TYPE_CHECKING:
    from stgl_dist.flows.grid import Axis
    from stgl_dist.results.contents import Contents

_MOST_FRAMES, _MOST_PIXELS, _MOST_NUMBERS, _HEIGHT = 100, 600, 100, 380
_MOST_ROWS, _SHADES, _MOST_BYTES = 100, 24, 4_000_000
_SLOW, _FAST = np.array([[255, 255, 255], [95, 127, 153]])


def _png(picture: np.ndarray) -> str:
    """RGB bytes as a data address; the base install has no imaging library."""

    def chunk(kind: bytes, content: bytes) -> bytes:
        checksum = struct.pack(">I", zlib.crc32(kind + content))
        return struct.pack(">I", len(content)) + kind + content + checksum

    height, width, _ = picture.shape
    rows = np.pad(picture.reshape(height, -1), ((0, 0), (1, 0)))  # a 0 marks a row as unfiltered
    file = (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0))
        + chunk(b"IDAT", zlib.compress(rows.tobytes()))
        + chunk(b"IEND", b"")
    )
    return f"data:image/png;base64,{base64.b64encode(file).decode()}"


def _outlined(scene: Scene, t: int) -> np.ndarray:
    """The sets, edged, and tinted if eddies, over the speed. Pixels need no contour library."""
    speed, labels = scene.field(t), scene.result.labels[t][scene.boxes]
    shade = np.rint(np.clip(np.nan_to_num(speed) / scene.limit, 0, 1) * _SHADES) / _SHADES
    picture = _SLOW + shade[..., None] * (_FAST - _SLOW)
    picture[np.isnan(speed)], picture[scene.land] = rgb(NO_DATA), rgb(LAND)
    colours = colour_table(scene.result.n_clusters)
    tinted = np.isin(labels, [each.cluster for each in scene.eddies.tracks if each.is_eddy])
    picture = np.where(tinted[..., None], 0.65 * picture + 0.35 * colours[labels], picture)
    zoom = max(_MOST_PIXELS // max(labels.shape), 1)
    picture, labels = (
        a.repeat(zoom, 0).repeat(zoom, 1) for a in (picture.astype(np.uint8), labels)
    )
    edge = (labels >= 0) & _edges(labels, "edge")
    picture[edge] = colours[labels[edge]]
    return picture


def _edges(labels: np.ndarray, beyond: Any) -> np.ndarray:
    """The pixels that have a neighbour with another label; ``beyond`` is a mode of padding."""
    around = np.pad(labels + 1, 1, beyond) - 1
    sides = around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]
    return np.any([side != labels for side in sides], axis=0)


def _places(labels: np.ndarray) -> list[list[float]]:
    """For the largest sets in a picture: the number, its x and y, and the set's width and height.

    Lengths are percentages of the picture. The number stands on the innermost pixel, since the
    centroid of a filament, or of a set across a periodic seam, may lie outside it.
    """
    counts, size = np.bincount(labels[labels >= 0]), np.array(labels.shape)
    depth = ndimage.distance_transform_edt(~_edges(labels, "constant"))
    spans, places = ndimage.find_objects(labels + 1), []
    for c in np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_NUMBERS)]:
        own = np.where(labels[spans[c]] == c, depth[spans[c]], -1)
        deepest = np.argwhere(own == own.max())
        middle = deepest[np.abs(deepest - deepest.mean(axis=0)).sum(axis=1).argmin()]
        pieces = ndimage.label(own >= 0)[0]
        extent = np.ptp(np.argwhere(pieces == pieces[*middle]), axis=0) + 1
        centre = middle + [span.start + 0.5 for span in spans[c]]
        (y, x), (height, width) = (100 * np.array([centre, extent]) / size).round(1).tolist()
        places.append([int(c), x, y, width, height])
    return places


def _tracks(scene: Scene) -> Markup:
    """A layer over the frames, in percentages of them, with each set's track."""
    x, y = scene.x, scene.y

    def points(piece: np.ndarray) -> str:
        drawn = (piece[spread(len(piece), 40)] - [x.lower, y.upper]) / [x.length, -y.length]
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in 100 * drawn)

    lines = (
        tag("polyline", points=points(piece), stroke=colour(track.cluster), data_set=track.cluster)
        for track, piece in scene.paths()
    )
    return tag("svg", lines, viewBox="0 0 100 100", preserveAspectRatio="none", aria_hidden="true")


def _axis(axis: "Axis", side: str, compass: str) -> Iterator[Markup]:
    """Ticks and a title for the "bottom" or "left". ``compass`` is "EW" or "NS" for degrees."""
    if not axis.name:
        return
    step = round_step(axis.length, 6)
    for count in range(
        math.ceil(axis.lower / step - 1e-9), math.floor(axis.upper / step + 1e-9) + 1
    ):
        value = count * step
        place = (
            f"{'left' if side == 'bottom' else 'bottom'}:{(value - axis.lower) / axis.length:.2%}"
        )
        value = (value + 180) % 360 - 180 if compass else value
        way = compass[value < 0] if compass and value % 180 else ""
        text = f"{abs(value):g}°{way}" if compass else f"{value:g}"
        yield tag("span", text, class_=f"mark {side}", style=place)
    units = f" ({axis.units})" if axis.units and not compass else ""
    yield tag("span", axis.name, units, class_=f"title {side}")


def _overview(scene: Scene) -> list[Markup]:
    heads, rows = scene.eddies.overview()
    listed = [[chip(int(number)), *rest] for number, *rest in rows[:_MOST_ROWS]]
    more = f"The first {_MOST_ROWS} of {len(rows):,} sets. " if len(rows) > _MOST_ROWS else None
    return [
        table([head.capitalize() for head in heads], listed, id="eddies"),
        note(more, "For each time, and for outlines, use ", tag("code", "stgl export"), "."),
    ]


def sets_map(result: "Contents", times: list[str]) -> tuple[Markup, list[dict[str, Any]]]:
    """The section; and for each frame its snapshot, and the places of its sets."""
    view: Plane | Scene
    draw: Callable[[int], np.ndarray]
    flow = result.summary["input"]["info"]["flow"]
    if is_planar(result) and (flow["spherical"] or is_followed(result)):
        view = Scene(result, "speed", most=_MOST_PIXELS)
        draw, height = partial(_outlined, view), 1.5 * _HEIGHT
        layer, below = _tracks(view), _overview(view)
        every = tag("label", tag("input", id="every-track", type="checkbox"), " All tracks")
        shading = f"Shading is {view.label}, from 0 (white) to {view.limit:.2g}. "
        key = ["The line is its track. Eddies are tinted. ", shading if view.backdrop else None]
        key.append("Sand is land, and grey has no data." if view.backdrop else "Grey has no data.")
    else:
        view = Plane(result, most=_MOST_PIXELS)
        draw, height = view.picture, _HEIGHT
        layer, below, every = Markup(), [], Markup()
        key = [f"Cut at {view.cut}. " if view.cut else None]
        key.append("Light grey is background, and white has no data.")
    most = int(np.clip(_MOST_BYTES // len(_png(draw(0))), 2, _MOST_FRAMES))
    shown = spread(len(times), most).tolist()
    images = [tag("img", src=_png(draw(t)), alt=times[t], hidden="" if t else None) for t in shown]
    frames = [{"snapshot": t, "sets": _places(members(result, t)[view.boxes])} for t in shown]
    degrees = zip((axis["name"] for axis in flow["axes"]), ("EW", "NS"), strict=False)
    compass = dict(degrees) if flow["spherical"] else {}
    axes = (
        _axis(axis, side, compass.get(axis.name, ""))
        for axis, side in ((view.x, "bottom"), (view.y, "left"))
    )
    style = f"aspect-ratio:{1 / view.shape:.4f};max-width:{height / view.shape:.0f}px"
    sheet = tag("div", images, layer, axes, tag("div", id="numbers"), id="sheet", style=style)
    slider = tag("input", id="moment", type="range", max=len(shown) - 1, value=0)
    controls = tag("label", "Time", for_="moment"), slider, tag("output", times[0]), every
    content = (
        note("Click a set's number to pick it; a ring then follows it. ", key),
        tag("div", sheet, class_="margins"),
        tag("form", controls, autocomplete="off"),
        below,
    )
    return section("map", "Where the sets are", content), frames
