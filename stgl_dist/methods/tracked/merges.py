"""Merges of communities, whole or for an interval of time, reckoned from cells and links."""

import numpy as np

from stgl_dist.jit import inner_kernel, kernel, last_not_above
from stgl_dist.methods.tracked.cells import DRAWS, IN, KEPT, LOOPS, OUT, SIZE, Cells, cell_of
from stgl_dist.methods.tracked.contraction import Rows
from stgl_dist.methods.tracked.links import Links, find_links, merged
from stgl_dist.methods.tracked.model import (
    Fit,
    Model,
    Partition,
    Score,
    cell_saving,
    change_cost,
    draw_cost,
    draw_saving,
    kinship,
    life_cost,
    restart_cost,
    surplus,
)
from stgl_dist.parallel.threads import in_threads, row_shares


@inner_kernel
def _closest(
    rows: Rows,
    r: int,
    c: int,
    M: int,
    size: np.ndarray,
    sums: np.ndarray,
    seen: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill ``found`` with the communities that row r links to most for their size, or -1."""
    count = 0
    for e in range(rows.indptr[r], rows.indptr[r + 1]):
        d = rows.columns[e] // M
        if d != c and size[d] > 0 and rows.weights[e] > 0:
            seen[count] = d
            count += sums[d] == 0
            sums[d] += rows.weights[e]
    for d in seen[:count]:
        sums[d] *= sums[d] / size[d]
    for j in range(len(found)):
        best = -1
        for d in seen[:count]:
            if sums[d] > 0 and (best < 0 or (sums[d], best) > (sums[best], d)):
                best = d
        found[j] = best
        if best >= 0:
            sums[best] = 0
    for d in seen[:count]:
        sums[d] = 0


@inner_kernel
def _joint_saving(c: int, d: int, t: int, between: int, score: Score) -> float:
    """The nats saved on snapshot t's edges if c and d, with this weight between them, are one."""
    cells, fit = score.cells, score.fit
    n, one, other = cells.counts, cell_of(cells, c, t), cell_of(cells, d, t)
    if not (n[one, SIZE] and n[other, SIZE]):
        return 0.0
    kept, out = float(n[one, KEPT] + n[other, KEPT] + between), float(n[one, OUT] + n[other, OUT])
    into, loops = float(n[one, IN] + n[other, IN]), float(n[one, LOOPS] + n[other, LOOPS])
    saving = cell_saving(kept, out, into, loops, True, float(fit.totals[t]), fit)
    saving += fit.extra * surplus(saving, float(n[one, SIZE] + n[other, SIZE]), t, fit)
    return saving - score.savings[one] - score.savings[other]


@inner_kernel
def _label_saving(
    one: int, other: int, fewer: int, dead: int, t: int, cells: Cells, fit: Fit
) -> float:
    """The nats saved on snapshot t's labels if two cells' draws are pooled, less ``fewer``."""
    changes, draws, alive = float(cells.changes[t]), float(fit.draws[t]), float(fit.alive[t])
    saving = draw_cost(draws, alive) - draw_cost(draws - fewer, alive - dead)
    if fewer:
        saving += change_cost(changes, t, fit) - change_cost(changes - fewer, t, fit)
    saving += draw_saving(float(one + other - fewer))
    return saving - draw_saving(float(one)) - draw_saving(float(other))


@inner_kernel
def _life_saving(c: int, d: int, cells: Cells, fit: Fit) -> float:
    """The nats saved if two lives become one that spans them."""
    M, born, start = len(fit.totals), cells.born, cells.start
    end_c, end_d = born[c] + start[c + 1] - start[c], born[d] + start[d + 1] - start[d]
    one, other = born[c] * (M + 1) + end_c, born[d] * (M + 1) + end_d
    both, saving = min(born[c], born[d]) * (M + 1) + max(end_c, end_d), 0.0
    for life, gone, sign in (
        (one, 1, 1),
        (other, 1 + int(one == other), 1),
        (both, int(both == one) + int(both == other), -1),
    ):
        count = last_not_above(fit.lives, life) - last_not_above(fit.lives, life - 1)
        saving += sign * life_cost(count - gone, M)
    return saving


@inner_kernel
def merge_savings(
    c: int,
    d: int,
    between: np.ndarray,
    moved: np.ndarray,
    low: int,
    high: int,
    score: Score,
    by_snapshot: np.ndarray,
) -> float:
    """The nats saved if c and d are one. Outside ``low:high``, nothing changes."""
    cells, fit = score.cells, score.fit
    n, nowhere, total = cells.counts, len(cells.counts) - 1, _life_saving(c, d, cells, fit)
    for t in range(low, high):
        one, other = cell_of(cells, c, t), cell_of(cells, d, t)
        dead = (one != nowhere) + (other != nowhere) - 1
        saving = _joint_saving(c, d, t, between[t], score)
        if dead or moved[t]:
            saving += _label_saving(n[one, DRAWS], n[other, DRAWS], moved[t], dead, t, cells, fit)
        by_snapshot[t], size, draws = saving, 0.0, -float(moved[t])
        for row, born in ((one, cells.born[c]), (other, cells.born[d])):
            size, draws = size + n[row, SIZE], draws + n[row, DRAWS]
            if t > born:
                saving += restart_cost(float(n[row, SIZE]), float(n[row, DRAWS]), t, fit)
        if t > min(cells.born[c], cells.born[d]):
            saving -= restart_cost(size, draws, t, fit)
        total += saving
    return total


@inner_kernel
def _best_interval(
    c: int, d: int, by_snapshot: np.ndarray, staying: np.ndarray, cells: Cells, fit: Fit
) -> tuple[float, int, int]:
    """The interval for which c best joins d, net of the changes of label at its two ends."""
    born, n = cells.born, cells.counts
    low = max(born[c], born[d])
    high = min(
        born[c] + cells.start[c + 1] - cells.start[c], born[d] + cells.start[d + 1] - cells.start[d]
    )
    best, running, since = (0.0, 0, 0), -np.inf, low
    for t in range(low, high + 1):
        entering, leaving, stay = 0.0, 0.0, staying[cell_of(cells, c, t)]
        if stay and (t < high or running > best[0]):
            entering = _label_saving(n[cell_of(cells, d, t), DRAWS], 0, -stay, 0, t, cells, fit)
            leaving = _label_saving(n[cell_of(cells, c, t), DRAWS], 0, -stay, 0, t, cells, fit)
        if running + leaving > best[0]:
            best = running + leaving, since, t
        if t < high:
            if entering > running:
                running, since = entering, t
            running += by_snapshot[t]
    return best


@kernel
def _best_merges(
    links: tuple[Rows, Rows],
    low: int,
    high: int,
    offset: int,
    score: Score,
    size: np.ndarray,
    staying: np.ndarray,
    strangers: np.ndarray,
    asking: np.ndarray,
    both_ways: int,
    most: int,
) -> np.ndarray:
    """For each row: its best whole merge (saving, d), and for an interval (saving, d, t0, t1)."""
    cells, fit = score.cells, score.fit
    M, k = len(fit.totals), len(size)
    found = np.zeros((high - low, 6))
    found[:, 0], found[:, 1] = -np.inf, -1
    sums, seen, near = np.zeros(k), np.empty(k + 1, np.int64), np.full(2 * most + 1, -1)
    place, shared, by_snapshot = np.full(k, -1), np.zeros((len(near), 2, M), np.int64), np.zeros(M)
    spans = np.empty((len(near), 2), np.int64)
    for r in range(low, high):
        c = offset + r
        if size[c] <= 0 or not asking[c]:
            continue
        for side in range(2):
            _closest(links[side], r, c, M, size, sums, seen, near[side * most : (side + 1) * most])
        near[-1] = strangers[c]
        born, end = cells.born[c], cells.born[c] + cells.start[c + 1] - cells.start[c]
        for j, d in enumerate(near):
            if d >= 0 and place[d] < 0:
                place[d] = j
                spans[j, 0] = min(born, cells.born[d] + cells.start[d + 1] - cells.start[d])
                spans[j, 1] = max(end, cells.born[d] + 1)
        for side in range(2):
            indptr, columns, weights = links[side]
            for e in range(indptr[r], indptr[r + 1]):
                d = columns[e] // M
                if place[d] >= 0:
                    j, t = place[d], columns[e] - d * M
                    shared[j, side, t] += weights[e] * (1 if side else both_ways)
                    spans[j, 0], spans[j, 1] = min(spans[j, 0], t), max(spans[j, 1], t + 1)
        for j, d in enumerate(near):
            if d >= 0 and place[d] == j:
                t0, t1, row = spans[j, 0], spans[j, 1], found[r - low]
                saving = merge_savings(c, d, shared[j, 0], shared[j, 1], t0, t1, score, by_snapshot)
                saving -= kinship(c, d, shared[j, 0], score, by_snapshot)
                if saving > row[0]:
                    row[0], row[1] = saving, d
                if len(staying):
                    saving, since, until = _best_interval(c, d, by_snapshot, staying, cells, fit)
                    if saving > row[2]:
                        row[2], row[3], row[4], row[5] = saving, d, since, until
                shared[j, :, t0:t1], place[d] = 0, -1
    return found


def best_merges(
    model: Model,
    score: Score,
    links: Links,
    asking: np.ndarray,
    staying: np.ndarray | None = None,
    forced: bool = False,
) -> np.ndarray:
    """The rows of :func:`_best_merges` for the ``asking`` communities. Collective.

    With ``staying`` they include intervals. If ``forced``, the next in size is weighed too, since
    a community may have no links.
    """
    cells, layout = score.cells, links.communities
    size = cells.by_community(SIZE) * (cells.partner == np.arange(layout.n))
    staying = size[:0] if staying is None else staying
    strangers, order = (
        np.full(layout.n, -1),
        np.argsort(size, kind="stable")[np.count_nonzero(size == 0) :],
    )
    if forced:
        strangers[order[:-1]] = order[1:]
    both_ways, most = (
        1 if model.record.edges.directed else 2,
        max(model.parameters.candidates // 2, 1),
    )
    arguments = layout.start, score, size, staying, strangers, asking, both_ways, most
    work = links.edges.indptr + 50 * (
        cells.start[layout.start : layout.stop + 1] - cells.start[layout.start]
    )
    found = in_threads(
        lambda s: _best_merges(links[1:], s.start, s.stop, *arguments), row_shares(work)
    )
    return np.concatenate(layout.team.allgather(np.concatenate(found)))


@kernel
def matched(
    order: np.ndarray, targets: np.ndarray, size: np.ndarray, most: int, greedy: bool
) -> np.ndarray:
    """Each community's heir, by merges taken in this order until ``most`` are.

    Their savings were reckoned singly, so unless ``greedy`` an heir takes in at most its own size.
    """
    heir, taken, count = np.arange(len(size)), np.zeros(len(size), np.int64), 0
    for c in order:
        d = int(targets[c])
        small, large = (c, d) if (size[c], d) < (size[d], c) else (d, c)
        free = heir[small] == small and heir[large] == large and not taken[small]
        if free and count < most and (greedy or taken[large] + size[small] <= size[large]):
            heir[small] = large
            taken[large] += size[small]
            count += 1
    return heir


@kernel
def _staying(
    cells: Cells, labels: np.ndarray, snapshot: np.ndarray, returning: np.ndarray
) -> np.ndarray:
    steps = np.zeros(len(cells.counts) + 1, np.int64)
    for a in range(len(snapshot)):
        if returning[a] and labels[a - 1] == labels[a]:
            row = cell_of(cells, labels[a], snapshot[a])
            steps[row + 1 - (snapshot[a] - snapshot[a - 1])] += 1
            steps[row + 1] -= 1
    return steps[:-1]


def staying(model: Model, partition: Partition) -> np.ndarray:
    """For each cell, the members that it keeps from before, present or not. Collective."""
    record = model.record
    mine = _staying(partition.cells, partition.labels, record.snapshot, record.returning)
    return np.cumsum(record.team.sum(mine))


def heads(names: np.ndarray) -> np.ndarray:
    """For each community, the first that has the same new name."""
    return np.unique(names, return_index=True)[1].astype(np.int32)[names]


def merge(model: Model, partition: Partition, wanted: np.ndarray | None = None) -> Partition:
    """Merge for as long as it pays, starting from the ``wanted`` communities. Collective."""
    wanted = partition.plain if wanted is None else wanted
    while partition.k > 1 and wanted.any():
        score, links, before = partition.score, find_links(model, partition, wanted), partition
        best = best_merges(model, score, links, wanted, staying(model, partition))
        names, intervals, most = np.arange(partition.k), best[:, 2:], partition.k
        while (good := np.flatnonzero(best[:, 0] > 0)).size and most:
            order = good[np.argsort(-best[good, 0], kind="stable")]
            sizes = score.cells.by_community(SIZE)
            trial = merged(model, score, links, matched(order, best[:, 1], sizes, most, False))
            if trial[0].length < score.length:
                score, links, names = trial[0], trial[1], trial[2][names]
                most = len(score.cells.born)
                best = best_merges(
                    model, score, links, np.bincount(trial[2][good], minlength=most) > 0
                )
            else:  # merges that each pay may not pay together
                most = (len(sizes) - len(trial[0].cells.born)) // 2
        if score is partition.score:
            partition = _join_intervals(model, partition, intervals)
        else:
            partition = model.relabelled(partition, heads(names)[partition.own])
        if before.length - partition.length <= (
            model.negligible(before) if score is before.score else 0
        ):
            break
        # Those that would join for an interval get their turn once no whole merge is left.
        wanted = partition.holding((intervals[:, 0] > 0)[before.own], model.record.team)
    return partition


def _join_intervals(model: Model, partition: Partition, best: np.ndarray) -> Partition:
    cells = partition.cells
    good, busy, joins = np.flatnonzero(best[:, 0] > 0), np.zeros(len(cells.counts), bool), []
    for c in good[np.argsort(-best[good, 0], kind="stable")].tolist():
        d, since, until = map(int, best[c, 1:])
        spans = [np.arange(since, until) + cells.start[each] - cells.born[each] for each in (c, d)]
        if not busy[np.concatenate(spans)].any():
            busy[np.concatenate(spans)] = True
            joins.append((spans[0], d))
    while joins:
        names = np.repeat(np.arange(partition.k, dtype=np.int32), np.diff(cells.start))
        for rows, d in joins:
            names[rows] = d
        trial = model.relabelled(partition, names[model.cell_rows(partition)])
        if trial.length < partition.length:
            return trial
        joins = joins[: len(joins) // 2]
    return partition
