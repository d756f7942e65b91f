"""Measure accuracy beside the peers, and write the tables in docs/accuracy.md."""

import argparse
import importlib.metadata
import sys
import time
import warnings
from dataclasses import asdict, replace

import numpy as np

import stgl_dist as stgl
from benchmarks import paper
from benchmarks.cases import CASES, Case, Sample
from benchmarks.common import DOCS, table, write_table
from benchmarks.peers import PEERS, cached_peer
from stgl_dist.core.snapshots import MemorySnapshots
from stgl_dist.labels.events import find_events
from stgl_dist.labels.moves import count_moves
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.methods.tracked import parameters
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout

PAGE = DOCS / "accuracy.md"
SEEDS = 3
SLACK = 0.03  # how much giving the true k may cost
EVENTS = {"greene_mergesplit": 0.85, "greene_birthdeath": 0.85, "tnetwork": 0.85, "mosaic": 0.85}

Table = tuple[list[list[str]], list[str]]  # rows, header first; and what fell short


def _say(text: str) -> None:
    print(f"[{time.strftime('%H:%M:%S')}] {text}", file=sys.stderr, flush=True)


def _tracked(samples: list[Sample], given: bool) -> tuple[float, str]:
    """The median ARI, and the numbers of clusters found."""
    results = [stgl.cluster(each.graph, each.k if given else None) for each in samples]
    scores = [each.ari(result.labels) for each, result in zip(samples, results, strict=True)]
    found = [result.n_clusters for result in results]
    return float(np.median(scores)), " to ".join(map(str, sorted({min(found), max(found)})))


def peer_score(case: Case, sample: Sample, peer: str, cap: int) -> str:
    # The peers do far better on counts of contacts after a log transform.
    counts = case.key in ("primary", "high-hour", "high-day", "email_eu")
    graph = MemorySnapshots(W.log1p() for W in sample.graph) if counts else sample.graph
    outcome = cached_peer(peer, graph, cap)
    return "-" if outcome.labels is None else f"{sample.ari(outcome.labels):.3f}"


def tracked_table(cases: list[Case], args: argparse.Namespace) -> Table:
    peers = [] if args.no_peers else list(PEERS)
    header = ["Case", "True k", "`tracked`", "k found", "k given"]
    rows, missed = [header + [PEERS[peer][0] for peer in peers]], []
    for case in cases:
        samples = case.samples(args.seeds or SEEDS)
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
        true = _turning_points(find_events(paths, *count_moves(paths, int(truth.max()) + 1)))
        found, left = _turning_points(stgl.cluster(sample.graph).events), list(true)
        for kind, t in found:
            if near := [each for each in left if each[0] == kind and abs(each[1] - t) <= 1]:
                left.remove(near[0])
        shares = [(len(true) - len(left)) / max(len(each), 1) for each in (found, true)]
        rows.append([case.title, str(len(true)), str(len(found)), *(f"{x:.2f}" for x in shares)])
        if min(shares) < EVENTS[case.key]:
            missed.append(f"{case.title}: precision and recall of events are {rows[-1][3:]}")
    return rows, missed


def sensitivity_table(cases: list[Case], args: argparse.Namespace) -> Table:
    """Over the cases that are read from files, which are the hard ones."""
    samples = [case.samples(1)[0] for case in cases if case.file]
    usual = parameters.DEFAULTS

    def mean(**change: float) -> float:
        parameters.DEFAULTS = replace(usual, **change)
        try:
            return float(np.mean([_tracked([sample], False)[0] for sample in samples]))
        finally:
            parameters.DEFAULTS = usual

    base, missed = mean(), []
    rows = [["Number", "Value", f"Halved: change from {base:.3f}", "Doubled"]]
    for name, value in asdict(usual).items():
        changes = [mean(**{name: type(value)(value * factor)}) - base for factor in (0.5, 2)]
        rows.append([f"`{name}`", f"{value:,}", *(f"{change:+.3f}" for change in changes)])
        missed += [f"{name} moves the mean by 0.02 or more"] * (max(map(abs, changes)) >= 0.02)
        _say(" | ".join(rows[-1]))
    return rows, missed


def _peer_caption(args: argparse.Namespace) -> str:
    packages = dict.fromkeys(package for _, package in PEERS.values())
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    return (
        f"\n\nThe peers ({versions}) ran on the first seed of each model. "
        f"A dash is a run that did not finish in {args.cap} s of CPU time."
    )


def main() -> int:
    makers = {"tracked": tracked_table, "events": events_table, "sensitivity": sensitivity_table}
    tables, keys = ["paper", *makers], [case.key for case in CASES]
    parser = argparse.ArgumentParser(
        prog="scripts/accuracy",
        description=__doc__,
        epilog="Only a whole table is written. The status is 1 if a score is below its floor.",
    )
    add = parser.add_argument
    add("only", nargs="*", metavar="NAME", help=f"tables or cases: {', '.join(tables + keys)}")
    add("--no-peers", action="store_true", help="leave the other methods out")
    add("--seeds", type=int, metavar="N", help=f"default 10 for the paper's table, else {SEEDS}")
    add("--cap", type=int, default=20, metavar="S", help="CPU seconds a peer's run (default 20)")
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
