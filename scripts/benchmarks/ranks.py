"""The default method on ranks: two against one, the busiest of up to 16, and a model of more."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import nnls

from benchmarks.common import scratch, table
from benchmarks.communities import THIN, generate, ours, spread
from benchmarks.traffic import LATENCY, NETWORK

_MODELS = {
    "Thin": (THIN, (1, 2, 4, 8, 16)),
    "Five times Thin": (THIN | {"n_vertices": 1_000_000, "n_clusters": 5000}, (1, 4, 8, 16)),
}
_SIZES = [(1e8, 16), (1e8, 100), (1e9, 100), (1e9, 1000)]  # active pairs, and ranks

Runs = dict[tuple[str, int], dict[str, Any]]


def _two_against_one(store: Path, repeats: int) -> str:
    one, two, at_once = [], [], []
    for _ in range(repeats):
        one.append(ours(store, "active", 1))
        two.append(ours(store, "active", 2))
        with ThreadPoolExecutor(2) as pool:
            both = pool.map(lambda _: ours(store, "active", 1), range(2))
            at_once.append(max(both, key=lambda run: run["seconds"]))
    rows, alone = [], spread(one)[0]
    for name, runs, share in (
        ("One rank", one, 1),
        ("Two ranks", two, 1),
        ("Two separate one-rank runs at once", at_once, 2),
    ):
        median, words = spread(runs)
        memory = f"{runs[0]['own_bytes'] / 1e6:.0f}"
        rows.append([name, words, f"{share * alone / median:.2f}", memory])
    return table(
        ["Thin", "Seconds", "Work done / one rank's", "MB a rank, interpreter aside"], rows
    )


def _terms(pairs: float, ranks: int) -> np.ndarray:
    """What the factors a to e multiply. ``pairs`` is in millions."""
    return np.array([pairs / ranks, pairs / ranks * (1 - 1 / ranks), pairs, 1, ranks - 1])


def _busiest(runs: Runs) -> dict[str, str]:
    """The measured table, with the model that has the least relative error; and larger runs."""
    terms = {key: _terms(run["pairs"] / 1e6, key[1]) for key, run in runs.items()}
    factors = nnls([terms[key] / run["busy"] for key, run in runs.items()], np.ones(len(runs)))[0]
    rows = []
    for (name, ranks), run in runs.items():
        times = f"{run['busy']:.1f}", f"{runs[name, 1]['busy'] / run['busy']:.1f}"
        error = f"{terms[name, ranks] @ factors / run['busy'] - 1:+.0%}"
        traffic = f"{run['sent'] / 1e6:.0f}", f"{run['messages']:,}", f"{run['reductions']:,}"
        rows.append([name, ranks, *times, error, *traffic, f"{run['own_bytes'] / 1e6:.0f}"])
        assert run["ari"] == runs[name, 1]["ari"], "the labels depend on the number of ranks"
    header = ["Model", "Ranks", "CPU s", "Times less", "Model's error", "MB sent", "Messages"]
    measured = table([*header, "Collective calls", "MB held"], rows)

    (_, most), last = list(runs.items())[-1]
    rows = []
    for pairs, ranks in _SIZES:
        shared, foreign, serial, fixed, peers = _terms(pairs / 1e6, ranks) * factors
        sent = last["sent"] * (pairs / ranks) / (last["pairs"] / most)
        network = sent / NETWORK + last["reductions"] * np.log2(ranks) * LATENCY
        costs = shared + foreign, serial + fixed, peers, network
        rows.append([f"{pairs:.0e}", f"{ranks:,}", *(f"{each:.0f}" for each in costs)])
    header = ["Active pairs", "Ranks", "Shared, s", "Serial, s", "Messages, s", "Network, s"]
    values = ", ".join(f"{name} = {x:.2g}" for name, x in zip("abcde", factors, strict=True))
    return {"tracked-ranks": measured, "tracked-model": f"{table(header, rows)}\n\nHere {values}."}


def measure(quick: bool) -> dict[str, str]:
    found, runs = {}, Runs()
    with scratch() as folder:
        for name, (model, counts) in _MODELS.items():
            store = generate(model, folder / "store", quick)
            found = found or {"two-ranks": _two_against_one(store, 1 if quick else 3)}
            for ranks in counts[:2] if quick else counts:
                runs[name, ranks] = ours(store, "active", ranks)
    return found | _busiest(runs)
