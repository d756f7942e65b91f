"""Measure accuracy beside the peers, and write the tables in docs/accuracy.md."""

import argparse
import sys
import time
import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment

import stgl_dist as stgl
from benchmarks import paper, spectral_accuracy
from benchmarks.cases import CASES, NESTED, Case, Sample, faint, faint_contrast
from benchmarks.common import DOCS, table, write_table
from benchmarks.ideal import ideal_labels
from benchmarks.peers import PEERS, cached_peer, version
from benchmarks.stability import Table, ablation_table, seeds_table, sensitivity_table
from stgl_dist.core.snapshots import MemorySnapshots
from stgl_dist.labels.census import Census
from stgl_dist.labels.events import find_events
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout

PAGE = DOCS / "accuracy.md"
SEEDS = 3
SLACK = 0.03  # how much giving the true k may cost
EVENTS = {"greene_mergesplit": 0.85, "greene_birthdeath": 0.85, "tnetwork": 0.85, "mosaic": 0.85}


def _say(text: str) -> None:
    print(f"[{time.strftime('%H:%M:%S')}] {text}", file=sys.stderr, flush=True)


def _tracked(samples: list[Sample], given: bool) -> tuple[float, str]:
    """The mean ARI, and the numbers of clusters found. Each sample has a seed of its own."""
    results = [
        stgl.cluster(each.graph, each.k if given else None, random_state=seed)
        for seed, each in enumerate(samples)
    ]
    scores = [each.ari(result.labels) for each, result in zip(samples, results, strict=True)]
    found = [result.n_clusters for result in results]
    return float(np.mean(scores)), " to ".join(map(str, sorted({min(found), max(found)})))


def peer_score(case: Case, sample: Sample, peer: str, cap: int) -> str:
    # The peers do far better on counts of contacts after a log transform.
    counts = case.key in ("primary", "high-hour", "high-day", "email_eu")
    graph = MemorySnapshots(W.log1p() for W in sample.graph) if counts else sample.graph
    outcome = cached_peer(peer, graph, cap)
    if outcome.labels is None:
        return "-"
    if peer == "nested":  # it gets the level that fits the truth best
        return f"{max(sample.ari(np.tile(row, (len(graph), 1))) for row in outcome.labels):.3f}"
    return f"{sample.ari(outcome.labels):.3f}"


def tracked_table(cases: list[Case], args: argparse.Namespace) -> Table:
    peers = [] if args.no_peers else list(PEERS)
    header = ["Case", "True k", "`tracked`", "k found", "k given"]
    rows, missed = [header + [PEERS[peer][0] for peer in peers]], []
    for case in cases:
        samples = case.samples(args.seeds or SEEDS)
        samples *= (args.seeds or SEEDS) // len(samples)
        (free, found), (given, _) = _tracked(samples, False), _tracked(samples, True)
        for how, ari, least in (("left out", free, case.least), ("given", given, free - SLACK)):
            if ari < least:
                missed.append(f"{case.title}, k {how}: {ari:.4f} is below {least:.3f}")
        row = [case.title, str(samples[0].k), f"{free:.3f}", found, f"{given:.3f}"]
        rows.append(row + [peer_score(case, samples[0], peer, args.cap) for peer in peers])
        _say(" | ".join(rows[-1]))
    return rows, missed


def _turning_points(events: list[dict]) -> list[tuple[str, int]]:
    return [(e["kind"], e["snapshot"]) for e in events if e["kind"] not in ("growth", "shrinkage")]


def events_table(cases: list[Case], args: argparse.Namespace) -> Table:
    rows, missed = [["Case", "True events", "Found", "Precision", "Recall"]], []
    for case in (case for case in cases if case.key in EVENTS):
        (sample,) = case.samples(1)
        (M, n), truth = sample.truth.shape, sample.truth.ravel()
        paths = LabelledPaths.of_rows(Layout.even(Communicator(), n, M), truth, truth >= 0)
        true = _turning_points(find_events(Census(paths, int(truth.max()) + 1)))
        found, left = _turning_points(stgl.cluster(sample.graph).events), list(true)
        for kind, t in found:
            if near := [each for each in left if each[0] == kind and abs(each[1] - t) <= 1]:
                left.remove(near[0])
        shares = [(len(true) - len(left)) / max(len(each), 1) for each in (found, true)]
        rows.append([case.title, str(len(true)), str(len(found)), *(f"{x:.2f}" for x in shares)])
        if min(shares) < EVENTS[case.key]:
            missed.append(f"{case.title}: precision and recall of events are {rows[-1][3:]}")
    return rows, missed


def levels_table(_: list[Case], args: argparse.Namespace) -> Table:
    header = ["Case", "True k", "Hierarchy", "ARI, level 0", "Best level", "k given", "Agreement"]
    rows, missed = [header], []
    for case in (case for case in NESTED if case.available):
        (sample,), seeds = case.samples(1), range(args.seeds or SEEDS)
        results = [stgl.cluster(sample.graph, random_state=seed) for seed in seeds]
        scores = [
            [sample.ari(r.at_level(i).labels) for i in range(len(r.hierarchy))] for r in results
        ]
        finest, best = np.mean([(each[0], max(each)) for each in scores], axis=0)
        given = _tracked([sample] * len(seeds), True)[0]
        figures = finest, best, given, np.mean([r.summary["agreement"] for r in results])
        hierarchy = ", ".join(map(str, results[0].hierarchy))
        rows.append([case.title, str(sample.k), hierarchy, *(f"{x:.2f}" for x in figures)])
        missed += [f"{case.title}: no level reaches {case.least}"] * bool(best < case.least)
        _say(" | ".join(rows[-1]))
    return rows, missed


def faint_table(_: list[Case], args: argparse.Namespace) -> Table:
    """One search each, so that the confidence is belief propagation's alone."""
    rows = [["Groups", "Times the threshold", "k found", "Overlap", "Ideal", "Worst tenth"]]
    missed = []
    for k, times in [(2, 0.5), (2, 2.5), (2, 4), (4, 2.5), (4, 4)]:
        found, right, confidence, ideal = set(), [], [], []
        for sample in (faint(k, times, seed) for seed in range(args.seeds or SEEDS)):
            result = stgl.cluster(sample.graph, restarts=1)
            labels, truth = result.labels[result.active], sample.truth[result.active]
            counts = np.zeros((max(k, result.n_clusters),) * 2)
            np.add.at(counts, (labels, truth), 1)
            right.append(linear_sum_assignment(counts, maximize=True)[1][labels] == truth)
            confidence.append(result.confidence[result.active])
            found.add(result.n_clusters)
            best = ideal_labels(sample, k, faint_contrast(times))[result.active]
            ideal.append(np.mean(best == truth))
        hits, claimed = np.concatenate(right), np.concatenate(confidence)
        tenth = (10 * claimed).astype(int).clip(max=9)
        count = np.bincount(tenth)
        errors = np.abs(np.bincount(tenth, hits - claimed))[count > 500] / count[count > 500]
        worst = f"{errors.max():.2f}" if found != {1} else ""
        overlaps = (f"{(np.mean(each) - 1 / k) / (1 - 1 / k):.2f}" for each in (hits, ideal))
        rows.append([str(k), str(times), ", ".join(map(str, found)), *overlaps, worst])
        missed += [f"{k} groups at {times}: found {found}"] * (found != {k if times > 1 else 1})
        _say(" | ".join(rows[-1]))
    return rows, missed


def _peer_caption(args: argparse.Namespace) -> str:
    packages = dict.fromkeys(package for _, package in PEERS.values())
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return (
        f"\n\nThe peers ({versions}) ran on the first seed of each model, "
        f"for at most {args.cap} s of CPU time."
    )


def main() -> int:
    makers = {"tracked": tracked_table, "levels": levels_table, "faint": faint_table}
    makers |= {"events": events_table, "sensitivity": sensitivity_table}
    makers |= {"seeds": seeds_table, "ablation": ablation_table}
    tables, keys = ["paper", "spectral", *makers], [case.key for case in CASES]
    parser = argparse.ArgumentParser(
        prog="scripts/accuracy",
        description=__doc__,
        epilog="Only a whole table is written. The status is 1 if a score is below its floor.",
    )
    add = parser.add_argument
    add("only", nargs="*", metavar="NAME", help=f"tables or cases: {', '.join(tables + keys)}")
    add("--no-peers", action="store_true", help="leave the other methods out")
    add("--seeds", type=int, metavar="N", help=f"default 10 for the paper's table, else {SEEDS}")
    add("--cap", type=int, default=600, metavar="S", help="CPU seconds a peer's run (default 600)")
    args = parser.parse_args()
    if unknown := set(args.only) - {*tables, *keys}:
        parser.error(f"there is no {unknown.pop()!r}; choose from {', '.join(tables + keys)}")
    if min(args.cap, 1 if args.seeds is None else args.seeds) < 1:
        parser.error("--seeds and --cap must be at least 1")
    warnings.simplefilter("ignore", stgl.StglWarning)
    cases = [case for case in CASES if case.key in args.only] or CASES
    chosen = [name for name in tables if name in args.only or not args.only] or ["tracked"]
    for case in (case for case in cases if not case.available):
        _say(f"skipping {case.title}: $STGL_TEST_DATA/{case.file} is not there")
    cases, missed = [case for case in cases if case.available], []
    for name in chosen:
        if name == "paper":
            (rows, more), whole = paper.table(args.seeds or paper.SEEDS), True
        elif name == "spectral":
            (rows, more), whole = spectral_accuracy.table(), cases == CASES
        else:
            (rows, more), whole = makers[name](cases, args), cases == CASES
        text, missed = table(rows[0], rows[1:]), missed + more
        print(text, end="\n\n", flush=True)
        if whole and args.seeds is None and not (name == "tracked" and args.no_peers):
            write_table(PAGE, name, text + (_peer_caption(args) if name == "tracked" else ""))
    for line in missed:
        _say(f"below its floor: {line}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
