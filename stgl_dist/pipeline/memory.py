"""The memory that a run needs, and the memory that there is."""

import os
import socket
from pathlib import Path

from stgl_dist.errors import SetupError
from stgl_dist.graph.snapshots import Snapshots
from stgl_dist.parallel.team import Team
from stgl_dist.spectral.solve import block_width

_PROCESS_BYTES = 250e6  # the interpreter, its libraries and the compiler


def estimate_bytes(
    snapshots: Snapshots, *, method: str = "auto", n_components: int | None = None
) -> int:
    """The peak over all ranks together, interpreters aside."""
    rows, entries = len(snapshots) * snapshots.n_vertices, int(snapshots.entries.sum())
    d = n_components or 16
    vectors = 12 * block_width(d) + 24 * d
    if method == "supra":
        return int(24 * entries + rows * (100 + 2 * vectors))
    if method == "eigen" or "flow" in snapshots.info:
        return int(12 * entries + rows * (80 + vectors))
    return int(20 * entries + rows * (80 + 32 * d))


def _cgroup_limits() -> list[int]:
    """The limits of this process's control group and of those above it, version 1 or 2."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    limits = []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for level in (Path(group), *Path(group).parents):
            path = Path("/sys/fs/cgroup", controllers, level.relative_to("/"), name)
            if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
                limits.append(int(text))
    return limits


def available_bytes() -> int:
    """What the ranks on this machine may use between them."""
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_limits()])


def check_memory(team: Team, needed: int) -> None:
    """Refuse a problem that cannot fit. Collective."""
    hosts = team.allgather(socket.gethostname())
    share = -team.max(-available_bytes() / hosts.count(hosts[team.rank]))
    if needed / team.size + _PROCESS_BYTES <= share or os.environ.get("STGL_NO_MEMORY_CHECK"):
        return
    ranks = -(-needed // max(share - _PROCESS_BYTES, share / 10))
    raise SetupError(
        f"this run needs about {(needed + team.size * _PROCESS_BYTES) / 1e9:.1f} GB of memory, but "
        f"its {team.size} rank(s) have {share / 1e9:.1f} GB each. Use at least {ranks:.0f} ranks "
        "with that much each (on more nodes), or raise the limit; STGL_NO_MEMORY_CHECK=1 tries anyway"
    )
