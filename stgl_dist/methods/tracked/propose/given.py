"""Starts from labels that are known for some of the pairs."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from stgl_dist.core.arrays import ranges
from stgl_dist.labels.moves import tally
from stgl_dist.methods.tracked.graph.record import Record


def on_pairs(record: Record, rows: Iterable[np.ndarray]) -> tuple[np.ndarray, int]:
    """The local pairs' labels, with no gaps and -1 for none, and their number. Collective.

    ``rows`` has every vertex's label in each snapshot, negative for none.
    """
    paths = record.input
    order = np.argsort(paths.snapshot, kind="stable")
    starts = np.searchsorted(paths.snapshot[order], np.arange(paths.n_snapshots + 1))
    vertex = paths.vertex_of_pairs()
    labels = np.full(len(vertex), -1, np.int64)
    with record.comm.together():
        for t, row in enumerate(rows):
            at = order[starts[t] : starts[t + 1]]
            labels[at] = row[vertex[at]]
    used = tally(record.comm, labels[labels >= 0])[0]
    labels = np.where(labels < 0, -1, np.searchsorted(used, labels)).astype(np.int32)
    return record.from_input(labels), len(used)


def completed(record: Record, labels: np.ndarray, k: int) -> np.ndarray:
    """Pairs with no label take their labelled neighbours' commonest, or else k. Collective."""
    indptr = record.edges.indptr
    unknown = np.flatnonzero(labels < 0)
    count = indptr[unknown + 1] - indptr[unknown]
    entries = ranges(indptr[unknown], count)
    theirs = record.halo.extended(labels)[record.edges.neighbours[entries]]
    voting = (theirs >= 0) & (record.edges.weights[entries] > 0)
    rows = np.repeat(np.arange(len(unknown)), count)[voting]
    votes = sp.csr_array((np.ones(len(rows)), (rows, theirs[voting])), (len(unknown), k))
    commonest = np.lexsort((-votes.data, np.repeat(np.arange(len(unknown)), np.diff(votes.indptr))))
    voted = np.diff(votes.indptr) > 0
    labels = np.where(labels < 0, np.int32(k), labels)
    labels[unknown[voted]] = votes.indices[commonest[votes.indptr[:-1][voted]]]
    return labels
