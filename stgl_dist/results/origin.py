"""The graph that a result was made from."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core.snapshots import MemorySnapshots, Snapshots
from stgl_dist.errors import InputError
from stgl_dist.results.contents import Contents
from stgl_dist.storage.appending import joined_ids, placed_rows
from stgl_dist.storage.store import is_store


def _as_before(result: Contents, data: Any) -> dict[str, Any]:
    """The options with which the run read its input, unless ``data`` has been read already."""
    info = result.summary["input"]["info"]
    if isinstance(data, Snapshots) or (
        isinstance(data, str | os.PathLike) and is_store(Path(data))
    ):
        return {}
    signs = {"negative": "keep"} if info.get("signed") else {}
    return signs | info.get("reading", {}).get("options", {})


def graph_of(result: Contents, data: Any = None) -> Snapshots:
    """``data`` if it fits the result; without it, the store that was clustered."""
    if data is None:
        if (store := result.stored.whole_edges()) is not None:
            return store
        path = result.summary["input"]["store"]
        why = f"{path} has moved or changed" if path else "they were held in memory"
        why = "it lacks those from before an update" if result.stored.edges() else why
        raise InputError(f"this needs the edges, and {why}; give the input with --data (data=)")
    from stgl_dist.graph.reading import read

    graph = read(data, **_as_before(result, data))
    shape = (len(result.times), len(result.vertices))
    if (len(graph), graph.n_vertices) != shape:
        raise InputError(
            f"the data has {len(graph)} snapshots of {graph.n_vertices:,} vertices, but the result "
            f"has {shape[0]} of {shape[1]:,}; give the graph that was clustered"
        )
    if np.array_equal(graph.vertices, result.vertices):
        return graph
    # An update puts new vertices last, where reading would sort them in.
    ids, positions = joined_ids(result.stored.ids, graph._ids(0, shape[1]))
    if len(ids) > shape[1]:
        raise InputError("the data has other vertex ids than the result; give the graph clustered")
    matrices = (placed_rows(graph, t, positions, 0, len(ids), len(ids)) for t in range(len(graph)))
    return MemorySnapshots(
        matrices, directed=graph.directed, times=graph.times, ids=ids, info=graph.info
    )
