"""The coarser levels of a result: what a run stores of them, and each as a result of its own.

A run stores each community's ancestors in ``summary.json``, and the confidence at the coarser
levels where it differs from that of the labels. All else follows when a level is first asked for.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stgl_dist.core import manifest as files
from stgl_dist.labels.census import Census
from stgl_dist.labels.events import find_events
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.layout import Layout
from stgl_dist.results.contents import Contents
from stgl_dist.results.files import FORMAT, LABELS, MANIFEST, Listing, write_tables
from stgl_dist.results.label_table import encodings
from stgl_dist.storage.output import link
from stgl_dist.storage.rows import write_distributed

CONFIDENCE = "level_confidence.npy"
_DIFFERENT = 0.001  # a confidence that is nearer than this to the labels' own is not stored


def write_confidence(folder: Path, paths: LabelledPaths, coarser: list[np.ndarray]) -> Listing:
    """Rows of a pair's snapshot, its vertex, and its confidence at each level. Collective."""
    differs = np.zeros(len(paths.labels), bool)
    for confidence in coarser:
        differs |= np.abs(confidence - paths.confidence) > _DIFFERENT
    at = np.flatnonzero(differs)
    layout = Layout.of_sizes(paths.comm, len(at))
    if not layout.n:
        return {}
    vertex = np.searchsorted(paths.first, at, side="right") - 1 + paths.vertices.start
    rows = np.column_stack([paths.snapshot[at], vertex, *(each[at] for each in coarser)])
    return {CONFIDENCE: write_distributed(layout, folder / CONFIDENCE, rows.astype(np.float64))}


def extended(
    hierarchy: list[dict[str, Any]], k: int, transitions: np.ndarray, coherence: np.ndarray
) -> list[dict[str, Any]]:
    """The summary's ``hierarchy`` once an update has made k communities, with this coherence.

    A new one is in the family of the older one that gave it most members, or else on its own.
    """
    moves = transitions[
        (transitions["source"] >= 0) & (transitions["source"] < transitions["target"])
    ]
    levels: list[dict[str, Any]] = [{"k": k}]
    for level in hierarchy[1:]:
        ancestors, shares = list(level["ancestors"]), list(level["coherence"])
        for c in range(len(ancestors), k):
            came = moves[moves["target"] == c]
            if len(came):
                ancestors.append(ancestors[np.bincount(came["source"], came["count"]).argmax()])
            else:
                ancestors.append(len(shares))
                shares.append(coherence[c])
        support = level["support"] if len(shares) == level["k"] else None
        grown = {"k": len(shares), "ancestors": ancestors, "coherence": shares, "support": support}
        levels.append(level | grown)
    return levels


def _paths_at(result: Contents, level: int, ancestors: np.ndarray) -> LabelledPaths:
    paths = result.stored.paths
    confidence = paths.confidence.copy()
    if CONFIDENCE in result.summary["files"]:
        rows = np.load(result.stored.file(CONFIDENCE))[0]
        t, vertex = rows[:, :2].T.astype(np.int64)
        current = result.stored.labelled_by[t] == 0  # an update may have labelled a snapshot anew
        keys = paths.vertex_of_pairs() * paths.n_snapshots + paths.snapshot
        at = np.searchsorted(keys, (vertex * paths.n_snapshots + t)[current])
        confidence[at] = rows[current, 1 + level]
    return replace(paths, labels=ancestors[paths.labels], confidence=confidence)


def _renamed(
    result: Contents,
    rows: pa.RecordBatch,
    done: int,
    ancestors: np.ndarray,
    paths: LabelledPaths | None,
) -> pa.Table:
    """These rows of a table of labels, which follow ``done`` others, at the level of ``paths``."""
    labels = ancestors[np.asarray(rows["cluster"])]
    confidence = np.array(rows["confidence"])
    if paths is not None:
        times = np.asarray(rows["snapshot"])
        vertices = result.stored.positions(rows, done)
        cuts = [0, *np.flatnonzero(np.diff(times)) + 1, len(times)]
        for some in map(slice, cuts, cuts[1:]):
            low = vertices[some.start]
            there, _, sure = paths.row(times[some.start], low, vertices[some.stop - 1] + 1)
            at = vertices[some] - low
            confidence[some] = np.where(there[at] == labels[some], sure[at], confidence[some])
    columns = dict(zip(rows.column_names, rows.columns, strict=True))
    return pa.table(columns | {"cluster": labels, "confidence": confidence})


def _write_labels(
    result: Contents, folder: Path, ancestors: np.ndarray, paths: LabelledPaths
) -> Listing:
    """Rewrite the tables of labels, and link the files that no level changes."""
    listing = {}
    done = 0
    (folder / LABELS).mkdir(parents=True)
    for name, spans in result.summary["files"].items():
        if name.startswith(("embedding.", "active.", "vertices.")):
            link(result.path / name, folder / name)
            listing[name] = spans
        elif name.startswith((LABELS, "superseded")):
            current = paths if name.startswith(LABELS) else None
            with pq.ParquetFile(result.stored.file(name)) as part:
                schema = part.schema_arrow
                with pq.ParquetWriter(
                    folder / name, schema, **encodings(schema.empty_table())
                ) as out:
                    for rows in part.iter_batches(1 << 18):
                        out.write_table(_renamed(result, rows, done, ancestors, current))
                        done += len(rows) * (current is not None)
            listing[name] = [files.checksum_of(folder / name)]
    return listing


def _summary_at(summary: dict[str, Any], level: int, ancestors: np.ndarray) -> dict[str, Any]:
    own = summary["hierarchy"][level]
    dropped = "format_version", "checksum", "changes", "n_found"
    found = {key: summary[key] for key in summary if key not in dropped}
    found |= {key: own[key] for key in ("coherence", "support", "agreement")}
    found |= {"level": level, "n_clusters": own["k"]}
    if "runs" in summary:
        found["runs"] = [
            run | {"n_clusters": int(ancestors[: run["n_clusters"]].max()) + 1}
            for run in summary["runs"]
        ]
    return found


def write_level(result: Contents, level: int, folder: Path) -> None:
    """Write a whole result with the labels of a level above those of ``result``."""
    own = result.summary["hierarchy"][level]
    ancestors = np.array([*own["ancestors"], -1], np.int32)
    paths = _paths_at(result, level, ancestors)
    census = Census(paths, own["k"])
    sizes, transitions = census.for_writing()
    events = find_events(census)
    for event in events:
        event["time"] = result.summary["times"]["values"][event["snapshot"]]
        involved = event["cluster"], *event["others"]
        event["support"] = own["support"] and min(own["support"][c] for c in involved)
    with files.writing(folder):
        listing = _write_labels(result, folder, ancestors, paths)
    summary = _summary_at(result.summary, level, ancestors)
    summary["files"] = listing | write_tables(folder, sizes, transitions, events)
    if store := summary["input"]["store"]:
        summary["input"] = summary["input"] | {"store": str(result.path / store)}
    files.write_manifest(folder / MANIFEST, FORMAT, result.summary["format_version"], summary)
