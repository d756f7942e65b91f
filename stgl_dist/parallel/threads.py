"""The cores of a process that runs alone. Sums are cut the same way for any number of them."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from stgl_dist.parallel.launcher import is_launched
from stgl_dist.parallel.machine import cores

T = TypeVar("T")

_MOST_THREADS = 8  # the memory's bandwidth is used up by then
_MOST_SHARES = 16
_LEAST_SHARE = 400_000  # nanoseconds of work that are worth handing to a thread


def thread_count() -> int:
    """What ``OMP_NUM_THREADS`` says; else one for a rank, and the cores for any other process."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    if asked.isdecimal() and int(asked):
        return min(int(asked), cores())
    return 1 if is_launched() else min(_MOST_THREADS, cores())


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(_MOST_SHARES, "stgl")


def shares(count: int, nanoseconds: float) -> list[slice]:
    """Even slices of ``range(count)``, for work of roughly this length in all."""
    parts = 1 << int(max(min(nanoseconds / _LEAST_SHARE, _MOST_SHARES), 1)).bit_length() - 1
    parts = max(min(parts, count), 1)
    return [slice(*ends) for ends in pairwise(count * part // parts for part in range(parts + 1))]


def row_shares(indptr: np.ndarray, nanoseconds: float = 4) -> list[slice]:
    """Slices of the rows of a sparse matrix, with about equal numbers of entries of this cost."""
    entries = int(indptr[-1])
    cuts = np.searchsorted(
        indptr, [part.start for part in shares(entries, nanoseconds * entries)[1:]]
    )
    return [slice(*ends) for ends in pairwise([0, *cuts.tolist(), len(indptr) - 1])]


def pieces(offsets: np.ndarray, size: int) -> list[slice]:
    """Slices of runs that begin at these ``offsets``, each with about ``size`` entries in all."""
    cuts = np.searchsorted(offsets[:-1], np.arange(size, offsets[-1], size)).tolist()
    bounds = sorted({0, *cuts, len(offsets) - 1})
    return [slice(*ends) for ends in pairwise(bounds)] or [slice(0, 0)]


def in_threads(work: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """``work(item)`` for each item, side by side. The work must not communicate."""
    if len(items) < 2 or (threads := min(thread_count(), len(items))) == 1:
        return [work(item) for item in items]
    waiting, results = deque(range(len(items))), dict[int, T]()

    def serve() -> None:
        while True:
            try:
                at = waiting.popleft()
            except IndexError:
                return
            results[at] = work(items[at])

    helpers = [_helpers(os.getpid()).submit(serve) for _ in range(threads - 1)]
    try:
        serve()
    finally:
        waiting.clear()
        wait(helpers := [helper for helper in helpers if not helper.cancel()])
    for helper in helpers:
        helper.result()
    return [results[at] for at in range(len(items))]
