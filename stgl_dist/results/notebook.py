"""The few lines by which a result shows itself in a notebook."""

import numpy as np

from stgl_dist.results.colours import colour
from stgl_dist.results.contents import Contents
from stgl_dist.results.markup import Markup, tag
from stgl_dist.results.stays import Moves, event_size
from stgl_dist.results.timeline import clock, event_line, shown_names, spread

_CLUSTERS, _EVENTS, _STEPS, _HEIGHT = 5, 3, 60, 16


def _sparkline(sizes: np.ndarray, cluster: int) -> Markup:
    tops = _HEIGHT * (1 - sizes[spread(len(sizes), _STEPS)] / max(sizes.max(), 1))
    steps = "".join(f"V{top:.1f}H{120 * (at + 1) / len(tops):.1f}" for at, top in enumerate(tops))
    path = tag("path", d=f"M0 {_HEIGHT}{steps}V{_HEIGHT}Z", fill=colour(cluster))
    return tag("svg", path, width=120, height=_HEIGHT)


def summary_table(result: Contents) -> Markup:
    """From the small files alone, so that it is quick at any size."""
    sizes = result.sizes
    times = shown_names(clock(result))
    rows: list[tuple[str, object]] = [("Warning", text) for text in result.summary["warnings"]]
    rows.append(("Time", f"{times[0]} to {times[-1]}"))
    for c in np.argsort(-sizes.max(axis=0), kind="stable")[:_CLUSTERS].tolist():
        counts = f" {sizes[:, c].max():,} members at most, {sizes[-1, c]:,} at the end"
        rows.append((f"Cluster {c}", (_sparkline(sizes[:, c], c), counts)))
    if (more := result.n_clusters - _CLUSTERS) > 0:
        rows.append(("", f"and {more:,} more"))
    moves = Moves.of_transitions(result)
    events = sorted(result.events, key=lambda event: -event_size(result, event, moves))
    rows.append(("Events", f"{len(events):,}" + "; the largest:" * (len(events) > _EVENTS)))
    rows += [(times[e["snapshot"]], event_line(result, e, times)) for e in events[:_EVENTS]]
    cells = (
        tag("tr", tag("th", name), tag("td", value, style="text-align:left"))
        for name, value in rows
    )
    return tag("table", tag("caption", repr(result)[1:-1]), cells)
