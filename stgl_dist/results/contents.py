"""The arrays of a result, from which its tables, levels, figures and exports are made."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core.sides import sides_of
from stgl_dist.methods.registry import METHODS
from stgl_dist.results.stored import Stored
from stgl_dist.storage.store import decode_times


class Contents:
    """What the folder at ``path`` holds, read when first used. ``summary`` is its manifest."""

    def __init__(self, path: Path, summary: dict[str, Any]) -> None:
        self.path, self.summary = path, summary
        self.stored = Stored(path, summary)

    @cached_property
    def labels(self) -> np.ndarray:
        """Each vertex's cluster in each snapshot, shape (M, n); -1 where none is assigned."""
        return self.stored.column("cluster", np.int32)

    @cached_property
    def active(self) -> np.ndarray:
        """Whether the vertex has an edge in the snapshot, shape (M, n)."""
        return self.stored.column("active", np.bool_)

    @cached_property
    def confidence(self) -> np.ndarray:
        """How sure each label is, from 0 to 1, shape (M, n)."""
        return self.stored.column("confidence", np.float32)

    @cached_property
    def embedding(self) -> np.ndarray:
        """The vectors that were clustered, shape (M, n, n_components), mapped from disk."""
        name = METHODS[self.summary["method"]].embedding_file
        vectors = np.asarray(np.load(self.stored.file(name), mmap_mode="c"))
        vectors = vectors[:, :, : self.summary["n_components"]]
        M, n = self.stored.shape
        d = vectors.shape[2]
        if "pairs.npy" in self.summary["files"]:  # only the active pairs have rows
            whole = np.zeros((M * n, d), vectors.dtype)
            whole[np.load(self.stored.file("pairs.npy"))[0]] = vectors[0]
            return whole.reshape(M, n, -1)
        once = len(vectors) == 1  # the same vectors stand for every snapshot
        if "runs" in self.summary:  # they are the first run's, and 0 for what came later
            new_snapshots = 0 if once else M - len(vectors)
            vectors = np.pad(vectors, ((0, new_snapshots), (0, n - vectors.shape[1]), (0, 0)))
        return np.broadcast_to(vectors, (M, n, d)) if once else vectors

    @cached_property
    def memberships(self) -> np.ndarray | None:
        """Soft memberships, shape (M, n, k), if labels were assigned by SEBA; else None."""
        if "memberships.npy" not in self.summary["files"]:
            return None
        return np.asarray(np.load(self.stored.file("memberships.npy"), mmap_mode="c"))

    @property
    def eigenvalues(self) -> np.ndarray:
        """Of the vectors clustered: 1, then the leading spatial ones, descending.

        For ``method="supra"`` they are the Laplacian's, ascending from 0.
        """
        return np.array(self.summary["eigenvalues"])

    @property
    def temporal_eigenvalues(self) -> np.ndarray:
        """Of the eigenvectors that are constant within each snapshot."""
        return np.array(self.summary.get("temporal_eigenvalues", []))

    @property
    def n_clusters(self) -> int:
        """k, the number of labels over the whole record."""
        return int(self.summary["n_clusters"])

    @property
    def hierarchy(self) -> list[int]:
        """k at each level, finest first. A result with no coarser levels has one entry."""
        return [level["k"] for level in self.summary.get("hierarchy", [{"k": self.n_clusters}])]

    @property
    def times(self) -> np.ndarray:
        """When each snapshot starts, shape (M,)."""
        return decode_times(self.summary["times"])

    @cached_property
    def vertices(self) -> np.ndarray:
        """The user's id of each vertex, shape (n,)."""
        return self.stored.ids.to_numpy(zero_copy_only=False, writable=True)

    @cached_property
    def sides(self) -> np.ndarray | None:
        """In a two-sided graph, "left" or "right" for each vertex, shape (n,); else None."""
        if "sides" not in self.summary["input"]["info"]:
            return None
        return sides_of(self.stored.ids)[0].to_numpy(zero_copy_only=False)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The active members of each cluster in each snapshot, shape (M, k)."""
        return np.load(self.stored.file("sizes.npy"))

    @cached_property
    def transitions(self) -> np.ndarray:
        """Records (snapshot, source, target, count) of who goes where by the next snapshot.

        -1 stands for vertices that are not active, or have no cluster.
        """
        return np.load(self.stored.file("transitions.npy"))

    @cached_property
    def events(self) -> list[dict[str, Any]]:
        """Births, deaths, splits, merges, growth and shrinkage: the rows of ``events.csv``."""
        times = self.times
        events = json.loads(self.stored.file("events.json").read_bytes())
        return [{**event, "time": times[event["snapshot"]]} for event in events]

    @property
    def retention(self) -> np.ndarray | None:
        """For a flow, the share of each set's water that stays in it to the end, shape (k,)."""
        return np.array(self.summary["retention"]) if "retention" in self.summary else None
