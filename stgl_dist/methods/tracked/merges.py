"""Merges of communities, whole or for an interval of time, reckoned from cells and links."""

import numpy as np

from stgl_dist.core.jit import inner_kernel, kernel, last_not_above
from stgl_dist.methods.tracked.cells import (
    DRAWS,
    IN,
    KEPT,
    LOOPS,
    OUT,
    SIZE,
    Cells,
    cell_of,
    end_of,
    shared_life,
)
from stgl_dist.methods.tracked.contraction import Rows
from stgl_dist.methods.tracked.lineage import descendants, staying
from stgl_dist.methods.tracked.links import Links, find_links, merged, renamed, time_bits
from stgl_dist.methods.tracked.model import Model, Partition
from stgl_dist.methods.tracked.record import look_up
from stgl_dist.methods.tracked.special import log_factorial, log_rising
from stgl_dist.methods.tracked.terms import (
    Fit,
    Score,
    cell_log_ratio,
    change_gain,
    draw_cost,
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
    bits: int,
    size: np.ndarray,
    sums: np.ndarray,
    seen: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill ``found`` with the communities that row r links to most for their size, or -1."""
    count = 0
    for e in range(rows.indptr[r], rows.indptr[r + 1]):
        other = np.uint64(rows.columns[e] >> bits)
        seen[count] = other
        count += (sums[other] == 0) & (rows.weights[e] > 0)
        sums[other] += rows.weights[e]
    for d in seen[:count]:
        sums[d] *= sums[d] / size[d] if size[d] > 0 else 0.0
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
def _joint_gain(c: int, d: int, t: int, between: int, score: Score) -> float:
    """The nats saved on snapshot t's edges if c and d, with this weight between them, are one."""
    cells, fit = score.cells, score.fit
    n, one, other = cells.counts, cell_of(cells, c, t), cell_of(cells, d, t)
    if not (n[one, SIZE] and n[other, SIZE]):
        return 0.0
    kept, out = float(n[one, KEPT] + n[other, KEPT] + between), float(n[one, OUT] + n[other, OUT])
    into, loops = float(n[one, IN] + n[other, IN]), float(n[one, LOOPS] + n[other, LOOPS])
    gain = cell_log_ratio(kept, out, into, loops, 1.0, float(fit.totals[t]), fit)
    gain += fit.extra * surplus(gain, float(n[one, SIZE] + n[other, SIZE]), t, fit)
    return gain - score.log_ratios[one] - score.log_ratios[other]


@inner_kernel
def _label_gain(
    one: int, other: int, fewer: int, dead: int, t: int, cells: Cells, fit: Fit
) -> float:
    """The nats saved on snapshot t's labels if two cells' draws are pooled, less ``fewer``."""
    changes, draws, alive = float(cells.changes[t]), float(fit.draws[t]), float(fit.alive[t])
    if min(alive, alive - dead) > 0:  # the same as the other case, with far fewer logarithms
        gain = log_rising(alive, -float(dead)) - log_rising(draws + alive, -float(fewer + dead))
    else:
        gain = draw_cost(draws, alive) - draw_cost(draws - fewer, alive - dead)
    if fewer:
        gain += change_gain(changes, float(fewer), t, fit)
    return gain + log_factorial(one + other - fewer) - log_factorial(one) - log_factorial(other)


@inner_kernel
def _life_gain(c: int, d: int, cells: Cells, fit: Fit) -> float:
    """The nats saved if two lives become one that spans them."""
    M, born, end_c, end_d = len(fit.totals), cells.born, end_of(cells, c), end_of(cells, d)
    one, other = born[c] * (M + 1) + end_c, born[d] * (M + 1) + end_d
    both, gain = min(born[c], born[d]) * (M + 1) + max(end_c, end_d), 0.0
    for life, gone, sign in (
        (one, 1, 1),
        (other, 1 + int(one == other), 1),
        (both, int(both == one) + int(both == other), -1),
    ):
        count = last_not_above(fit.lives, life) - last_not_above(fit.lives, life - 1)
        gain += sign * life_cost(count - gone, M)
    return gain


@inner_kernel
def merge_gain(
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
    n, nowhere, total = cells.counts, len(cells.counts) - 1, _life_gain(c, d, cells, fit)
    for t in range(low, high):
        one, other = cell_of(cells, c, t), cell_of(cells, d, t)
        dead = (one != nowhere) + (other != nowhere) - 1
        gain = _joint_gain(c, d, t, between[t], score)
        if dead or moved[t]:
            gain += _label_gain(n[one, DRAWS], n[other, DRAWS], moved[t], dead, t, cells, fit)
        by_snapshot[t], size, draws = gain, 0.0, -float(moved[t])
        for row, born in ((one, cells.born[c]), (other, cells.born[d])):
            size, draws = size + n[row, SIZE], draws + n[row, DRAWS]
            if t > born:
                gain += restart_cost(float(n[row, SIZE]), float(n[row, DRAWS]), t, fit)
        if t > min(cells.born[c], cells.born[d]):
            gain -= restart_cost(size, draws, t, fit)
        total += gain
    return total


@inner_kernel
def _best_interval(
    c: int, d: int, by_snapshot: np.ndarray, staying: np.ndarray, cells: Cells, fit: Fit
) -> tuple[float, int, int]:
    """The interval for which c best joins d, net of the changes of label at its two ends."""
    n, (low, high), most = cells.counts, shared_life(cells, c, d), 0.0
    for t in range(low, high):
        most = max(most, by_snapshot[t])
    best, running, since = (0.0, 0, 0), -np.inf, low
    if most == 0:
        return best
    for t in range(low, high + 1):
        entering, leaving, stay = 0.0, 0.0, staying[cell_of(cells, c, t)]
        if stay and (t < high or running > best[0]):
            entering = _label_gain(n[cell_of(cells, d, t), DRAWS], 0, -stay, 0, t, cells, fit)
            leaving = _label_gain(n[cell_of(cells, c, t), DRAWS], 0, -stay, 0, t, cells, fit)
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
    """For each row: its best whole merge (gain, d), and for an interval (gain, d, t0, t1)."""
    cells, fit = score.cells, score.fit
    M, k, bits = len(fit.totals), len(size), time_bits(len(fit.totals))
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
            _closest(links[side], r, bits, size, sums, seen, near[side * most : (side + 1) * most])
        near[-1] = strangers[c]
        born, end = cells.born[c], end_of(cells, c)
        for j, d in enumerate(near):
            if d >= 0 and place[d] < 0:
                place[d] = j
                spans[j, 0] = min(born, end_of(cells, d))
                spans[j, 1] = max(end, cells.born[d] + 1)
        for side in range(2):
            indptr, columns, weights = links[side]
            for e in range(indptr[r], indptr[r + 1]):
                d = columns[e] >> bits
                if place[d] >= 0:
                    j, t = place[d], columns[e] - (d << bits)
                    shared[j, side, t] += weights[e] * (1 if side else both_ways)
                    spans[j, 0], spans[j, 1] = min(spans[j, 0], t), max(spans[j, 1], t + 1)
        for j, d in enumerate(near):
            if d >= 0 and place[d] == j:
                t0, t1, row = spans[j, 0], spans[j, 1], found[r - low]
                gain = merge_gain(c, d, shared[j, 0], shared[j, 1], t0, t1, score, by_snapshot)
                gain -= kinship(c, d, shared[j, 0], score, by_snapshot)
                if gain > row[0]:
                    row[0], row[1] = gain, d
                if len(staying):
                    gain, since, until = _best_interval(c, d, by_snapshot, staying, cells, fit)
                    if gain > row[2]:
                        row[2], row[3], row[4], row[5] = gain, d, since, until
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
    mine = slice(layout.start, layout.stop)
    work = (np.diff(links.edges.indptr) + 100 * np.diff(cells.start)[mine]) * asking[mine]
    work = np.append(0, np.cumsum(work))
    found = in_threads(
        lambda s: _best_merges(links[1:], s.start, s.stop, *arguments), row_shares(work)
    )
    return np.concatenate(layout.comm.allgather(np.concatenate(found)))


@kernel
def matched(
    order: np.ndarray, targets: np.ndarray, size: np.ndarray, most: int, greedy: bool
) -> np.ndarray:
    """Each community's heir, by merges taken in this order until ``most`` are.

    Their gains were reckoned singly, so unless ``greedy`` an heir takes in at most its own size.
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


def _heads(names: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each community, the largest that has the same new name, so that few pairs move."""
    order = np.argsort(-sizes, kind="stable").astype(np.int32)
    return order[np.unique(names[order], return_index=True)[1]][names]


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
            trial, step = merged(
                model, score, links, matched(order, best[:, 1], sizes, most, False)
            )
            if trial.length < score.length:
                score, names, most = trial, step[names], len(trial.cells.born)
                asking = np.bincount(step[good], minlength=most) > 0
                before.cache.pop("links", None)  # they are superseded, and large
                links = renamed(model, links, step, asking)
                best = best_merges(model, score, links, asking)
            else:  # merges that each pay may not pay together
                most = (len(sizes) - len(trial.cells.born)) // 2
        del links
        if score is partition.score:
            partition = _join_intervals(model, partition, intervals)
        else:
            partition = model.relabelled(
                partition, look_up(_heads(names, partition.sizes), partition.own)
            )
        if before.length - partition.length <= (
            model.negligible(before) if score is before.score else 0
        ):
            break
        # Those that would join for an interval get their turn once no whole merge is left.
        wanted = descendants(model, partition, before, intervals[:, 0] > 0)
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
        trial = model.relabelled(partition, model.by_cell(partition, names))
        if trial.length < partition.length:
            return trial
        joins = joins[: len(joins) // 2]
    return partition
