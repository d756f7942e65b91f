"""How the default method's cost grows with the model, and what 2 to 16 ranks send."""

from benchmarks.common import scratch, table
from benchmarks.communities import MANY, generate, ours

_CHANGES = {
    "Many": {},
    "Ten times the groups": {"n_clusters": 2000},
    "Ten times the snapshots, short lives": {"n_snapshots": 200, "lifetime": 0.1},
    "Ten times the vertices, short lives": {"n_vertices": 200_000, "lifetime": 0.1},
    "Ten times the vertices, groups and edges": {"n_vertices": 200_000, "n_clusters": 2000},
}


def measure(quick: bool) -> dict[str, str]:
    grown, spread = [], []
    with scratch() as folder:
        for name, change in _CHANGES.items():
            run = ours(generate(MANY | change, folder / "store", quick), "active")
            memory = f"{sum(run['bytes']) / 1e9:.2f} ({run['estimate'] / 1e9:.2f})"
            grown.append([name, f"{run['seconds']:.1f}", f"{run['ari']:.3f}", memory])
        store = generate(MANY, folder / "store", quick)
        for ranks in (2, 4) if quick else (2, 4, 8, 16):
            run = ours(store, "active", ranks)
            sent = f"{run['sent'] / 1e6:.0f}"
            spread.append(
                [ranks, sent, f"{run['messages']:,}", f"{run['reductions']:,}", f"{run['ari']:.6f}"]
            )
    return {
        "growth": table(["Model", "Seconds", "ARI", "GB (estimate)"], grown),
        "tracked-traffic": table(["Ranks", "MB sent", "Messages", "Reductions", "ARI"], spread),
    }
