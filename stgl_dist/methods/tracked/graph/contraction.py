"""Sparse graphs whose nodes are groups of other nodes, distributed by rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stgl_dist.core.arrays import distinct, offsets_of, places_in, stable_order
from stgl_dist.core.jit import helper, inner_kernel
from stgl_dist.linalg.simd import prefetch
from stgl_dist.methods.tracked.graph.record import sums_by
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, row_shares, thread_count

_MOST_SLOTS = 1 << 17  # of the table that finds repeated columns, which must stay in the cache
_AHEAD = 8  # rows


class Rows(NamedTuple):
    """CSR rows with 32-bit weights. A column may occur more than once, so no sum overflows."""

    indptr: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


@helper
def table_mask(entries: Any) -> int:
    """The mask of a hash table that so many entries leave half empty."""
    size = 8
    while size < 2 * entries:
        size *= 2
    return size - 1


@helper
def scrambled(key: Any) -> int:
    """Fibonacci hashing, to 31 bits."""
    return int(np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33)))


@inner_kernel
def _add_up(
    rows: Rows,
    order: np.ndarray,
    start: np.ndarray,
    entries: np.ndarray,
    width: int,
    places: np.ndarray,
    room: Rows,
) -> None:
    """Row g of ``room`` becomes the sum of the rows ``order[start[g]:start[g + 1]]``.

    ``entries`` has the running totals of their lengths. ``places`` is a hash table, full of -1, of
    where each column was last written. A collision there only leaves a repeat unmerged.
    """
    indptr, columns, weights = rows
    ends, merged, sums = room
    last = len(order) - 1
    done = 0
    for g in range(len(start) - 1):
        first = done
        mask = min(table_mask(2 * (entries[g + 1] - entries[g])), len(places) - 1)
        is_direct = width <= mask + 1
        for at in range(start[g], start[g + 1]):
            soon = indptr[order[min(at + _AHEAD, last)]]
            prefetch(indptr, order[min(at + 2 * _AHEAD, last)])
            prefetch(columns, soon)
            prefetch(weights, soon)
            for e in range(np.uint64(indptr[order[at]]), np.uint64(indptr[order[at] + 1])):
                key = columns[e]
                weight = np.int64(weights[e])
                slot = np.uint64((key if is_direct else scrambled(key)) & mask)
                place = places[slot]
                latest = np.uint64(max(place, first))
                total = sums[latest] + weight
                known = (place >= first) & (merged[latest] == key) & (total < 2**31)
                place = place if known else done
                merged[np.uint64(place)] = key
                sums[np.uint64(place)] = total if known else weight
                places[slot] = place if key >= 0 else -1
                done += (not known) & (key >= 0)
        ends[g] = done


def written_rows(
    write: Callable[[slice, Rows], None], most: np.ndarray, index: Any, nanoseconds: float = 2
) -> Rows:
    """The rows that ``write(some, room)`` gives, for a share of them at a time.

    ``most`` has running totals of the rows' greatest lengths. ``room`` holds so many entries and
    one more, and its ``indptr`` takes the end of each row.
    """
    parts = row_shares(most, nanoseconds) if thread_count() > 1 else [slice(0, len(most) - 1)]
    size = most[-1] + len(parts)
    whole = Rows(np.zeros(len(most), np.int64), np.empty(size, index), np.empty(size, np.int32))

    def room(at: int) -> Rows:
        some = parts[at]
        span = slice(most[some.start] + at, most[some.stop] + at + 1)
        return Rows(
            whole.indptr[some.start + 1 : some.stop + 1], whole.columns[span], whole.weights[span]
        )

    in_threads(lambda at: write(parts[at], room(at)), range(len(parts)))
    done = 0
    for ends, columns, weights in map(room, range(len(parts))):
        if len(ends):  # close the gaps in place, so that the rows are never held twice
            count = ends[-1]
            if done or len(parts) > 1:
                whole.columns[done : done + count] = columns[:count]
                whole.weights[done : done + count] = weights[:count]
            ends += done
            done += count
    return Rows(whole.indptr, whole.columns[:done], whole.weights[:done])


def _add_rows(rows: Rows, group: np.ndarray, count: int, width: int) -> Rows:
    shifted = group + 1  # so that the rows that are left out come first
    start = np.cumsum(np.bincount(shifted, minlength=count + 1))
    entries = np.cumsum(sums_by(shifted, np.diff(rows.indptr), count + 1))
    entries -= entries[0]
    order = stable_order(shifted, count)

    def add(some: slice, room: Rows) -> None:
        ends = slice(some.start, some.stop + 1)
        slots = min(4 << min(width, len(room.columns)).bit_length(), _MOST_SLOTS)
        _add_up(rows, order, start[ends], entries[ends], width, np.full(slots, -1), room)

    return written_rows(add, entries, rows.columns.dtype, 4)


def sent_rows(
    comm: Communicator, rows: Rows, counts: np.ndarray, *columns: np.ndarray
) -> tuple[Rows, np.ndarray]:
    """Send the next ``counts[p]`` rows to each rank p, each with its whole numbers in ``columns``.

    Returns the rows that came, and their numbers, shape (columns, rows). Collective.
    """
    entries = np.diff(rows.indptr[offsets_of(counts)])
    heads = np.column_stack([np.diff(rows.indptr), *columns])
    heads, *arrays = comm.deliver([heads, *rows[1:]], np.array([counts, entries, entries]))
    return Rows(offsets_of(heads[:, 0]), *arrays), heads[:, 1:].T.copy()


def contract(rows: Rows, group: np.ndarray, groups: Layout, width: int) -> Rows:
    """The sum of all ranks' rows in each group that this rank owns. Collective.

    The columns are below ``width``. Group -1 and column -1 are left out.
    """
    if groups.comm.size == 1:
        return _add_rows(rows, group, groups.size, width)
    used = distinct([group[group >= 0]], groups.n)
    group = places_in(np.append(0, used + 1), group + 1, groups.n + 1) - 1
    rows = _add_rows(rows, group, len(used), width)
    counts = np.diff(np.searchsorted(used, groups.offsets))
    rows, (group,) = sent_rows(groups.comm, rows, counts, used)
    return _add_rows(rows, group - groups.start, groups.size, width)


def overlaps(
    groups: Layout, one: np.ndarray, other: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All ranks' distinct (one, other) whose ``one`` this rank owns, with counts. Collective."""
    weights = np.ones(len(one), np.int64) if weights is None else weights
    table = np.column_stack([one.astype(np.int64), other, weights])
    one, other, weights = groups.comm.route(groups.owners(one), table)[0].T
    keys, at = np.unique(one << 31 | other, return_inverse=True)
    return keys >> 31, keys & (2**31 - 1), np.bincount(at, weights, len(keys)).astype(np.int64)
