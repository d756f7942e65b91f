"""One HTML page that shows a result, needs no network, and is made by the base install."""

import base64
import hashlib
import os
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist._version import __version__
from stgl_dist.core.arguments import output_or_alias
from stgl_dist.core.log import logger
from stgl_dist.core.manifest import to_json
from stgl_dist.plot.ribbons import alluvial_layout, bands_of
from stgl_dist.reporting import sections
from stgl_dist.reporting.catalogue import Catalogue
from stgl_dist.reporting.diagram import MOST_BANDS, Diagram
from stgl_dist.reporting.lookup import packed_vertices
from stgl_dist.reporting.maps import sets_map
from stgl_dist.reporting.names import Names, read_names
from stgl_dist.reporting.stays import Stays
from stgl_dist.results.colours import PALETTE, ink_on
from stgl_dist.results.destination import new_file
from stgl_dist.results.markup import Markup, tag
from stgl_dist.results.timeline import ResultLike, as_result, is_flow, readable, spread, time_names

if TYPE_CHECKING:
    from stgl_dist.results.result import Result

MOST_BYTES = 9_800_000
_EXAMPLES = 4
_SCRIPTS = ("common.js", "vertices.js", "communities.js", "report.js")


def report(
    result: ResultLike,
    output: str | os.PathLike[str] | None = None,
    *,
    names: Any = None,
    overwrite: bool = False,
    path: str | os.PathLike[str] | None = None,
) -> Path:
    """Write one self-contained HTML page about a result.

    It has the alluvial diagram, the communities to search, sort and pick from, the events by
    size, the evidence for k, warnings, and a box in which to look up a vertex and follow it;
    for a flow, also a map of the sets.

    Parameters
    ----------
    result : Result or path
    output : path, optional
        By default ``report.html`` in the result's folder, which is replaced without asking;
        in the current folder if the result was never saved.
    names : path, data frame or dict, optional
        A table of vertex, name and any attributes, or a dict from id to name. The page shows
        the names, and describes each community by its commonest attributes.
    overwrite : bool
        Replace ``output`` if it exists.
    path : path, optional
        The name of ``output`` in version 0.1.

    Returns
    -------
    pathlib.Path

    Raises
    ------
    InputError
        If ``names`` cannot be read, or has none of the result's ids.
    StorageError
        If ``output`` exists or cannot be written.

    Examples
    --------
    >>> import stgl_dist as stgl
    >>> result = stgl.cluster(stgl.datasets.line_graph(), 3, method="eigen")
    >>> stgl.report(result, "line.html").name
    'line.html'
    """
    path = output_or_alias(output, path=path)
    result = as_result(result)
    inside = path is None and result._temporary is None
    target = result.path / "report.html" if inside else Path(path or "report.html").expanduser()
    with new_file(target, result, overwrite=overwrite or inside) as partial:
        page = _page(result, read_names(names, result))
        partial.write_text(f"<!doctype html>\n{page}\n", "utf-8", "backslashreplace")
    return target


def _asset(name: str) -> Markup:
    return Markup(resources.files("stgl_dist.reporting").joinpath(name).read_text("utf-8"))


def _page(result: "Result", names: Names) -> Markup:
    """The vertices get the room that all else leaves."""
    times, n, flow = time_names(readable(result.times)), result._shape[1], is_flow(result)
    bands, stays = bands_of(result, MOST_BANDS, pool=False), Stays.of(result._paths)
    diagram = Diagram(result, alluvial_layout(result, bands=bands), times)
    catalogue = Catalogue(result, stays, names)
    data = {
        "times": times,
        "palette": [(code, ink_on(code)) for code in PALETTE],
        "noun": "Set" if flow else "Community",
        "members": "boxes" if flow else "members",
        "named": names.given,
        **diagram.places(),
        **catalogue.packed(),
    }
    data["allEvents"] = data["eventsListed"] == len(result.events)
    source = Path(result.summary["input"]["path"] or "").name  # no folders: pages get shared
    examples = stays.movers[spread(len(stays.movers), _EXAMPLES)]
    above = (
        sections.header(result, source, times, len(stays.movers)),
        sections.warnings(result),
        sets_map(result, times) if flow else None,
    )
    below = (
        sections.communities(result, catalogue, times, data["listed"]),
        sections.events(result, catalogue, times, data["eventsListed"]),
        sections.sizes(result, bands),
        sections.evidence(result),
        sections.run(result, names),
        tag("footer", f"Made by stgl_dist {__version__}."),
    )

    def page(held: int) -> Markup:
        middle = sections.alluvial(result, diagram, names, examples, held)
        return _document(source, (above, middle, below), data | {"partial": held < n})

    room = max(MOST_BYTES - len(page(n).encode(errors="backslashreplace")), MOST_BYTES // 10)
    favoured = np.append(examples, catalogue.core_vertices())
    data |= packed_vertices(result, stays, names, favoured, room)
    if data["held"] < n:
        logger.warning(
            "to stay small, the page can look up only %d of %d vertices", data["held"], n
        )
    return page(data["held"])


def _document(source: str, main: Any, data: dict[str, Any]) -> Markup:
    script = Markup("\n".join(map(_asset, _SCRIPTS)))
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
    spelled = Markup(to_json(data).replace("<", "\\u003c"))
    scripts = (
        tag("script", spelled, id="data", type="application/json"),
        tag("script", script),
    )
    return tag("html", tag("head", head), tag("body", tag("main", main), scripts), lang="en")
