"""What happens to communities: births, deaths, splits, merges, growth and shrinkage.

A vertex that is absent for a while has not left its community, so members are followed from the
snapshot in which they were last seen. A merge is a split, and a death a birth, in reversed time.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.team import Team

Event = dict[str, Any]

_KINDS = ("split", "merge", "birth", "death", "growth", "shrinkage")
_PARENT_SHARE = 2 / 3  # of a new community's known members, for it to have split off
_KEPT_SHARE = 0.25  # a label that keeps fewer of its members names another community
_SIZE_CHANGE = 0.2


def find_events(
    layout: Layout,
    labels: np.ndarray,
    active: np.ndarray,
    sizes: np.ndarray,
    transitions: np.ndarray,
) -> list[Event]:
    """The events in time order, each dated by the first snapshot that shows it. Collective.

    Parameters
    ----------
    labels, active : ndarray
        For each local row of ``layout``.
    sizes : ndarray of shape (M, k)
        Active members of each community.
    transitions : structured ndarray
        Vertices that go from ``source`` in ``snapshot`` to ``target`` in the next.
    """
    (M, k), team = sizes.shape, layout.team
    if k == 0:
        return []
    seen = layout.to_vertices(np.where(active, labels, -1).astype(np.int32))
    starts, ends = _breaks(sizes, transitions)
    events: list[Event] = []

    def add(t: int, kind: str, cluster: int, others: list[int], before: int, after: int) -> None:
        event = {"snapshot": t, "kind": kind, "cluster": cluster, "others": others}
        events.append({**event, "size_before": int(before), "size_after": int(after)})

    splits = list(_origins(team, seen, starts, sizes))
    merges = [
        (M - t, heir, parts)
        for t, heir, parts in _origins(team, seen[::-1], ends[::-1], sizes[::-1])
    ]
    # A community that ends by splitting has not died, nor is one that a merge makes born.
    parents, heirs = ({(t, main) for t, main, _ in found} for found in (splits, merges))
    for t, parent, parts in splits:
        if parent >= 0:
            before = _latest(sizes[:t, parent])
            add(t, "split", parent, [p for p in parts if p != parent], before, sizes[t, parent])
        elif (t, parts[0]) not in heirs:
            add(t, "birth", parts[0], [], 0, sizes[t, parts[0]])
    for t, heir, parts in merges:
        if heir >= 0:
            after = _latest(sizes[t:, heir][::-1])
            add(t, "merge", heir, [p for p in parts if p != heir], sizes[t - 1, heir], after)
        elif (t, parts[0]) not in parents:
            add(t, "death", parts[0], [], sizes[t - 1, parts[0]], 0)
    explained = starts.copy()
    for event in events:
        explained[event["snapshot"], [event["cluster"], *event["others"]]] = True
    for t, cluster, before in _size_changes(sizes, _rosters(team, seen, k), explained):
        after = sizes[t, cluster]
        add(t, "growth" if after > before else "shrinkage", cluster, [], before, after)
    return sorted(events, key=lambda e: (e["snapshot"], _KINDS.index(e["kind"]), e["cluster"]))


def _latest(sizes: np.ndarray) -> int:
    return int(sizes[sizes > 0][-1])


def _breaks(sizes: np.ndarray, transitions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a label does not continue from the snapshot before, and to the one after."""
    moves = transitions[(transitions["source"] >= 0) & (transitions["target"] >= 0)]
    t, source, target, count = (moves[name] for name in ("snapshot", "source", "target", "count"))
    left, came, stayed = np.zeros((3, len(sizes) - 1, sizes.shape[1]))
    np.add.at(left, (t, source), count)
    np.add.at(came, (t, target), count)
    np.add.at(stayed, (t, source), count * (source == target))
    fewest = np.minimum(left, came)
    broken = ((fewest >= 3) & (stayed < _KEPT_SHARE * fewest)) | (sizes[:-1] * sizes[1:] == 0)
    starts, ends = np.zeros((2, *sizes.shape), bool)
    starts[1:], ends[:-1] = broken & (sizes[1:] > 0), broken & (sizes[:-1] > 0)
    return starts, ends


def _origins(
    team: Team, seen: np.ndarray, starts: np.ndarray, sizes: np.ndarray
) -> Iterator[tuple[int, int, list[int]]]:
    """(snapshot, parent, parts) for each split, and (snapshot, -1, [cluster]) for each birth."""
    k, last = sizes.shape[1], seen[0].copy()
    for t in range(1, len(seen)):
        here = seen[t] >= 0
        if starts[t].any() and sizes[:t].any():  # the record begins with its first edge
            pairs = seen[t][here].astype(np.int64) * (k + 1) + last[here] + 1
            flow = team.sum(np.bincount(pairs, minlength=k * (k + 1))).reshape(k, k + 1)[:, 1:]
            families, source, most = defaultdict(list), flow.argmax(axis=1), flow.max(axis=1)
            for cluster in np.flatnonzero(sizes[t]).tolist():
                known = flow[cluster].sum()
                # Among vertices seen so far, as many would be known as are in other communities.
                recruited = known < 0.5 * sizes[t, cluster] * flow.sum() / sizes[t].sum()
                if known and not recruited and most[cluster] >= _PARENT_SHARE * known:
                    families[int(source[cluster])].append(cluster)
                elif starts[t, cluster] and 2 * flow[cluster, cluster] <= known:
                    yield t, -1, [cluster]
                elif not starts[t, cluster] and source[cluster] == cluster:
                    families[cluster].append(cluster)
            for parent, parts in families.items():
                parts = [part for part in parts if part == parent or starts[t, part]]
                if len(parts) > 1:
                    yield t, parent, parts
        last[here] = seen[t][here]


def _rosters(team: Team, seen: np.ndarray, k: int) -> np.ndarray:
    """Sizes that also count absent members who will be seen again."""
    final = len(seen) - 1 - (seen[::-1] >= 0).argmax(axis=0)
    last, rosters = seen[0], np.zeros((len(seen), k), np.int64)
    for t, labels in enumerate(seen):
        last = np.where(labels >= 0, labels, last)
        rosters[t] = np.bincount(last[(last >= 0) & (t <= final)], minlength=k)
    return team.sum(rosters)


def _size_changes(
    sizes: np.ndarray, rosters: np.ndarray, explained: np.ndarray
) -> Iterator[tuple[int, int, int]]:
    """(snapshot, cluster, earlier size) whenever change has added up since the last event."""
    counts = np.stack([sizes, rosters], axis=1)
    reference = counts[0].copy()
    for t in range(1, len(sizes)):
        change = counts[t] - reference
        large = abs(change) >= np.maximum(_SIZE_CHANGE * reference, 2 * np.sqrt(reference))
        changed = large.all(axis=0) & (change.prod(axis=0) > 0) & (sizes[t] > 0)
        restart = explained[t] & ((sizes[t - 1] > 0) | (reference[0] == 0) | large[1])
        for cluster in np.flatnonzero(changed & ~restart).tolist():
            yield t, cluster, reference[0, cluster]
        reference[:, changed | restart] = counts[t][:, changed | restart]


def describe(event: Event) -> str:
    """One line for people, without the time."""
    name, others = f"community {event['cluster']}", " and ".join(map(str, event["others"]))
    before, after = event["size_before"], event["size_after"]
    was, now = (f"{size:,} member{'s' * (size != 1)}" for size in (before, after))
    change = f"from {before:,} to {now}"
    split = f"gives rise to {others}, and goes {change}" if after else f"ends in {others}"
    merge = f"takes in {others}, and goes {change}" if before else f"is made of {others}"
    return {
        "birth": f"{name} is born with {now}",
        "death": f"{name} dies; it had {was}",
        "split": f"{name} splits: it {split}",
        "merge": f"{name} merges: it {merge}",
        "growth": f"{name} grows {change}",
        "shrinkage": f"{name} shrinks {change}",
    }[event["kind"]]
