"""What ``stgl info`` and ``stgl convert`` tell of a graph."""

from typing import Any

import numpy as np

from stgl_dist.core.kinds import data_kind
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.graph.conversion.windows import WindowNeeded
from stgl_dist.graph.options import ReadOptions
from stgl_dist.graph.reading import opened
from stgl_dist.pipeline.memory import PROCESS_BYTES, estimator


def totals(snapshots: Snapshots) -> dict[str, Any]:
    """Sizes that need no pass over the edges. ``n_edges`` counts rows, repeated ones too."""
    info = {"notes": [], **snapshots.info}
    if "rows" in info:
        info["n_edges"] = info.pop("rows")
    return {
        **info,
        "n_snapshots": len(snapshots),
        "n_vertices": snapshots.n_vertices,
        "entries": int(snapshots.entries.sum()),
        "directed": snapshots.directed,
    }


def _counts(snapshots: Snapshots, t: int) -> dict[str, Any]:
    active = np.zeros(snapshots.n_vertices, bool)
    start = 0
    edges, weight = 0, 0.0
    for piece in snapshots._pieces(t, 0, snapshots.n_vertices):
        rows = start + np.repeat(np.arange(piece.shape[0]), np.diff(piece.indptr))
        start += piece.shape[0]
        active[rows] = active[piece.indices] = True
        once = piece.data if snapshots.directed else piece.data[rows <= piece.indices]
        edges += len(once)
        weight += float(once.sum(dtype=np.float64))
    time = snapshots.times[t]
    time = time.item() if snapshots.times.dtype.kind in "iuf" else str(time)
    return {"snapshot": t, "time": time, "active": active.sum(), "edges": edges, "weight": weight}


def _followed(store: Snapshots, k: int | None) -> dict[str, Any]:
    """A store of whole trajectories has no edges to count."""
    from stgl_dist.flows.followed import Tracks
    from stgl_dist.methods.multiview.method import peak_bytes
    from stgl_dist.methods.settings import Settings

    tracks = Tracks(store)
    found = totals(store)
    count = sum(window.trajectories for window in tracks.windows)
    note = f"{count:,} whole trajectories in {len(tracks.windows)} window(s), on {tracks.grid}"
    needed = peak_bytes(tracks, Settings(k_range=(k, k) if k else None), 1) + PROCESS_BYTES
    more = {"by_snapshot": [], "memory_bytes": {"multiview": int(needed)}}
    return found | more | {"notes": [*found["notes"], note]}


def overview(
    data: Any, keywords: dict[str, Any], n_clusters: int | None, client: Any
) -> dict[str, Any]:
    """Totals, counts by snapshot and memory. Times of events get the suggested window."""
    try:
        with opened(data, ReadOptions.of(keywords), client) as snapshots:
            if (kind := data_kind(snapshots.info)).is_followed:
                return _followed(snapshots, n_clusters)
            methods = kind.methods[:2]  # the default, and for a graph the published algorithm
            needs = {m: estimator(snapshots, m, n_clusters)(1) for m in methods}
            return {
                **totals(snapshots),
                "by_snapshot": [_counts(snapshots, t) for t in range(len(snapshots))],
                "memory_bytes": {m: int(size + PROCESS_BYTES) for m, size in needs.items()},
            }
    except WindowNeeded as needed:
        window = needed.args[1]
    found = overview(data, keywords | {"window": window}, n_clusters, client)
    return found | {"suggested_window": window}
