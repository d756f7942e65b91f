"""A result as dynamic GEXF 1.3, which Gephi plays on its timeline. Written as a stream."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist.core.log import progress
from stgl_dist.exports.xml_text import escaped
from stgl_dist.results.colours import colour, rgb
from stgl_dist.results.names import Names
from stgl_dist.results.timeline import paths_of

if TYPE_CHECKING:
    from stgl_dist.core.snapshots import Snapshots
    from stgl_dist.results.result import Result

_BLOCK_ENTRIES = 1 << 21
_HEAD = """\
<?xml version="1.0" encoding="UTF-8"?>
<gexf xmlns="http://gexf.net/1.3" xmlns:viz="http://gexf.net/1.3/viz" version="1.3">
<meta><creator>stgl_dist</creator><keywords>ends-early-by={gap}</keywords></meta>
<graph mode="dynamic" defaultedgetype="{edges}" timeformat="{clock}" timerepresentation="interval">
<attributes class="node" mode="static">
<attribute id="main" title="main cluster" type="integer"/>{attributes}
</attributes>
<attributes class="node" mode="dynamic">
<attribute id="cluster" title="cluster" type="integer"/>
</attributes>
<attributes class="edge" mode="dynamic">
<attribute id="weight" title="Weight" type="double"/>
</attributes>
"""


class _Clock:
    """Gephi's intervals include both ends, so each stops just short of the next snapshot.

    The file states that ``gap``, in microseconds for dates, so that it reads back as it was.
    """

    def __init__(self, times: np.ndarray) -> None:
        if times.dtype.kind == "M":
            times = times.astype("M8[ms]")
        if times.dtype.kind not in "Miuf" or not (times[1:] > times[:-1]).all():
            times = np.arange(len(times))
        lone = np.array([1], "m8[D]" if times.dtype.kind == "M" else int)  # has no next snapshot
        steps = np.diff(times) if len(times) > 1 else lone
        ends = times + np.append(steps, steps[-1])[: len(times)]
        if times.dtype.kind == "M":
            self.format = "dateTime"
            self.gap = 1000.0
            ends = ends - np.timedelta64(1, "ms")
        else:
            self.format = "double"
            self.gap = float(steps.min() / 1000)
            ends = ends - self.gap
        self._starts, self._ends = times.astype(str).tolist(), ends.astype(str).tolist()

    def timed(self, attribute: str, values: list[tuple[int, Any]]) -> tuple[str, str]:
        """The ``attvalue`` elements and the spells of (snapshot, value) pairs in time order."""
        attvalues = "".join(
            f'<attvalue for="{attribute}" value="{value}" {span}/>'
            for value, span in self._runs(values)
        )
        spells = "".join(f"<spell {span}/>" for _, span in self._runs([(t, 0) for t, _ in values]))
        return attvalues, f"<spells>{spells}</spells>" if spells else ""

    def _runs(self, values: list[tuple[int, Any]]) -> Iterator[tuple[Any, str]]:
        for (_, value), run in groupby(enumerate(values), lambda x: (x[1][0] - x[0], x[1][1])):
            held = [t for _, (t, _) in run]
            yield value, f'start="{self._starts[held[0]]}" end="{self._ends[held[-1]]}"'


def _attributes(result: "Result", names: Names) -> dict[str, list[Any]]:
    """By title, a value or None for each vertex. Where names are the labels, the ids go here."""
    taken = {"id", "label", "vertex", "cluster", "main cluster"}
    columns = names.columns(np.arange(len(result.vertices)), taken)
    found = {title: column.to_pylist() for title, column in columns.items()}
    if names.given:
        del found["name"]
        found["vertex"] = result.vertices.tolist()
    return found


def _nodes(
    result: "Result", clock: _Clock, names: Names, attributes: dict[str, list[Any]]
) -> Iterator[str]:
    paths = paths_of(result)
    for vertex, name in enumerate(names.or_ids(np.arange(len(result.vertices)), result)):
        pairs = slice(paths.first[vertex], paths.first[vertex + 1])
        when, path = paths.snapshot[pairs], paths.labels[pairs]
        main = int(np.bincount(path + 1, minlength=1).argmax()) - 1
        attvalues, spells = clock.timed(
            "cluster", list(zip(when.tolist(), path.tolist(), strict=True))
        )
        attvalues += "".join(
            f'<attvalue for="{key}" value="{escaped(column[vertex])}"/>'
            for key, column in attributes.items()
            if column[vertex] is not None
        )
        red, green, blue = rgb(colour(main))
        yield (
            f'<node id="{vertex}" label="{escaped(name)}">'
            f'<attvalues><attvalue for="main" value="{main}"/>{attvalues}</attvalues>{spells}'
            f'<viz:color r="{red}" g="{green}" b="{blue}"/></node>\n'
        )


def _edges(graph: "Snapshots", clock: _Clock) -> Iterator[str]:
    """Each pair once with all its snapshots, a block of rows at a time."""
    n, number = graph.n_vertices, 0
    cuts = np.linspace(0, n, 2 + int(graph.entries.sum()) // _BLOCK_ENTRIES).astype(int).tolist()
    with progress("writing edges", n) as update:
        for start, stop in pairwise(cuts):
            blocks = [graph._rows(t, start, stop).tocoo() for t in range(len(graph))]
            source = np.concatenate([block.row for block in blocks]) + start
            target = np.concatenate([block.col for block in blocks])
            weight = np.concatenate([block.data for block in blocks])
            when = np.repeat(np.arange(len(graph)), [block.nnz for block in blocks])
            order = np.lexsort((when, target, source))
            order = order if graph.directed else order[source[order] <= target[order]]
            columns = (array[order].tolist() for array in (source, target, when, weight))
            for (u, v), entries in groupby(zip(*columns, strict=True), lambda entry: entry[:2]):
                attvalues, spells = clock.timed("weight", [entry[2:] for entry in entries])
                yield (
                    f'<edge id="{number}" source="{u}" target="{v}">'
                    f"<attvalues>{attvalues}</attvalues>{spells}</edge>\n"
                )
                number += 1
                update(u)


def write_gexf(result: "Result", graph: "Snapshots", names: Names, path: Path) -> None:
    clock, attributes = _Clock(result.times), _attributes(result, names)
    keys = [title if title == "side" else f"a{at}" for at, title in enumerate(attributes)]
    declared = "".join(
        f'\n<attribute id="{key}" title="{escaped(title)}" type="string"/>'
        for key, title in zip(keys, attributes, strict=True)
    )
    by_key = dict(zip(keys, attributes.values(), strict=True))
    with path.open("w", encoding="utf-8") as file:
        edges = "directed" if graph.directed else "undirected"
        head = _HEAD.format(edges=edges, clock=clock.format, gap=clock.gap, attributes=declared)
        file.write(head + "<nodes>\n")
        file.writelines(_nodes(result, clock, names, by_key))
        file.write("</nodes>\n<edges>\n")
        file.writelines(_edges(graph, clock))
        file.write("</edges>\n</graph>\n</gexf>\n")
