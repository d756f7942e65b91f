"""What happens to communities: births, deaths, splits, merges, growth and shrinkage.

A vertex that is absent for a while has not left its community, so members are followed from the
snapshot in which they were last seen. A merge is a split, and a death a birth, in reversed time.

Each rank judges the communities that it owns in the ``Census``, so tables have a column for each of
those. Only the events, and the few cells that they need, go to all ranks.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from stgl_dist.labels.census import Census
from stgl_dist.labels.paths import LabelledPaths

Event = dict[str, Any]

_KINDS = ("split", "merge", "birth", "death", "growth", "shrinkage")
GRADUAL = ("growth", "shrinkage")
_PARENT_SHARE = 2 / 3  # of a new community's known members, for it to have split off
_KEPT_SHARE = 0.25  # a label that keeps fewer of its members names another community
_SIZE_CHANGE = 0.2
_FEWEST = 3
_RARE = 0.05  # the probability below which an absence is not put down to luck


def find_events(census: Census) -> list[Event]:
    """The events in time order, each dated by the first snapshot that shows it. Collective."""
    if census.k == 0:
        return []
    stray = _stragglers(census.sizes) | _stragglers(census.sizes[::-1])[::-1]
    if census.comm.max(bool(stray.any())):
        paths = census.paths
        census = Census(
            paths.only(~census.is_marked(stray, paths.snapshot, paths.labels)), census.k
        )
    sizes, owned = census.sizes, census.owned
    starts, ends = _breaks(census)
    # A community that a member comes back to has only been away.
    kept = _kept_members(census) > 0
    starts[1:] &= (sizes[:-1] > 0) | ~kept[1:]
    ends[:-1] &= (sizes[1:] > 0) | ~kept[1:]
    absence = _longest_absences(census.paths)
    excused = _excused(census.paths, absence)
    events = _turning_points(census, starts, ends, excused)

    explained = starts.copy()
    for event in events:
        for c in (event["cluster"], *event["others"]):
            if owned.start <= c < owned.stop:
                explained[event["snapshot"], c - owned.start] = True
    gradual = []
    for t, column, before in _size_changes(sizes, _rosters(census, absence, excused), explained):
        kind = "growth" if sizes[t, column] > before else "shrinkage"
        gradual.append(_event(t, kind, owned.start + column, [], before, sizes[t, column]))
    events += chain(*census.comm.allgather(gradual))
    return sorted(events, key=lambda e: (e["snapshot"], _KINDS.index(e["kind"]), e["cluster"]))


def _event(t: int, kind: str, cluster: int, others: list[int], before: int, after: int) -> Event:
    event = {"snapshot": t, "kind": kind, "cluster": cluster, "others": others}
    return {**event, "size_before": int(before), "size_after": int(after)}


def _turning_points(
    census: Census, starts: np.ndarray, ends: np.ndarray, excused: int
) -> list[Event]:
    """The splits, merges, births and deaths, from the cells in which labels start and end."""
    paths, sizes, M = census.paths, census.sizes, census.paths.n_snapshots
    new, gone = _time_away(census)
    last_seen = np.where(paths.returning, np.roll(paths.labels, 1), -1)
    splits = _origins(census, paths.snapshot, last_seen, starts, sizes, new, excused)
    next_seen = np.roll(np.where(paths.returning, paths.labels, -1), -1)
    tables = ends[::-1], sizes[::-1], gone[::-1]
    merges = _origins(census, M - 1 - paths.snapshot, next_seen, *tables, excused)
    # A community that ends by splitting has not died, nor is one that a merge makes born.
    parents = {(each.snapshot, each.parent) for each in splits}
    heirs = {(M - each.snapshot, each.parent) for each in merges}
    events = []
    for t, parent, parts, before, after in splits:
        if parent >= 0:
            others = [part for part in parts if part != parent]
            events.append(_event(t, "split", parent, others, before, after))
        elif (t, parts[0]) not in heirs:
            events.append(_event(t, "birth", parts[0], [], 0, after))
    for back, heir, parts, after, before in merges:
        if heir >= 0:
            others = [part for part in parts if part != heir]
            events.append(_event(M - back, "merge", heir, others, before, after))
        elif (M - back, parts[0]) not in parents:
            events.append(_event(M - back, "death", parts[0], [], before, 0))
    return events


def _stragglers(sizes: np.ndarray) -> np.ndarray:
    """The cells of the one or two who keep a label when all the rest have gone at once."""
    most = np.maximum.accumulate(sizes[::-1])[::-1]
    drops = np.zeros(sizes.shape, bool)
    drops[1:] = (most[1:] < _FEWEST) & (most[1:] < _RARE * sizes[:-1])
    return np.logical_or.accumulate(drops) & (sizes > 0)


def _breaks(census: Census) -> tuple[np.ndarray, np.ndarray]:
    """Where a label does not continue from the snapshot before, and to the one after."""
    sizes, stayed = census.sizes, census.stayed
    left, came = census.left + stayed, census.came + stayed
    # Members who vanish, while those of other communities go on, have not stayed either.
    present = np.maximum(census.row_sums(sizes), 1)[:, None]
    going_on = census.row_sums(left)[:, None]
    vanished = np.maximum(left, sizes[:-1] * going_on / present[:-1])
    left = np.where((1 - _KEPT_SHARE) * came - stayed >= _FEWEST, vanished, left)
    fewest = np.minimum(left, came)
    broken = ((fewest >= _FEWEST) & (stayed < _KEPT_SHARE * fewest)) | (sizes[:-1] * sizes[1:] == 0)
    starts, ends = np.zeros((2, *sizes.shape), bool)
    starts[1:], ends[:-1] = broken & (sizes[1:] > 0), broken & (sizes[:-1] > 0)
    return starts, ends


def _kept_members(census: Census) -> np.ndarray:
    """For each step into a snapshot, the members who are absent across it and come back."""
    paths = census.paths
    t, labels = paths.snapshot, paths.labels
    at = 1 + np.flatnonzero(paths.returning[1:] & (labels[1:] == labels[:-1]) & (np.diff(t) > 1))
    leave, back = (census.count(t[each], labels[at]) for each in (at - 1, at))
    return np.cumsum(leave - back, axis=0) - (leave - back)


def _longest_absences(paths: LabelledPaths) -> np.ndarray:
    """For each local vertex that is ever active, the longest it is away from a community."""
    heads, same = paths.first[:-1][np.diff(paths.first) > 0], paths.returning.copy()
    same[1:] &= paths.labels[1:] == paths.labels[:-1]
    gaps = (np.diff(paths.snapshot, prepend=0) - 1) * same
    return np.maximum.reduceat(gaps, heads) if len(heads) else heads


def _excused(paths: LabelledPaths, absence: np.ndarray) -> int:
    """How long a whole community may be away: twice what all but a few regulars ever are."""
    count = np.diff(paths.first)
    heads, count = paths.first[:-1][count > 0], count[count > 0]
    regular = 2 * count > paths.snapshot[heads + count - 1] - paths.snapshot[heads]
    lengths = paths.comm.sum(np.bincount(absence[regular], minlength=paths.n_snapshots))
    return 2 * int(np.sum(np.cumsum(lengths) < (1 - _RARE) * lengths.sum()))


def _time_away(census: Census) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, how long its community was and will be away; 0 if luck explains it."""
    sizes, present = census.sizes, census.row_sums(census.sizes)
    M, k = sizes.shape
    activity, clock = np.cumsum(np.append(0, present)), np.cumsum(np.append(0, present > 0))
    c, t = np.nonzero(sizes.T)
    first, last = np.diff(c, prepend=-1) > 0, np.diff(c, append=k) > 0
    share = np.zeros(k)
    share[c[first]] = sizes.sum(axis=0)[c[first]] / (activity[t[last] + 1] - activity[t[first]])
    since, until = np.where(first, 0, np.roll(t, 1) + 1), np.where(last, M, np.roll(t, -1))
    # Members appear in twos, at the least, and every community has two ends that could mislead.
    surprising = 2 * np.log(2 * census.k / _RARE)
    before = (share[c] * (activity[t] - activity[since]) > surprising) * (clock[t] - clock[since])
    after = (share[c] * (activity[until] - activity[t + 1]) > surprising) * (
        clock[until] - clock[t + 1]
    )
    new, gone = np.zeros((2, M, k), np.int64)
    new[t, c], gone[t, c] = before, after
    return new, gone


class _Origin(NamedTuple):
    """A split, or with the parent -1 a birth. The sizes are the parent's, or else the newborn's."""

    snapshot: int
    parent: int
    parts: list[int]
    size_before: int
    size_after: int


def _sources(
    census: Census,
    when: np.ndarray,
    earlier: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    away: np.ndarray,
    excused: int,
) -> Iterator[tuple[int, int, int]]:
    """(snapshot, parent or -1, label) for each owned label that starts with a split or a birth.

    Each pair is in snapshot ``when``, and its vertex last had the label ``earlier``, or -1.
    """
    M, k, labels, present = len(sizes), census.k, census.paths.labels, census.row_sums(sizes)
    at = np.flatnonzero(census.is_marked(starts, when, labels) & (earlier >= 0))
    clusters, keys, flow = census.tally(labels[at], when[at] * np.int64(k) + earlier[at], M * k)
    cells = clusters * M + keys // k
    seen_before = census.comm.sum(np.bincount(when[earlier >= 0], minlength=M))
    seen_before = seen_before / np.maximum(present, 1)
    # The record begins with its first edge.
    times, columns = np.nonzero(starts & (np.cumsum(present) > present)[:, None])
    spans = np.searchsorted(cells, ((census.owned.start + columns) * M + times)[:, None] + [0, 1])
    for t, column, (low, high) in zip(
        times.tolist(), columns.tolist(), spans.tolist(), strict=True
    ):
        cluster = census.owned.start + column
        sources, counts = keys[low:high] % k, flow[low:high]
        known = counts.sum()
        # Among vertices seen so far, as many would be known as are in other communities.
        recruited = not known or known < 0.5 * sizes[t, column] * seen_before[t]
        # One or two who move are no event, unless the community's absence was no accident.
        moved = not recruited and (known >= _FEWEST or away[t, column])
        if moved and counts.max() >= _PARENT_SHARE * known:
            yield t, int(sources[counts.argmax()]), cluster
        elif (recruited or 2 * counts[sources == cluster].sum() <= known) and (
            moved or away[t, column] > excused or sizes[t - 1, column]
        ):
            yield t, -1, cluster


def _origins(
    census: Census,
    when: np.ndarray,
    earlier: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    away: np.ndarray,
    excused: int,
) -> list[_Origin]:
    """All ranks' :func:`_sources`, with the parts of each parent together."""
    mine = list(_sources(census, when, earlier, starts, sizes, away, excused))
    families = defaultdict(list)
    for t, parent, cluster in chain(*census.comm.allgather(mine)):
        families[t, parent, parent if parent >= 0 else cluster].append(cluster)
    times, _, main = np.array(list(families), np.int64).reshape(-1, 3).T
    latest = np.maximum.accumulate(np.arange(len(sizes))[:, None] * (sizes > 0))
    before = census.look_up(np.take_along_axis(sizes, latest, 0), times - 1, main)
    after, restarts = (census.look_up(table, times, main) for table in (sizes, starts))
    found = []
    for at, ((t, parent, _), parts) in enumerate(families.items()):
        if parent >= 0 and after[at] and not restarts[at]:
            parts.append(parent)
        if parent < 0 or len(parts) > 1:
            found.append(_Origin(t, parent, sorted(parts), before[at], after[at]))
    return found


def _rosters(census: Census, absence: np.ndarray, excused: int) -> np.ndarray:
    """Sizes that also count absent members, at the ends of the record too if that is usual."""
    paths = census.paths
    M, t, labels = paths.n_snapshots, paths.snapshot, paths.labels
    seen = np.flatnonzero(np.diff(paths.first))
    heads, tails = paths.first[seen], paths.first[seen + 1] - 1
    lengths = census.count(np.tile(absence, 2), labels[np.append(heads, tails)])
    usual = (np.cumsum(lengths, axis=0) < (1 - _RARE) * lengths.sum(axis=0)).sum(axis=0)
    usual = np.maximum(np.concatenate(census.comm.allgather(usual)), excused)
    at = 1 + np.flatnonzero(paths.returning[1:] & (labels[1:] != labels[:-1]))
    late = t[heads] * (t[heads] > usual[labels[heads]])
    early = tails[M - 1 - t[tails] > usual[labels[tails]]]
    joins = census.count(np.append(late, t[at]), labels[np.append(heads, at)])
    leaves = census.count(np.append(t[early] + 1, t[at]), labels[np.append(early, at - 1)])
    return np.cumsum(joins - leaves, axis=0)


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


def describe(event: Event, since: str | None = None) -> str:
    """One line for people, without the time. ``since`` is when a change of size began."""
    name, others = f"community {event['cluster']}", " and ".join(map(str, event["others"]))
    before, after = event["size_before"], event["size_after"]
    was, now = (f"{size:,} member{'s' * (size != 1)}" for size in (before, after))
    change = f"from {before:,} to {now}"
    gradual = f"{change} {f'since {since}' if since else 'since its last event, or its start'}"
    split = f"gives rise to {others}, and goes {change}" if after else f"ends in {others}"
    merge = f"takes in {others}, and goes {change}" if before else f"is made of {others}"
    if shares := " and ".join(f"{share:.0%}" for share in event.get("shares", ())):
        split, merge = (
            f"{text}; the whole has {shares} of the parts' water" for text in (split, merge)
        )
    return {
        "birth": f"{name} is born with {now}",
        "death": f"{name} dies; it had {was}",
        "split": f"{name} splits: it {split}",
        "merge": f"{name} merges: it {merge}",
        "growth": f"{name} has grown {gradual}",
        "shrinkage": f"{name} has shrunk {gradual}",
    }[event["kind"]]
