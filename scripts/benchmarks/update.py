"""What an update costs beside a full run, and how close a hundred daily ones come to it."""

import resource
import warnings
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import scipy.sparse as sp
from pyarrow import csv

import stgl_dist as stgl
from benchmarks.common import DOCS, STGL, run, scratch, table
from benchmarks.mail import FIRST, Log, mail_log

PAGE = DOCS / "update.md"
_COSTS = {
    "20,000 vertices, 200 groups": {"n_vertices": 20_000, "n_clusters": 200},
    "200,000 with short lives, 1,000 groups": {
        "n_vertices": 200_000,
        "n_clusters": 1000,
        "lifetime": 0.1,
    },
}
# Threads a day for each person; whether the teams change; the snapshots that are revised.
_LOGS = [
    (0.4, False, 0),
    (0.4, True, 0),
    (0.4, True, 30),
    (1.5, True, 0),
    (4, True, 0),
]
_SEEDS = range(10, 13)  # the method was developed on others


def write_edges(path: Path, graph: stgl.Snapshots, snapshots: range) -> Path:
    tables = []
    for t in snapshots:
        W = sp.triu(graph[t]).tocoo()
        columns = {"source": W.row, "target": W.col, "weight": W.data.astype(int)}
        tables.append(pa.table({"time": np.full(W.nnz, t), **columns}))
    csv.write_csv(pa.concat_tables(tables), path)
    return path


def _cpu_seconds(*words: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(*STGL, *words, env={"NUMBA_NUM_THREADS": "1"})
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cost(name: str, quick: bool, repeats: int = 3) -> list[str]:
    """Both commands read CSV and write a result. They take turns."""
    model = _COSTS[name]
    small = {key: model[key] // 20 for key in ("n_vertices", "n_clusters") if quick}
    with scratch() as folder:
        graph = stgl.datasets.heavy_tailed(
            n_snapshots=101, output=folder / "store", **model | small
        )
        spans = {"whole": range(101), "old": range(100), "new": range(100, 101)}
        whole, old, new = (write_edges(folder / f"{k}.csv", graph, v) for k, v in spans.items())
        run(*STGL, "cluster", old, "-o", folder / "old")
        commands = ("cluster", whole), ("update", folder / "old", new)
        ending = "-o", folder / "out", "--overwrite"
        run(*STGL, *commands[1], *ending)  # which compiles what is left to compile
        turns = [[_cpu_seconds(*each, *ending) for each in commands] for _ in range(repeats)]
    full, update = map(median, zip(*turns, strict=True))
    edges = graph.entries.sum() / 2e6
    return [name, f"{edges:.1f}", f"{update:.1f}", f"{full:.1f}", f"{update / full:.2f}"]


class Outcome(NamedTuple):
    """On the new days. ``errors`` has the days by which each planted event is misdated, or NaN."""

    ari: float
    false_events: int
    errors: list[float]


def outcome(result: stgl.Result, log: Log) -> Outcome:
    """A planted event is matched by the nearest of its kind. All others are false."""
    truth = log.truth[:, result.vertices]
    truth[:FIRST] = -1
    events = [(e["kind"], e["snapshot"]) for e in result.events if e["snapshot"] >= FIRST]
    errors = [
        min((abs(t - day) for kind, t in events if kind == planted), default=np.nan)
        for planted, day in log.events
    ]
    false_events = len(events) - int(np.isfinite(errors).sum())
    return Outcome(stgl.score(result, truth).ari, false_events, errors)


def _cells(outcomes: tuple[Outcome, ...]) -> list[str]:
    """The means over seeds. An event that some seeds miss says on how many it was found."""
    cells = [
        f"{mean(each.ari for each in outcomes):.3f}",
        f"{mean(each.false_events for each in outcomes):.1f}",
    ]
    for errors in np.transpose([each.errors for each in outcomes]):
        found = errors[np.isfinite(errors)]
        missed = f" (on {len(found)} of {len(errors)})" * (len(found) < len(errors))
        cells.append(f"{found.mean():.1f}{missed}" if len(found) else "missed")
    return cells


def daily(log: Log, revise: int) -> tuple[Outcome, Outcome]:
    """Of an update for each new day, and of one run."""
    with scratch() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", stgl.StglWarning)
        whole = stgl.cluster(pa.concat_tables(log.days), directed=True)
        csv.write_csv(pa.concat_tables(log.days[:FIRST]), folder / "first.csv")
        result = stgl.cluster(folder / "first.csv", directed=True, output=folder / "out")
        for day in log.days[FIRST:]:
            result = stgl.update(result, day, revise=revise, overwrite=True)
        return outcome(result, log), outcome(whole, log)


def closeness(threads: float, changing: bool, revise: int, quick: bool) -> list[str]:
    seeds = _SEEDS[:1] if quick else _SEEDS
    outcomes = [daily(mail_log(threads, changing, seed), revise) for seed in seeds]
    updated, whole = map(_cells, zip(*outcomes, strict=True))
    cells = [f"{one} / {other}" for one, other in zip(updated, whole, strict=True)]
    teams = ("changing" if changing else "fixed") + f", `--revise {revise}`" * (revise > 0)
    return [str(threads), teams, *cells, *[""] * (4 - len(cells))]


def measure(quick: bool) -> dict[str, str]:
    logs = _LOGS[-1:] if quick else _LOGS
    return {
        "update-accuracy": table(
            ["Threads", "Teams", "ARI", "False events", "Split, days off", "Birth, days off"],
            [closeness(*each, quick) for each in logs],
        ),
        "update-cost": table(
            ["`heavy_tailed`", "Million edges", "`update`", "`cluster`", "Ratio"],
            [cost(name, quick) for name in _COSTS],
        ),
    }
