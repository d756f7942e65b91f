"""Sparse graphs whose nodes are groups of other nodes, distributed by rows."""

from typing import Any, NamedTuple

import numpy as np

from stgl_dist.jit import inner_kernel, kernel
from stgl_dist.methods.tracked.record import gather
from stgl_dist.parallel.halo import numbered
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.threads import in_threads, row_shares


class Rows(NamedTuple):
    """CSR rows with whole weights; a column may occur more than once."""

    indptr: np.ndarray
    columns: np.ndarray
    weights: np.ndarray


@kernel
def table_mask(entries: Any) -> int:
    """The mask of a hash table that so many entries leave half empty."""
    size = 8
    while size < 2 * entries:
        size *= 2
    return size - 1


@inner_kernel
def slot_of(keys: np.ndarray, mask: int, key: Any) -> int:
    """Where ``key`` is, or should go, in a table whose empty slots hold -1."""
    slot = int(np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(33))) & mask
    while keys[np.uint64(slot)] != key and keys[np.uint64(slot)] >= 0:
        slot = (slot + 1) & mask
    return slot


@kernel
def _by_group(indptr: np.ndarray, group: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """A counting sort of the rows, and each group's entries, as running totals."""
    start, entries = np.zeros(count + 2, np.int64), np.zeros(count + 1, np.int64)
    for a, g in enumerate(group):
        if g >= 0:
            start[g + 2] += 1
            entries[g + 1] += indptr[a + 1] - indptr[a]
    for g in range(count):
        start[g + 2] += start[g + 1]
        entries[g + 1] += entries[g]
    order = np.empty(start[-1], np.int64)
    for a, g in enumerate(group):
        if g >= 0:
            order[start[g + 1]] = a
            start[g + 1] += 1
    return order, start[:-1], entries


@kernel
def _add_up(
    rows: Rows, order: np.ndarray, start: np.ndarray, entries: np.ndarray, names: np.ndarray
) -> Rows:
    indptr, columns, weights = rows
    count, most = len(start) - 1, entries[-1] - entries[0]
    found = Rows(np.zeros(count + 1, np.int64), np.empty(most, np.int64), np.empty(most, np.int64))
    longest = 0
    for g in range(count):
        longest = max(longest, entries[g + 1] - entries[g])
    renamed = np.empty(longest, np.int64)
    longest = min(longest, len(names)) if len(names) else longest
    keys = np.full(table_mask(longest) + 1, -1, np.int64)
    places, slots, done = np.empty(len(keys), np.int64), np.empty(longest, np.int64), 0
    for g in range(count):
        mask, first = table_mask(min(entries[g + 1] - entries[g], longest)), done
        for a in order[start[g] : start[g + 1]]:
            begin = np.uint64(indptr[a])
            if len(names):
                gather(names, columns, indptr[a], indptr[a + 1], renamed)
            for e in range(begin, np.uint64(indptr[a + 1])):
                key = renamed[e - begin] if len(names) else np.int64(columns[e])
                slot = slot_of(keys, mask, key)
                if keys[slot] < 0:
                    keys[slot], places[slot], slots[done - first] = key, done, slot
                    found.columns[done], found.weights[done] = key, 0
                    done += 1
                found.weights[places[slot]] += weights[e]
        for slot in slots[: done - first]:
            keys[slot] = -1
        found.indptr[g + 1] = done
    return Rows(found.indptr, found.columns[:done], found.weights[:done])


def stacked(parts: list[Rows]) -> Rows:
    """These rows one after the other. The list is emptied, so that they are not held twice."""
    indptr = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]).cumsum()
    whole = Rows(indptr, *(np.empty(indptr[-1], each.dtype) for each in parts[0][1:]))
    stop = indptr[-1]
    while parts:
        part = parts.pop()
        span = slice(stop - len(part.columns), stop)
        whole.columns[span], whole.weights[span], stop = part.columns, part.weights, span.start
    return whole


def add_rows(rows: Rows, group: np.ndarray, count: int, names: np.ndarray | None = None) -> Rows:
    """Sum the local rows of each group, with the columns renamed; group -1 is left out."""
    order, start, entries = _by_group(rows.indptr, group.astype(np.int64, copy=False), count)
    names = np.empty(0, np.int64) if names is None else names.astype(np.int64, copy=False)

    def add(some: slice) -> Rows:
        ends = slice(some.start, some.stop + 1)
        return _add_up(rows, order, start[ends], entries[ends], names)

    return stacked(in_threads(add, row_shares(entries)))


def contract(
    rows: Rows, group: np.ndarray, groups: Layout, names: np.ndarray | None = None
) -> Rows:
    """:func:`add_rows` over all ranks, for the groups that this rank owns. Collective."""
    team = groups.team
    if team.size == 1:
        return add_rows(rows, group, groups.size, names)
    mine, group = numbered(group + 1, groups.n + 1)
    mine = mine - 1
    if len(mine) and mine[0] < 0:
        mine, group = mine[1:], group - 1
    rows = add_rows(rows, group, len(mine), names)
    cuts = np.searchsorted(mine, groups.offsets)
    mine, lengths = (
        team.alltoall(each.astype(np.int64), np.diff(cuts))[0]
        for each in (mine, np.diff(rows.indptr))
    )
    counts = np.diff(rows.indptr[cuts])
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    rows = Rows(indptr, *(team.alltoall(each, counts)[0] for each in rows[1:]))
    return add_rows(rows, mine - groups.start, groups.size)


def overlaps(
    groups: Layout, one: np.ndarray, other: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """All ranks' distinct (one, other) whose ``one`` this rank owns, with counts. Collective."""
    weights = np.ones(len(one), np.int64) if weights is None else weights
    rows = contract(Rows(np.arange(len(one) + 1), other.astype(np.int64), weights), one, groups)
    return np.repeat(np.arange(groups.start, groups.stop), np.diff(rows.indptr)), *rows[1:]
