"""Old snapshots that are labelled again: the numbers that they keep, and what changed.

All of it is collective. Only the pairs that are active both before and after are compared.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stgl_dist.core import manifest as files
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.labels.events import Event
from stgl_dist.labels.moves import contingency, matched_labels
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.results.earlier import earlier_paths
from stgl_dist.results.files import Listing
from stgl_dist.results.label_table import arrow_times, with_sides
from stgl_dist.results.result import Result
from stgl_dist.storage.output import fsync

if TYPE_CHECKING:
    from stgl_dist.methods.tracked.outcome import NestedLabelling

CHANGES = "changes.parquet"


def _spread(values: Any, numbers: np.ndarray, k: int) -> np.ndarray:
    """Each community's value at its number, shape (k,); 0 where a number has no members."""
    spread = np.zeros(k, np.asarray(values).dtype)
    spread[numbers] = values
    return spread


@dataclass
class Revision:
    """The snapshots of ``old`` from ``first`` on get new labels.

    ``summary`` and ``listing`` tell of the changes, once those are written into ``folder``.
    """

    old: Result
    first: int
    snapshots: Snapshots
    folder: Path
    summary: dict[str, Any] = field(default_factory=dict)
    listing: Listing = field(default_factory=dict)

    def _old_labels(self, new: LabelledPaths) -> np.ndarray:
        """The label that each local pair of ``new`` had, or -1."""
        old = earlier_paths(self.old, new.vertices, len(self.old.times))
        now, then = (p.vertex_of_pairs() * new.n_snapshots + p.snapshot for p in (new, old))
        _, mine, theirs = np.intersect1d(now, then, assume_unique=True, return_indices=True)
        labels = np.full(len(new.labels), -1, np.int32)
        labels[mine] = old.labels[theirs]
        return labels

    def _numbers(self, new: LabelledPaths, before: np.ndarray, k: int) -> np.ndarray:
        """The number of each of the k labels, or -1 for one that is not in use.

        A label with members before ``first`` is its own number. The others take the old numbers
        that are left, the largest overlaps first, where the overlap is most of one of the two.
        """
        comm, k_old = new.comm, self.old.n_clusters
        settled = np.flatnonzero(self.old.sizes[: self.first].any(axis=0))
        one, other = new.labels[before >= 0], before[before >= 0]
        free = ~np.isin(one, settled) & ~np.isin(other, settled)
        numbers = matched_labels(comm, one[free], other[free], k, k_old)

        def count(labels: np.ndarray, length: int) -> np.ndarray:
            return comm.sum(np.bincount(labels, minlength=length))

        smaller = np.minimum(count(one, k), count(other, k_old)[numbers])
        numbers[2 * count(one[numbers[one] == other], k) <= smaller] = -1
        numbers[settled] = settled
        fresh = np.flatnonzero((numbers < 0) & (count(new.labels, k) > 0))
        # A number is given to another community only if the user's k leaves no new one.
        bounds, end = self.old.summary["settings"]["k_range"], k_old + len(fresh)
        unused = np.arange(k_old, min(end, bounds[1]) if bounds else end)
        spare = np.setdiff1d(np.arange(end), np.append(numbers, unused))
        numbers[fresh] = np.append(unused, spare)[: len(fresh)]
        return numbers

    def _write_changes(self, new: LabelledPaths, before: np.ndarray, k: int) -> None:
        """Each rank lists the pairs of its own vertices."""
        comm, vertices = new.comm, new.vertices
        at = np.flatnonzero((before >= 0) & (before != new.labels))
        name = f"{CHANGES}/part-{comm.rank:05d}.parquet"
        with comm.together(), files.writing(self.folder / name):
            ids = self.snapshots._ids(vertices.start, vertices.stop)
            columns = {
                "snapshot": new.snapshot[at],
                "time": arrow_times(self.snapshots.times).take(new.snapshot[at]),
                "vertex": ids.take(new.vertex_of_pairs()[at] - vertices.start),
                "before": before[at],
                "after": new.labels[at],
            }
            pq.write_table(with_sides(pa.table(columns), self.snapshots), self.folder / name)
            fsync(self.folder / name)
            mine = {name: [files.checksum_of(self.folder / name)]}
        self.listing = {
            name: spans for each in comm.allgather(mine) for name, spans in each.items()
        }
        moves = np.column_stack(contingency(comm, before[at], new.labels[at], k))
        self.summary["changes"] = {
            "snapshot": self.first,
            "compared": int(comm.sum(int(np.count_nonzero(before >= 0)))),
            "changed": int(moves[:, 2].sum()),
            "moves": moves[np.argsort(-moves[:, 2], kind="stable")].tolist(),
        }

    def renumbered(
        self, new: LabelledPaths, coherence: np.ndarray
    ) -> tuple[LabelledPaths, np.ndarray, np.ndarray]:
        """The paths and their coherence under the old numbers, and each label's number.

        Writes what changed.
        """
        before = self._old_labels(new)
        numbers = self._numbers(new, before, len(coherence))
        k, used = max(self.old.n_clusters, int(numbers.max()) + 1), numbers >= 0
        new = replace(new, labels=numbers[new.labels].astype(np.int32))
        new.comm.on_root(self._make_folder)
        self._write_changes(new, before, k)
        return new, _spread(coherence[used], numbers[used], k), numbers

    def _make_folder(self) -> None:
        with files.writing(self.folder):
            (self.folder / CHANGES).mkdir()

    def of_whole_run(self, found: "NestedLabelling") -> "NestedLabelling":
        """All that a run has found, under the old numbers."""
        paths, coherence, numbers = self.renumbered(found.paths, found.coherence)
        k, summary, supports = len(coherence), dict(found.summary), found.event_support
        summary["n_found"] = len(numbers)
        if summary["support"] is not None:
            summary["support"] = _spread(summary["support"], numbers, k).tolist()
        summary["hierarchy"] = [{"k": k}] + [
            level | {"ancestors": _spread(level["ancestors"], numbers, k)}
            for level in summary["hierarchy"][1:]
        ]
        label = {number: c for c, number in enumerate(numbers.tolist())}

        def event_support(events: list[Event]) -> list[float]:
            assert supports is not None
            as_found = [
                e | {"cluster": label[e["cluster"]], "others": [label[c] for c in e["others"]]}
                for e in events
            ]
            return supports(as_found)

        return replace(
            found,
            paths=paths,
            coherence=coherence,
            summary=summary,
            event_support=event_support if supports else None,
        )
