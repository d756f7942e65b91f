"""What happens to a flow's sets. They move, so members are followed as fluid and not as boxes."""

from typing import Any

import numpy as np

from stgl_dist.core.snapshots import Snapshots
from stgl_dist.labels.census import TRANSITION
from stgl_dist.labels.events import _KEPT_SHARE, _KINDS, _PARENT_SHARE, _size_changes
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout

Moves = list[np.ndarray]  # for each step, the rows: source set, target set or -1, and particles


def count_labels(labels: np.ndarray, k: int) -> np.ndarray:
    return np.bincount(labels + 1, minlength=k + 1)[1:]


def tallied(comm: Communicator, keys: np.ndarray, weights: np.ndarray | None, k: int) -> np.ndarray:
    """One step's moves, from each rank's keys ``source * (k + 1) + target + 1``. Collective."""

    def added(keys: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        if k * (k + 1) <= len(keys):  # quicker than a sort
            sums = np.bincount(keys, weights)
            return np.array([np.flatnonzero(sums), sums[sums != 0]], float)
        distinct, at = np.unique(keys, return_inverse=True)
        return np.array([distinct, np.bincount(at, weights, len(distinct))], float)

    distinct, counts = np.concatenate(comm.allgather(added(keys, weights)), axis=1)
    distinct, counts = added(distinct.astype(np.int64), counts)
    return np.array([distinct // (k + 1), distinct % (k + 1) - 1, counts])


def follow_counts(
    snapshots: Snapshots, layout: Layout, labels: np.ndarray, k: int
) -> tuple[np.ndarray, Moves, np.ndarray]:
    """The sizes, moves and retention of sets under Ulam's matrices. Collective.

    A set's water is released in the first snapshot that has the set, and is counted in the last.
    Lost particles are gone. Each rank holds the grid for one step at a time.
    """
    comm, n = layout.comm, layout.n
    own, table = Layout.even(comm, n), layout.to_vertices(labels)
    sizes = comm.sum(np.array([count_labels(row, k) for row in table], np.int64))
    first, last = (sizes > 0).argmax(axis=0), len(sizes) - 1 - (sizes[::-1] > 0).argmax(axis=0)
    water, (released, kept), moves = np.zeros((own.size, k)), np.zeros((2, k)), []
    for t, here in enumerate(table[:-1]):
        ahead = np.concatenate(comm.allgather(table[t + 1])).astype(np.int64)
        with comm.together():
            W = snapshots._rows(t, own.start, own.stop)
            lost = snapshots._lost(t, own.start, own.stop)
        particles, inside = W.sum(axis=1) + lost, here >= 0
        sources = np.repeat(here, np.diff(W.indptr)).astype(np.int64)
        keys = np.append(sources * (k + 1) + ahead[W.indices] + 1, here * np.int64(k + 1))
        moves.append(tallied(comm, keys[keys >= 0], np.append(W.data, lost)[keys >= 0], k))
        new = np.flatnonzero(inside & (first[here] == t))
        water[new, here[new]] = particles[new]
        released += np.bincount(here[new], particles[new], k)
        water = comm.sum(W.T @ (water / np.maximum(particles, 1e-300)[:, None]))
        water, there = water[own.start : own.stop], table[t + 1]
        ending = np.flatnonzero((there >= 0) & (last[there] == t + 1))
        kept += np.bincount(there[ending], water[ending, there[ending]], k)
    released, kept = comm.sum(np.array([released, kept]))
    return sizes, moves, np.minimum(kept / np.maximum(released, 1e-300), 1)


def coherence_of(moves: Moves, k: int) -> list[float]:
    """The share of each set's particles that are still in it one step later."""
    source, target, count = np.concatenate(moves, axis=1)
    kept, total = (
        np.bincount(source.astype(int), w, k) for w in (count * (source == target), count)
    )
    return list((kept / np.maximum(total, 1e-300)).tolist())


def in_boxes(moves: Moves, sizes: np.ndarray) -> np.ndarray:
    """Transitions whose counts are the boxes that the fluid fills, and add up to the sizes."""
    k, steps = sizes.shape[1], [np.empty((4, 0), np.int64)]
    for t, (source, target, count) in enumerate(moves):
        source, target = source.astype(np.int64), target.astype(np.int64)
        boxes = count / np.bincount(source, count, k)[source] * sizes[t, source]
        source, target, boxes = (each[target >= 0] for each in (source, target, boxes))
        room = sizes[t + 1] / np.maximum(np.bincount(target, boxes, k), 1e-300)
        boxes = np.floor(boxes * np.minimum(room, 1)[target] + 1e-9)
        left = sizes[t] - np.bincount(source, boxes, k)
        came = sizes[t + 1] - np.bincount(target, boxes, k)
        sets, none = np.arange(k), np.full(k, -1)
        rows = np.c_[[source, target, boxes], [sets, none, left], [none, sets, came]]
        rows = rows[:, np.lexsort(rows[1::-1])].astype(np.int64)
        steps.append(np.vstack([np.full(rows.shape[1], t), rows])[:, rows[2] > 0])
    columns = np.concatenate(steps, axis=1)
    return np.asarray(np.rec.fromarrays(list(columns), dtype=TRANSITION)).view(TRANSITION)


def _families(
    flows: np.ndarray, starts: np.ndarray, sizes: np.ndarray
) -> tuple[dict[int, list[int]], list[int]]:
    """The sets that start mostly from the fluid of one other, by that parent; and the rest."""
    families: dict[int, list[int]] = {}
    orphans = []
    for each in np.flatnonzero(starts).tolist():
        parent = int(flows[:, each].argmax())
        if flows[parent, each] >= _PARENT_SHARE * sizes[each]:
            families.setdefault(parent, []).append(each)
        else:
            orphans.append(each)
    return families, orphans


def fluid_events(sizes: np.ndarray, transitions: np.ndarray) -> list[dict[str, Any]]:
    """Births, deaths, splits, merges and changes of size, from transitions of the fluid."""
    events, explained, k = [], np.zeros(sizes.shape, bool), sizes.shape[1]

    def add(t: int, kind: str, cluster: int, others: list[int], before: int, after: int) -> None:
        event = {"snapshot": t, "kind": kind, "cluster": cluster, "others": others}
        events.append({**event, "size_before": int(before), "size_after": int(after)})
        explained[t, [cluster, *others]] = True

    among = transitions[(transitions["source"] >= 0) & (transitions["target"] >= 0)]
    for t in range(1, len(sizes)):
        step, flows = among[among["snapshot"] == t - 1], np.zeros((k, k))
        flows[step["source"], step["target"]] = step["count"]
        before, after = sizes[t - 1], sizes[t]
        broken = flows.diagonal() <= _KEPT_SHARE * np.minimum(before, after)
        splits, born = _families(flows, broken & (after > 0), after)
        merges, dead = _families(flows.T, broken & (before > 0), before)
        for kind, families in (("split", splits), ("merge", merges)):
            for main, parts in families.items():
                if len(parts) + (not broken[main]) > 1:  # else it has only changed its label
                    add(t, kind, main, [p for p in parts if p != main], before[main], after[main])
        for each in set(born) - merges.keys():
            add(t, "birth", each, [], 0, after[each])
        for each in set(dead) - splits.keys():
            add(t, "death", each, [], before[each], 0)
        explained[t] |= broken & (after > 0)
    for t, cluster, earlier in list(_size_changes(sizes, sizes, explained.copy())):
        now = sizes[t, cluster]
        add(t, "growth" if now > earlier else "shrinkage", cluster, [], earlier, now)
    return sorted(events, key=lambda e: (e["snapshot"], _KINDS.index(e["kind"]), e["cluster"]))
