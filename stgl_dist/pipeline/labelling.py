"""The last stage: labels, what follows from them, and their files."""

from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.clustering.events import find_events
from stgl_dist.clustering.moves import count_moves, order_of_appearance, renumbered
from stgl_dist.graph.store import encode_times
from stgl_dist.methods.job import Embedding, Job
from stgl_dist.results.files import Listing, write_labels, write_tables
from stgl_dist.results.scores import coherence
from stgl_dist.storage.rows import write_views


def label_stage(job: Job, embedding: Embedding, folder: Path) -> tuple[dict[str, Any], Listing]:
    """Label and write; return entries for the summary, and the files written. Collective."""
    team, layout, active = job.team, embedding.layout, embedding.active
    found = import_module(f"stgl_dist.methods.{job.settings.method}").label(job, embedding)
    with job.timed("events"):
        order = order_of_appearance(layout, found.labels, active)
        labels, k = renumbered(found.labels, order), len(order)
        sizes, transitions = count_moves(layout, labels, active, k)
        times = encode_times(job.snapshots.times)
        events = [
            {**event, "time": times["values"][event["snapshot"]]}
            for event in find_events(layout, labels, active, sizes, transitions)
        ]
        scores = coherence(job.snapshots, layout, labels, active, k)
    if job.settings.k and k < job.settings.k:
        job.warnings.append(f"only {k} of the {job.settings.k} clusters asked for have members")
    if found.summary.get("choice_of_k", {}).get("no_structure"):
        job.warnings.append("no community structure was found")
    with job.timed("write"):
        confidence = found.confidence.astype(np.float32, copy=False)
        columns = {"cluster": labels, "active": active, "confidence": confidence}
        listing = write_labels(folder, layout, job.snapshots, columns)
        listing |= team.on_root(lambda: write_tables(folder, sizes, transitions, events))
        if found.memberships is not None:
            unused = np.setdiff1d(np.arange(found.memberships.shape[1]), order)
            soft = found.memberships[:, np.concatenate([order, unused])].astype(np.float32)
            listing["memberships.npy"] = write_views(layout, folder / "memberships.npy", soft)

    summary = {"n_components": embedding.vectors.shape[1], **embedding.summary, **found.summary}
    summary["spectrum"] = summary["eigenvalues"]
    for name in ("eigenvalues", "residuals"):
        if "n_components" in found.summary:
            summary[name] = summary[name][: summary["n_components"]]
    return {"n_clusters": k, **summary, "coherence": scores, "times": times}, listing
