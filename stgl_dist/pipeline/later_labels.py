"""The labels of an update that goes on from the old ones, and their files. All is collective."""

from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.labels.census import Census
from stgl_dist.labels.events import find_events
from stgl_dist.methods.job import Job
from stgl_dist.methods.tracked.parameters import columns
from stgl_dist.methods.tracked.update.continuation import Continued, continued
from stgl_dist.methods.tracked.update.inheritance import with_births
from stgl_dist.methods.tracked.update.short_record import lag_start
from stgl_dist.parallel.layout import Layout
from stgl_dist.pipeline import stages
from stgl_dist.pipeline.memory import active_pairs, check_memory, tracked_bytes
from stgl_dist.pipeline.revision import Revision
from stgl_dist.results import earlier
from stgl_dist.results.files import Listing, write_tables
from stgl_dist.results.label_table import write_later
from stgl_dist.results.levels import extended
from stgl_dist.results.result import Result
from stgl_dist.storage.store import encode_times


def _check_memory(job: Job, old: Result, first: int) -> None:
    """The search holds the snapshots from ``first`` on, and the lag before them."""
    record = job.snapshots
    start = lag_start(record.entries[:first], old.sizes[:first].sum(axis=1))
    searched = int(record.entries[start:].sum())
    with job.comm.together():
        pairs = max(active_pairs(record) * searched / max(record.entries.sum(), 1), 1)
    size = record.n_vertices, pairs, searched * (1 + record.directed), columns(None, None) - 1
    check_memory(job.comm, lambda ranks: tracked_bytes(*size, ranks))


def _coherence(old: np.ndarray, found: Continued, sizes: np.ndarray, first: int) -> np.ndarray:
    """The mean of the old and the new coherence, weighted by their active pairs."""
    k = sizes.shape[1]
    shares = np.array([np.pad(each, (0, k - len(each))) for each in (old, found.coherence)])
    pairs = np.array([sizes[:first].sum(axis=0), sizes[first:].sum(axis=0)])
    return (shares * pairs).sum(axis=0) / np.maximum(pairs.sum(axis=0), 1)


def _levels(old: Result, transitions: np.ndarray, coherence: np.ndarray) -> dict[str, Any]:
    """The summary's entries that follow the communities into the new snapshots."""
    if "hierarchy" not in old.summary:
        return {}
    k = len(coherence)
    hierarchy = [] if old.summary["level"] else old.summary["hierarchy"]  # a level goes on alone
    return {
        "hierarchy": extended(hierarchy, k, transitions, coherence),
        "level": 0,
        "support": old.summary["support"] if k == old.n_clusters else None,
    }


def label_later(
    job: Job, old: Result, first: int, folder: Path, source: str | None, *, revise: bool
) -> dict[str, Any]:
    """Label the snapshots from ``first`` on, write the files, and return the summary.

    ``source`` is the new data's path. With ``revise``, the changes to old labels are listed.
    """
    record = job.snapshots
    _check_memory(job, old, first)
    with job.timed("read"):
        paths = earlier.earlier_paths(old, Layout.even(job.comm, record.n_vertices), first)
    known = np.nan_to_num(np.array(old.summary["coherence"], float))
    # A number that was first given in a snapshot which is labelled anew is free again.
    used = int(np.flatnonzero(old.sizes[:first].any(axis=0))[-1]) + 1
    going_on = known if first == len(old.times) else known[:used]
    found = continued(job, paths, going_on, old.summary.get("model", {}))
    revision = Revision(old, first, record, folder)
    if revise:
        found.paths, found.coherence, numbers = revision.renumbered(found.paths, found.coherence)
        found.recruited = numbers[found.recruited]
    paths = earlier.joined(paths, found.paths)
    k = max(len(found.coherence), old.n_clusters)
    with job.timed("events"):
        census = Census(paths, k)
        sizes, transitions = job.comm.broadcast(census.for_writing())
        events = with_births(find_events(census), found.recruited, sizes)
    times = encode_times(record.times)

    def tables() -> Listing:
        kept = earlier.events_going_on(old, events, first)
        timed = [{**event, "time": times["values"][event["snapshot"]]} for event in kept]
        return write_tables(folder, sizes, transitions, timed)

    runs = old.stored.runs
    with job.timed("write"):
        listing = earlier.carry_over(old, folder, job.comm, record, first)
        listing |= write_later(folder, paths, record, first, len(runs), sparse=old.stored.sparse)
        listing |= job.comm.on_root(tables)
    coherence = _coherence(known, found, sizes, first)
    counts = {"n_snapshots": len(record), "n_vertices": record.n_vertices, "n_clusters": k}
    warned = [f"in the update to {record.times[-1]}: {text}" for text in job.warnings]
    return {
        **{key: value for key, value in old.summary.items() if key != "changes"},
        **revision.summary,
        **counts,
        "times": times,
        "coherence": coherence,
        **_levels(old, transitions, coherence),
        "runs": [*runs, {"snapshot": first, **counts, "lag": found.lag, "input": source}],
        "warnings": old.summary["warnings"] + warned,
        "seconds": stages.slowest(job),
        "files": listing | revision.listing,
    }
