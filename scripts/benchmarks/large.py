"""The default method on 100 million edges, on two ranks."""

from benchmarks.common import scratch, table
from benchmarks.communities import HEADER, THIN, compared, generate

LARGE = THIN | {"n_vertices": 4_000_000, "n_snapshots": 100, "n_clusters": 20_000, "degree": 5.25}


def measure(quick: bool) -> dict[str, str]:
    with scratch() as folder:
        row = compared("Large", generate(LARGE, folder / "store", quick), 1, "active", 2)
    return {"large": table(HEADER, [row])}
