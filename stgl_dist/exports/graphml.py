"""A result as GraphML, which has no time: an edge for each snapshot. Written as a stream."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist.core.log import progress
from stgl_dist.exports.xml_text import escaped
from stgl_dist.results.names import Names
from stgl_dist.results.stays import Stays
from stgl_dist.results.tables.edges import entries
from stgl_dist.results.tenure import Tenure
from stgl_dist.results.timeline import members, paths_of, time_names

if TYPE_CHECKING:
    from stgl_dist.core.snapshots import Snapshots
    from stgl_dist.results.contents import Contents

_HEAD = """\
<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
"""


def _key(key: str, owner: str, title: str, kind: str) -> str:
    return f'<key id="{key}" for="{owner}" attr.name="{escaped(title)}" attr.type="{kind}"/>\n'


def _data(key: str, value: Any) -> str:
    return f'<data key="{key}">{value}</data>'


def _nodes(result: "Contents", ids: list[str], columns: list[list[Any]]) -> Iterator[str]:
    paths, main = paths_of(result), Tenure(result, Stays.of(result)).main[0]
    for vertex, id_ in enumerate(ids):
        pairs = slice(paths.first[vertex], paths.first[vertex + 1])
        path = zip(paths.snapshot[pairs].tolist(), paths.labels[pairs].tolist(), strict=True)
        cells = [_data("main", main[vertex])]
        cells += [
            _data(f"a{at}", escaped(column[vertex]))
            for at, column in enumerate(columns)
            if column[vertex] is not None
        ]
        cells += [_data(f"t{t}", label) for t, label in path]
        yield f'<node id="{id_}">{"".join(cells)}</node>\n'


def _edges(result: "Contents", graph: "Snapshots", ids: list[str]) -> Iterator[str]:
    with progress("writing edges", len(graph)) as update:
        for t, time in enumerate(time_names(result.times)):
            labels, when = members(result, t), _data("snapshot", t) + _data("time", escaped(time))
            for sources, targets, weights in entries(graph, t):
                shared = np.where(labels[sources] == labels[targets], labels[sources], -1)
                kept = slice(None) if graph.directed else sources <= targets
                columns = (each[kept].tolist() for each in (sources, targets, weights, shared))
                for u, v, weight, cluster in zip(*columns, strict=True):
                    cells = when + _data("weight", weight) + _data("cluster", cluster)
                    yield f'<edge source="{ids[u]}" target="{ids[v]}">{cells}</edge>\n'
            update(t + 1)


def write_graphml(result: "Contents", graph: "Snapshots", names: Names, path: Path) -> None:
    ids = [escaped(each) for each in result.vertices.tolist()]
    by_snapshot = [f"cluster_{t}" for t in range(len(graph))]
    columns = names.columns(np.arange(len(ids)), taken={"id", "main", *by_snapshot})
    keys = [
        _key("main", "node", "main", "int"),
        *(_key(f"a{at}", "node", head, "string") for at, head in enumerate(columns)),
        *(_key(f"t{t}", "node", head, "int") for t, head in enumerate(by_snapshot)),
        _key("snapshot", "edge", "snapshot", "int"),
        _key("time", "edge", "time", "double" if result.times.dtype.kind in "iuf" else "string"),
        _key("weight", "edge", "weight", "double"),
        _key("cluster", "edge", "cluster", "int"),
    ]
    with path.open("w", encoding="utf-8") as file:
        file.writelines([_HEAD, *keys])
        file.write(f'<graph edgedefault="{"directed" if graph.directed else "undirected"}">\n')
        file.writelines(_nodes(result, ids, [each.to_pylist() for each in columns.values()]))
        file.writelines(_edges(result, graph, ids))
        file.write("</graph>\n</graphml>\n")
