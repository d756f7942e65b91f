"""The memory that a run needs, and the memory that there is."""

import math
import os
from bisect import bisect_left
from collections.abc import Callable

from stgl_dist.errors import SetupError
from stgl_dist.graph.snapshots import Snapshots
from stgl_dist.parallel.machine import available_bytes
from stgl_dist.parallel.team import Team
from stgl_dist.spectral.solve import block_width

PROCESS_BYTES = 250e6  # the interpreter, its libraries and the compiler
_MOST_RANKS = 10**6


def ghost_rows(n: float, entries: float, ranks: int) -> float:
    """The most rows of other ranks that one rank needs: its edges may lead into two views."""
    return 0.0 if ranks == 1 else 2 * n * -math.expm1(-entries / ranks / (2 * n))


def peak_bytes(n: float, M: int, entries: float, method: str, d: int, ranks: int = 1) -> int:
    """The peak over all ranks together, interpreters aside; fitted to measured runs."""
    rows, width = n * M, block_width(d)
    vectors = 12 * width + 24 * d
    exchange = ranks * ghost_rows(n, entries, ranks) * (24 + 8 * width)
    if method == "supra":
        return int(24 * entries + rows * (100 + 2 * vectors) + 2 * exchange)
    if method == "eigen":
        return int(12 * entries + rows * (80 + vectors) + exchange)
    return int(14 * entries + rows * (30 + 24 * max(d, 8)) + exchange)


def estimate_bytes(
    snapshots: Snapshots, *, method: str = "auto", n_components: int | None = None, ranks: int = 1
) -> int:
    """:func:`peak_bytes` for these snapshots."""
    shape = snapshots.n_vertices, len(snapshots), int(snapshots.entries.sum())
    if "flow" in snapshots.info:  # its edges are local, so ranks exchange little
        return peak_bytes(*shape, "eigen", n_components or 16)
    return peak_bytes(*shape, method, n_components or 16, ranks)


def check_memory(team: Team, needed: Callable[[int], int]) -> None:
    """Refuse a problem that cannot fit; ``needed`` gives its bytes on so many ranks. Collective."""

    def each(ranks: int) -> float:
        return needed(ranks) / ranks + PROCESS_BYTES

    share = -team.max(-available_bytes() / team.on_this_machine())
    waived = team.max(bool(os.environ.get("STGL_NO_MEMORY_CHECK")))
    if each(team.size) <= share or waived:
        return
    size = share if each(_MOST_RANKS) <= share else 1e9
    ranks = 1 + bisect_left(range(1, _MOST_RANKS), True, key=lambda ranks: each(ranks) <= size)
    raise SetupError(
        f"this run needs about {team.size * each(team.size) / 1e9:.2f} GB of memory, but its "
        f"{team.size} rank(s) have {share / 1e9:.2f} GB each. Use at least {ranks} rank(s) with "
        f"{size / 1e9:.2f} GB each, or raise the limit; STGL_NO_MEMORY_CHECK=1 tries anyway"
    )
