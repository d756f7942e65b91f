"""One HTML page that shows a result, needs no network, and is made by the base install."""

import base64
import hashlib
import os
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

from stgl_dist._version import __version__
from stgl_dist.log import logger
from stgl_dist.plot.colours import PALETTE, ink_on
from stgl_dist.plot.ribbons import alluvial_layout
from stgl_dist.plot.timeline import ResultLike, as_result, is_flow, readable, time_names
from stgl_dist.results.destination import new_file
from stgl_dist.results.page import sections
from stgl_dist.results.page.diagram import Diagram
from stgl_dist.results.page.lookup import packed_vertices
from stgl_dist.results.page.maps import sets_map
from stgl_dist.results.page.markup import Markup, tag
from stgl_dist.storage.manifest import to_json

if TYPE_CHECKING:
    from stgl_dist.results.result import Result


def report(
    result: ResultLike, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False
) -> Path:
    """Write one self-contained HTML page about a result.

    It has the alluvial diagram, events, sizes over time, the evidence for k, warnings, and a
    box in which to look up a vertex and follow it; for a flow, also a map of the sets.

    Parameters
    ----------
    result : Result or path
    path : path, optional
        By default ``report.html`` in the result's folder, which is replaced without asking;
        in the current folder if the result was never saved.
    overwrite : bool
        Replace ``path`` if it exists.

    Returns
    -------
    pathlib.Path
    """
    result = as_result(result)
    inside = path is None and result._temporary is None
    target = result.path / "report.html" if inside else Path(path or "report.html").expanduser()
    with new_file(target, result, overwrite=overwrite or inside) as partial:
        partial.write_text(f"<!doctype html>\n{_page(result)}\n", "utf-8", "backslashreplace")
    return target


def _asset(name: str) -> Markup:
    return Markup(resources.files("stgl_dist.results.page").joinpath(name).read_text("utf-8"))


def _page(result: "Result") -> Markup:
    times, layout = time_names(readable(result.times)), alluvial_layout(result)
    diagram, moved = Diagram(result, layout, times), sections.movers(result)
    vertices = packed_vertices(result)
    if (held := vertices["held"]) < len(result.vertices):
        logger.warning("to stay small, the page can look up only the first %d vertices", held)
    palette = [(code, ink_on(code)) for code in PALETTE]
    data = to_json({"times": times, "palette": palette, **diagram.places(), **vertices})
    source = Path(result.summary["input"]["path"] or "").name  # no folders: pages get shared
    script = _asset("report.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src 'sha256-{digest}'; "
        "style-src 'unsafe-inline'; img-src data:"
    )
    head = (
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{source}: stgl report" if source else "stgl report"),
        tag("style", _asset("report.css")),
    )
    main = (
        sections.header(result, source, times, len(moved)),
        sections.warnings(result),
        sets_map(result, times) if is_flow(result) else None,
        sections.alluvial(result, diagram, moved, held),
        sections.events(result, times),
        sections.sizes(result, layout.bands, times, held),
        sections.evidence(result),
        sections.run(result),
        tag("footer", f"Made by stgl_dist {__version__}."),
    )
    scripts = (
        tag("script", Markup(data.replace("<", "\\u003c")), id="data", type="application/json"),
        tag("script", script),
    )
    return tag("html", tag("head", head), tag("body", tag("main", main), scripts), lang="en")
