"""The last stage: labels, what follows from them, and their files."""

from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.clustering.events import find_events
from stgl_dist.clustering.moves import (
    count_moves,
    numbered_by_appearance,
    order_of_appearance,
    renumbered,
)
from stgl_dist.clustering.paths import LabelledPaths
from stgl_dist.graph.store import encode_times
from stgl_dist.methods.job import Embedding, Job, Labelling, PathLabelling
from stgl_dist.pipeline.stages import method_of
from stgl_dist.results.files import Listing, write_tables
from stgl_dist.results.label_table import write_paths, write_rows
from stgl_dist.results.scores import coherence
from stgl_dist.storage.rows import write_views

_Written = tuple[LabelledPaths, list[float], Listing]  # with each label's coherence


def _write_paths(job: Job, found: PathLabelling, folder: Path) -> _Written:
    order = numbered_by_appearance(found.paths)
    found.paths.labels = renumbered(found.paths.labels, order)
    with job.timed("write"):
        listing = write_paths(folder, found.paths, job.snapshots, job.settings.rows)
    return found.paths, found.coherence[order].tolist(), listing


def _write_rows(job: Job, found: Labelling, embedding: Embedding, folder: Path) -> _Written:
    layout, active = embedding.layout, embedding.active
    with job.timed("events"):
        order = order_of_appearance(layout, found.labels, active)
        labels = renumbered(found.labels, order)
        scores = coherence(job.snapshots, layout, labels, active, len(order))
    with job.timed("write"):
        columns = labels, active, found.confidence.astype(np.float32, copy=False)
        listing = write_rows(folder, layout, columns, job.snapshots, job.settings.rows)
        if found.memberships is not None:
            unused = np.setdiff1d(np.arange(found.memberships.shape[1]), order)
            soft = found.memberships[:, np.concatenate([order, unused])].astype(np.float32)
            listing["memberships.npy"] = write_views(layout, folder / "memberships.npy", soft)
    return LabelledPaths.of_rows(layout, labels, active), scores, listing


def label_stage(job: Job, embedding: Embedding, folder: Path) -> tuple[dict[str, Any], Listing]:
    """Label and write; return entries for the summary, and the files written. Collective."""
    found = method_of(job).label(job, embedding)
    if isinstance(found, PathLabelling):
        paths, scores, listing = _write_paths(job, found, folder)
    else:
        paths, scores, listing = _write_rows(job, found, embedding, folder)
    k, times = len(scores), encode_times(job.snapshots.times)
    with job.timed("events"):
        sizes, transitions = count_moves(paths, k)
        events = [
            {**event, "time": times["values"][event["snapshot"]]}
            for event in find_events(paths, sizes, transitions)
        ]
    with job.timed("write"):
        listing |= job.team.on_root(lambda: write_tables(folder, sizes, transitions, events))
    if job.settings.k and k < job.settings.k:
        job.warnings.append(f"only {k} of the {job.settings.k} clusters asked for have members")
    if found.summary.get("choice_of_k", {}).get("no_structure"):
        job.warnings.append("no community structure was found")

    summary = {"n_components": embedding.vectors.shape[1], **embedding.summary, **found.summary}
    summary["spectrum"] = summary["eigenvalues"]
    for name in ("eigenvalues", "residuals"):
        if "n_components" in found.summary:
            summary[name] = summary[name][: summary["n_components"]]
    return {"n_clusters": k, **summary, "coherence": scores, "times": times}, listing
