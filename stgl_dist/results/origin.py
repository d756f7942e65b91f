"""The graph that a result was made from."""

from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist.errors import InputError
from stgl_dist.graph.snapshots import Snapshots

if TYPE_CHECKING:
    from stgl_dist.results.result import Result


def graph_of(result: "Result", data: Any = None) -> Snapshots:
    """``data`` if it fits the result; without it, the store that was clustered."""
    if data is None:
        if (store := result._store()) is not None:
            return store
        path = result.summary["input"]["store"]
        why = f"{path} has moved or changed" if path else "they were held in memory"
        raise InputError(f"this needs the edges, and {why}; give the input with --data (data=)")
    from stgl_dist.graph.reading import read

    graph, shape = read(data), (len(result.times), len(result.vertices))
    if (len(graph), graph.n_vertices) != shape:
        raise InputError(
            f"the data has {len(graph)} snapshots of {graph.n_vertices:,} vertices, but the result "
            f"has {shape[0]} of {shape[1]:,}; give the graph that was clustered"
        )
    if not np.array_equal(graph.vertices, result.vertices):
        raise InputError("the data has other vertex ids than the result; give the graph clustered")
    return graph
