"""From a method's labelling to the result's files: sizes, moves, events and coherence."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from stgl_dist.core.kinds import data_kind
from stgl_dist.labels import fluid
from stgl_dist.labels.census import Census
from stgl_dist.labels.events import find_events
from stgl_dist.labels.moves import (
    order_of_appearance,
    renumbered,
)
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.job import Job, Labelling, PathLabelling
from stgl_dist.methods.symptoms import FOLLOW, swinging, weak_sets
from stgl_dist.results.files import Listing, write_tables
from stgl_dist.results.followed import write_trajectories
from stgl_dist.results.label_table import write_paths, write_rows
from stgl_dist.results.levels import write_confidence
from stgl_dist.results.scores import coherence
from stgl_dist.storage.rows import write_distributed
from stgl_dist.storage.store import encode_times

if TYPE_CHECKING:
    from stgl_dist.methods.multiview.method import FollowedLabelling
    from stgl_dist.methods.tracked.outcome import NestedLabelling

Renumbering = Callable[["NestedLabelling"], "NestedLabelling"]


@dataclass
class _Outcome:
    """What follows from the labels. ``summary`` has their coherence, and a flow's retention."""

    sizes: np.ndarray
    transitions: np.ndarray
    events: list[dict[str, Any]]
    summary: dict[str, Any]
    listing: Listing


def _of_graph(job: Job, paths: LabelledPaths, scores: list[float], listing: Listing) -> _Outcome:
    with job.timed("events"):
        census = Census(paths, len(scores))
        events = find_events(census)
        sizes, transitions = census.for_writing()
    return _Outcome(sizes, transitions, events, {"coherence": scores}, listing)


def _write_paths(job: Job, found: "NestedLabelling", folder: Path) -> _Outcome:
    with job.timed("write"):
        listing = write_paths(folder, found.paths, job.snapshots, job.settings.rows)
        listing |= write_confidence(folder, found.paths, found.coarser)
    outcome = _of_graph(job, found.paths, found.coherence.tolist(), listing)
    if found.event_support:
        with job.timed("events"):
            supports = found.event_support(outcome.events)
        for event, support in zip(outcome.events, supports, strict=True):
            event["support"] = support
    return outcome


def _write_rows(job: Job, found: Labelling, folder: Path) -> _Outcome:
    layout, active = found.layout, found.active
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
            listing["memberships.npy"] = write_distributed(layout, folder / "memberships.npy", soft)
    if not data_kind(job.snapshots.info).is_flow:
        return _of_graph(job, LabelledPaths.of_rows(layout, labels, active), scores, listing)
    with job.timed("events"):
        sizes, moves, retention = fluid.follow_counts(job.snapshots, layout, labels, len(order))
        transitions = fluid.in_boxes(moves, sizes)
        events = fluid.fluid_events(sizes, transitions)
    job.warnings += weak_sets(retention.tolist(), swinging(sizes).tolist(), followed=False)
    summary = {"coherence": scores, "retention": retention.tolist()}
    return _Outcome(sizes, transitions, events, summary, listing)


def _write_followed(job: Job, found: "FollowedLabelling", folder: Path) -> _Outcome:
    record, layout = found.record, found.record.layout
    with job.timed("write"):
        columns = record.labels, record.active, record.confidence
        listing = write_rows(folder, layout, columns, job.snapshots, job.settings.rows)
        name = "box_embedding.npy"
        listing[name] = write_distributed(layout, folder / name, record.embedding)
        listing |= write_trajectories(folder, job.comm, found.ids, found.labels, record.loyalty)
    summary = {"coherence": fluid.coherence_of(record.moves, record.sizes.shape[1])}
    transitions = fluid.in_boxes(record.moves, record.sizes)
    return _Outcome(record.sizes, transitions, found.events, summary, listing)


def write_labelling(
    job: Job, found: Any, about_vectors: dict[str, Any], folder: Path
) -> tuple[dict[str, Any], Listing]:
    """Write what a method ``found``; return entries for the summary, and the files. Collective.

    ``about_vectors`` is the embedding's summary.
    """
    if isinstance(found, PathLabelling):
        outcome = _write_paths(job, cast("NestedLabelling", found), folder)
    elif isinstance(found, Labelling):
        outcome = _write_rows(job, found, folder)
    else:
        outcome = _write_followed(job, found, folder)
    sizes, transitions, listing = outcome.sizes, outcome.transitions, outcome.listing
    k = sizes.shape[1]
    times = encode_times(job.snapshots.times)
    events = [{**event, "time": times["values"][event["snapshot"]]} for event in outcome.events]
    with job.timed("write"):
        listing |= job.comm.on_root(lambda: write_tables(folder, sizes, transitions, events))
    if job.settings.k and k < job.settings.k:
        job.warnings.append(f"only {k} of the {job.settings.k} clusters asked for have members")
    if found.summary.get("choice_of_k", {}).get("no_structure"):
        advice = (
            f"; give k, or {FOLLOW} and needs no eigengap" * data_kind(job.snapshots.info).is_flow
        )
        job.warnings.append(f"no community structure was found{advice}")

    summary = about_vectors | found.summary
    summary["spectrum"] = summary["eigenvalues"]
    for name in ("eigenvalues", "residuals"):
        if "n_components" in found.summary:
            summary[name] = summary[name][: summary["n_components"]]
    return {"n_clusters": k, **summary, **outcome.summary, "times": times}, listing
