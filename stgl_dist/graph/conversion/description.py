"""What a store records of how its edge list was read."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow.compute as pc

from stgl_dist.core.wording import counted
from stgl_dist.graph.conversion.survey import Survey
from stgl_dist.graph.conversion.windows import Timeline, Windows
from stgl_dist.graph.formats.source import Source
from stgl_dist.graph.options import ReadOptions
from stgl_dist.io.values.numbers import is_text


def remark_on_windows(source: Source, survey: Survey, windows: Windows, counts: np.ndarray) -> None:
    notes = survey.remarks.notes
    notes += [windows.note] if windows.note else []
    if survey.counts["lasting"]:
        end = "included" if source.closed else "not included"
        notes.append(f"an edge counts in every window from its start to its end ({end})")
        cuts = np.flatnonzero(np.diff(counts, prepend=-1, append=-1))
        low, high = max(
            pairwise(cuts.tolist()), key=lambda run: (run[1] - run[0]) * (counts[run[0]] > 0)
        )
        if high - low > max(2 * len(counts) / 3, 20) and high - low < len(counts):
            survey.remarks.warnings.append(
                f"{high - low:,} of the {len(counts):,} windows, from {windows.times[low]} to "
                f"{windows.times[high - 1]}, all have the same number of edges. If a far date "
                "under --time or --end stands for none, mend it; a blank end means no end"
            )
    if len(empty := windows.times[counts == 0]):
        listed = ", ".join(map(str, empty[:3])) + ", ..." * (len(empty) > 3)
        notes.append(f"dropped {counted(len(empty), 'empty window')} of {len(counts):,}: {listed}")


def remark_on_one_snapshot(source: Source, timeline: Timeline, windows: Windows) -> None:
    """Say why there is only one. That is a warning if the input may have times that were lost."""
    remarks, options = timeline.survey.remarks, timeline.options
    unused = source.understood.get("columns", {}).get("not used")
    if source.labels is not None and unused and options.columns is None:
        remarks.warnings.append(
            f"{source.name} is read as one snapshot. If its times are in {unused}, pass --time"
        )
    elif source.labels is not None or options.n_snapshots == 1:
        remarks.notes.append(f"{source.name} is one snapshot")
    elif timeline.high > timeline.low:
        remarks.warnings.append(
            f"{source.name} gives only one snapshot: its times run {timeline.describe()} "
            f"({windows.note}). To follow changes, try --window {timeline.suggestion()}"
        )
    else:
        (remarks.notes if options.is_bounded else remarks.warnings).append(
            f"{source.name} gives only one snapshot: all its edges have the same time. If another "
            "column holds the times, name it with --time"
        )


def reading_record(source: Source, survey: Survey, options: ReadOptions) -> dict[str, Any]:
    """How the edges were read, with what was found from them: see ``graph.continuation``."""
    style = survey.style
    found = {
        "date_order": style.order,
        "earliest_year": style.earliest_year,
        "time_format": style.time_format,
        "time_unit": style.unit,
    }
    found |= {"decimal": survey.decimal, "bipartite": source.sides is not None}
    return {
        "options": options.given | {k: value for k, value in found.items() if value is not None},
        "columns": source.columns,
        "times": "column" if source.labels is None else "labels",
        "text_ids": is_text(survey.vertices) or survey.vertices.type == "large_string",
    }


def description(source: Source, survey: Survey, windows: Windows) -> dict[str, Any]:
    info = {
        **source.understood,
        "rows": survey.counts["rows"],
        "skipped_rows": survey.counts["bad"],
    }
    if windows.grid is not None and windows.opens is not None:
        info["overlap"] = float(windows.grid.width / windows.grid.step)
    if source.sides is not None:
        info |= {
            "sides": source.sides,
            "n_left": pc.starts_with(survey.vertices, "left:").true_count,
        }
    return info
