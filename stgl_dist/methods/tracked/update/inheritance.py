"""Which of the communities that an update finds inherit old numbers, and which get fresh ones."""

import numpy as np
import scipy.sparse as sp

from stgl_dist.labels.events import Event
from stgl_dist.labels.moves import tally
from stgl_dist.labels.paths import LabelledPaths, Paths
from stgl_dist.methods.tracked.graph.record import Record
from stgl_dist.methods.tracked.model.score import Partition


def _count_by_vertex(paths: Paths, marked: np.ndarray) -> np.ndarray:
    at = np.flatnonzero(~marked)  # which are the fewer
    unmarked = np.bincount(
        np.searchsorted(paths.first, at, side="right") - 1, None, len(paths.first)
    )
    return np.diff(paths.first) - unmarked[:-1]


def pair_before(paths: Paths, t: int) -> np.ndarray:
    """Each local vertex's last pair before snapshot t, or -1."""
    count = _count_by_vertex(paths, paths.snapshot < t)
    return np.where(count > 0, paths.first[:-1] + count - 1, -1)


def labels_at(paths: LabelledPaths, pairs: np.ndarray) -> np.ndarray:
    labels = np.full(len(pairs), -1, np.int32)
    labels[pairs >= 0] = paths.labels[pairs[pairs >= 0]]
    return labels


def _last_two(old: LabelledPaths) -> tuple[np.ndarray, np.ndarray]:
    """Each local vertex's latest label, and the one that it left for that; -1 for none."""
    last = pair_before(old, old.n_snapshots)
    changes = np.flatnonzero(old.returning & (old.labels != np.roll(old.labels, 1)))
    change = np.append(-1, changes)[np.searchsorted(changes, last, side="right")]
    return labels_at(old, last), labels_at(old, np.where(change > old.first[:-1], change - 1, -1))


def _joins(record: Paths, found: Partition) -> np.ndarray:
    """Which local pairs are the first of a vertex's stay in a community."""
    return ~record.returning | (found.own != np.roll(found.own, 1))


def _unearned(record: Record, found: Partition, fresh: np.ndarray) -> np.ndarray:
    """The ``fresh`` communities whose members have not yet met more often than they are many.

    A tree has fewer edges than vertices, so strangers who meet once, or one sender's recipients,
    are no community until they go on. A dyad counts once in each snapshot. Collective.
    """
    at = np.flatnonzero(fresh[found.own])
    indptr, neighbours = record.edges.indptr, record.edges.neighbours
    shape = record.size, len(found.labels)
    rows = sp.csr_array((np.ones(len(neighbours), bool), neighbours, indptr), shape)[at]
    rows.sum_duplicates()
    pair, other = rows.nonzero()
    own, theirs, partner = found.own[at[pair]], found.labels[other], found.cells.partner
    ends = np.bincount(own[(partner[own] == theirs) | (partner[theirs] == own)], minlength=found.k)
    members = np.bincount(found.own[_joins(record, found)], minlength=found.k)
    return fresh & (record.comm.sum(ends - 2 * members) <= 0)


def inherited_numbers(
    record: Record, found: Partition, is_new: np.ndarray, old: LabelledPaths, k: int
) -> np.ndarray:
    """The number of each community in ``found``, or -1 for none. Collective.

    Each of the k old numbers goes to the community with most of its last holders. One that is
    left over goes to a group that leaves a merger with the members that it brought. Fresh numbers
    follow, in the order of appearance, for those that have a new pair and have earned one.
    """
    comm, own, n = record.comm, found.own, np.int64(record.vertices.n)
    lead = np.full(found.k, n * record.n_snapshots)
    np.minimum.at(lead, own[is_new], (record.snapshot * n + record.vertex_of_pairs())[is_new])
    lead = -comm.max(-lead)
    wanted, numbers, free = lead < n * record.n_snapshots, np.full(found.k, -1), np.ones(k, bool)
    # Newcomers who outnumber the community in which they lodged must not take its number.
    is_guest = is_recruited(record, found) & (found.cells.born > 0)

    def hand_on(communities: np.ndarray, labels: np.ndarray, *, majority: bool) -> None:
        """Vertex by vertex. Without ``majority``, the largest part of a wide split will do."""
        keys, shared = tally(comm, (communities * np.int64(k) + labels)[labels >= 0])
        c, label = np.divmod(keys, k)
        members = comm.sum(np.bincount(communities, minlength=found.k))[c]
        holders = np.bincount(label, shared, k)[label]
        mostly, most = 2 * shared > members, 2 * shared > holders
        fits = wanted[c] & (mostly & most if majority else most | mostly & (4 * shared > holders))
        order = np.lexsort((lead[c[fits]], -shared[fits], is_guest[c[fits]]))
        for at in np.flatnonzero(fits)[order].tolist():
            if numbers[c[at]] < 0 and free[label[at]]:
                numbers[c[at]], free[label[at]] = label[at], False

    (latest, earlier), count = _last_two(old), _count_by_vertex(record, ~is_new)
    turn = record.first[:-1] + count  # each vertex's first new pair, if it goes on
    hand_on(own[turn[count > 0] - 1], latest[count > 0], majority=False)
    goes_on = turn < record.first[1:]
    for labels in (latest, earlier):
        hand_on(own[turn[goes_on]], labels[goes_on], majority=True)
    is_fresh = wanted & (numbers < 0)
    fresh = np.flatnonzero(is_fresh & ~_unearned(record, found, is_fresh))
    numbers[fresh[np.argsort(lead[fresh])]] = k + np.arange(len(fresh))
    return numbers


def is_recruited(record: Paths, found: Partition) -> np.ndarray:
    """The communities of which most members were in no other before. Collective."""
    joins = _joins(record, found)
    votes = np.where(record.returning[joins], -1, 1)
    return record.comm.sum(np.bincount(found.own[joins], votes, found.k)) > 0


def with_births(events: list[Event], recruited: np.ndarray, sizes: np.ndarray) -> list[Event]:
    """The events, in which a recruited community is born, though its members lodged in another."""
    told, numbers = [], set(recruited.tolist())
    for event in events:
        t = event["snapshot"]
        is_split = event["kind"] == "split"
        born = [c for c in event["others"] if is_split and c in numbers and not sizes[:t, c].any()]
        others = [c for c in event["others"] if c not in born]
        if others or not born:
            told.append(event | {"others": others})
        birth = {"kind": "birth", "others": [], "size_before": 0}
        told += [event | birth | {"cluster": c, "size_after": int(sizes[t, c])} for c in born]
    return told
