"""A flow's sets on its grid, with a slider for time."""

import base64
import struct
import zlib
from typing import TYPE_CHECKING

import numpy as np

from stgl_dist.plot.plane import Plane
from stgl_dist.plot.timeline import spread
from stgl_dist.results.page.markup import Markup, chip, note, section, tag

if TYPE_CHECKING:
    from stgl_dist.results.result import Result

_MOST_FRAMES, _MOST_PIXELS, _MOST_CHIPS, _HEIGHT = 100, 600, 20, 380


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


def sets_map(result: "Result", times: list[str]) -> Markup:
    plane, shown = Plane(result, most=_MOST_PIXELS), spread(len(times), _MOST_FRAMES)
    style = f"aspect-ratio:{1 / plane.shape:.4f};max-width:{_HEIGHT / plane.shape:.0f}px"
    frames = (
        tag("img", src=_png(plane.picture(t)), alt=times[t], style=style, hidden="" if t else None)
        for t in shown
    )
    spans = [
        f"{way}: {axis.name} from {axis.lower:g} to {axis.upper:g}. "
        for way, axis in (("Across", plane.x), ("Up", plane.y))
        if axis.name
    ]
    return section(
        "map",
        "Where the sets are",
        note(
            spans,
            f"Cut at {plane.cut}. " if plane.cut else None,
            "Light grey is background, and white has no data. ",
            [(chip(cluster), " ") for cluster in range(min(result.n_clusters, _MOST_CHIPS))],
        ),
        frames,
        tag(
            "form",
            tag("label", "Time", for_="moment"),
            tag(
                "input", id="moment", type="range", max=len(shown) - 1, value=0, autocomplete="off"
            ),
            tag("output", times[0]),
        ),
    )
