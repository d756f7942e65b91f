"""One HTML page that shows a result, needs no network, and is made by the base install."""

import base64
import hashlib
import os
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from stgl_dist.core.arguments import output_or_alias
from stgl_dist.core.log import logger
from stgl_dist.core.manifest import to_json
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.errors import InputError
from stgl_dist.reporting.packing import packed_json
from stgl_dist.reporting.sections import source_of
from stgl_dist.reporting.view import view
from stgl_dist.results.destination import new_file
from stgl_dist.results.markup import Markup, tag
from stgl_dist.results.names import Names, read_names
from stgl_dist.results.origin import graph_of
from stgl_dist.results.result import ResultLike, as_result
from stgl_dist.results.tables.api import Tables
from stgl_dist.results.timeline import is_flow

if TYPE_CHECKING:
    from stgl_dist.results.result import Result

MOST_BYTES = 9_800_000
_MOST_WORK = 200_000_000  # entries and (vertex, snapshot) pairs that a report reads unasked
_SCRIPTS = ("common", "charts", "vertices", "follow", "lists", "roster", "picked", "map", "report")


def report(
    result: ResultLike,
    output: str | os.PathLike[str] | None = None,
    *,
    level: int | None = None,
    names: Any = None,
    data: Any = None,
    overwrite: bool = False,
    path: str | os.PathLike[str] | None = None,
) -> Path:
    """Write one self-contained HTML page about a result.

    It has the alluvial diagram, the communities with their members at each time, the events by
    size, the snapshots that stand out, the evidence for k, warnings, and a box in which to look
    up a vertex and follow it; for a flow, also a map of the sets.

    Parameters
    ----------
    result : Result or path
    output : path, optional
        By default ``report.html`` in the result's folder, which is replaced without asking;
        in the current folder if the result was never saved.
    level : int, optional
        The level of ``result.hierarchy`` on which the page opens. It has a switch to the others.
    names : path, data frame or dict, optional
        A table of vertex, name and any attributes, or a dict from id to name. The page shows
        the names, and describes each community by its commonest attributes.
    data : optional
        The graph that was clustered, if it was held in memory or has moved. Surprise and
        modularity need its edges.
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
    shown = result if level is None else result.at_level(level)
    with new_file(target, result, overwrite=overwrite or inside) as partial:
        page = _page(shown, read_names(names, result), *_edges(result, data))
        partial.write_text(f"<!doctype html>\n{page}\n", "utf-8", "backslashreplace")
    return target


def _asset(name: str) -> Markup:
    return Markup(resources.files("stgl_dist.reporting").joinpath(name).read_text("utf-8"))


def _edges(result: "Result", data: Any) -> tuple[Snapshots | None, str]:
    """The graph; or None, and why."""
    if is_flow(result):
        return None, ""
    try:
        graph = graph_of(result, data)
    except InputError as error:
        if data is not None:
            raise
        # The error may name a folder, and pages get shared.
        logger.info("the page has no surprise or modularity: %s", error)
        return None, "Surprise and modularity need the edges, which were not at hand; see --data."
    work = (graph.entries.sum() + len(graph) * graph.n_vertices) * len(result.hierarchy)
    if data is None and work > _MOST_WORK:
        return None, (
            "Surprise and modularity are left out, as they take long for so large a record. "
            "`stgl export --table snapshots` has them, and so has a report with --data."
        )
    return graph, ""


def _bytes(html: str) -> int:
    return len(html.encode(errors="backslashreplace"))


def _other_levels(result: "Result") -> dict[int, "Result"]:
    others = set(range(len(result.hierarchy))) - {result.summary.get("level", 0)}
    try:
        return {level: result.at_level(level) for level in sorted(others)}
    except InputError:  # a level that was saved on its own
        return {}


def _page(result: "Result", names: Names, graph: Snapshots | None, remark: str) -> Markup:
    """The other levels are packed, and share up to half of the room."""
    others = _other_levels(result)
    room = MOST_BYTES - _bytes(_document(source_of(result), Markup(), {})) - 1000  # for keys

    def level(
        own: "Result", room: int, cost: Callable[[str], int]
    ) -> tuple[Markup, dict[str, Any]]:
        tables = Tables(own, names, graph, pa.nulls(len(own.times)))
        return view(tables, remark, room, cost, switch=bool(others))

    packed = {}
    for number, other in others.items():
        body, data = level(other, room // (2 * len(others)), lambda html: len(packed_json(html)))
        packed[number] = packed_json(body), packed_json(data)
    body, data = level(result, room - len(to_json(packed)), _bytes)
    if data["partial"]:
        logger.warning(
            "to stay small, the page can look up only %d of %d vertices",
            data["held"],
            len(result.vertices),
        )
    return _document(source_of(result), body, data | {"levels": packed})


def _document(source: str, main: Markup, data: dict[str, Any]) -> Markup:
    script = Markup("\n".join(_asset(f"{name}.js") for name in _SCRIPTS))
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
