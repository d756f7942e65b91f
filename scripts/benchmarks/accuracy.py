"""Measure accuracy beside the peers, and write the tables in docs/accuracy.md."""

import argparse
import importlib.metadata
import sys
import time
import warnings

import numpy as np

import stgl_dist as stgl
from benchmarks import paper
from benchmarks.cases import CASES, Case, Sample
from benchmarks.common import DOCS, table, write_table
from benchmarks.peers import GRIDS, NAMES, cached_peer
from stgl_dist.graph.snapshots import MemorySnapshots

PAGE = DOCS / "accuracy.md"
SEEDS = 5
SLACK = 0.03  # how far below the target a run with k left out may be


def _say(text: str) -> None:
    print(f"[{time.strftime('%H:%M:%S')}] {text}", file=sys.stderr, flush=True)


def _tracked(case: Case, samples: list[Sample], k: int | None) -> tuple[float, str]:
    """The median ARI, and the numbers of clusters found."""
    began, scores, found = time.process_time(), [], []
    for sample in samples:
        result = stgl.cluster(sample.graph, k, method="tracked")
        scores.append(sample.ari(result.labels))
        found.append(result.n_clusters)
    _say(
        f"{case.key}, k {k or 'left out'}: ARI {np.round(scores, 4)}, clusters {found}, "
        f"{(time.process_time() - began) / len(samples):.1f} CPU s a run"
    )
    return float(np.median(scores)), " to ".join(map(str, sorted({min(found), max(found)})))


def _peer(case: Case, samples: list[Sample], peer: str, cap: int) -> str:
    """The best median over the peer's grid, which ends at a perfect score or at the cap."""
    best, notes = None, []
    for number, setting in enumerate(GRIDS[peer]):
        scores = []
        for sample in samples:
            # Both peers do far better on contact counts once their heavy tail is tempered.
            graph = MemorySnapshots(W.log1p() for W in sample.graph) if case.file else sample.graph
            outcome = cached_peer(peer, graph, setting, cap)
            if outcome.labels is None:
                break
            scores.append(sample.ari(outcome.labels))
        _say(f"{case.key}, {peer} {setting}: ARI {np.round(scores, 4)}, {outcome.seconds:.0f} s")
        if len(scores) < len(samples):
            notes.append(f"{number} of {len(GRIDS[peer])} settings")
            break
        best = max(float(np.median(scores)), -1.0 if best is None else best)
        if best >= 0.9995:
            break
    return f"over {cap} s" if best is None else f"{best:.3f}" + "".join(f" ({n})" for n in notes)


def tracked_table(cases: list[Case], args: argparse.Namespace) -> tuple[list[list[str]], list[str]]:
    """The rows, header first, and the targets that were missed."""
    peers = [] if args.no_peers else list(GRIDS)
    header = ["Case", "k", "Target", "`tracked`, k given", "k left out", "Clusters found"]
    rows, missed = [header + [NAMES[peer] for peer in peers]], []
    for case in cases:
        samples = case.samples(args.seeds or SEEDS)
        (given, _), (free, found) = _tracked(case, samples, case.k), _tracked(case, samples, None)
        row = [case.title, str(case.k), f"{case.target:.2f}"]
        for how, ari, least in (
            ("given", given, case.target),
            ("left out", free, case.target - SLACK),
        ):
            row.append(f"{ari:.3f}" + " (missed)" * (ari < least))
            if ari < least:
                missed.append(f"{case.title}, k {how}: {ari:.4f} is below {least:.2f}")
        row.append(found)
        rows.append(row + [_peer(case, samples[: args.peer_seeds], p, args.cap) for p in peers])
    return rows, missed


def _peer_caption(args: argparse.Namespace) -> str:
    versions = " and ".join(f"{peer} {importlib.metadata.version(peer)}" for peer in GRIDS)
    seeds = min(args.peer_seeds, SEEDS)
    which = "the first seed only" if seeds == 1 else f"the first {seeds} seeds"
    return (
        f"\n\nThe peers ({versions}) ran on {which} of each model, "
        f"with a cap of {args.cap} s of CPU time a run."
    )


def main() -> int:
    keys = ["paper", *(case.key for case in CASES)]
    parser = argparse.ArgumentParser(
        prog="scripts/accuracy",
        description=__doc__,
        epilog="Only a whole table is written. The status is 1 if a target is missed.",
    )
    add = parser.add_argument
    add("only", nargs="*", metavar="CASE", help=f"run these alone: {', '.join(keys)}")
    add("--no-peers", action="store_true", help="leave Leiden and Infomap out")
    add("--seeds", type=int, metavar="N", help="default 10 for the paper's table, 5 for the other")
    add("--peer-seeds", type=int, default=1, metavar="N", help="seeds for the peers (default 1)")
    add("--cap", type=int, default=90, metavar="S", help="CPU seconds a peer's run (default 90)")
    args = parser.parse_args()
    if unknown := set(args.only) - set(keys):
        parser.error(f"there is no case {unknown.pop()!r}; choose from {', '.join(keys)}")
    if min(args.peer_seeds, args.cap, 1 if args.seeds is None else args.seeds) < 1:
        parser.error("--seeds, --peer-seeds and --cap must be at least 1")
    warnings.simplefilter("ignore", stgl.StglWarning)
    chosen, missed = args.only or keys, []
    if "paper" in chosen:
        _say("the paper's table")
        rows, missed = paper.table(args.seeds or paper.SEEDS)
        print(table(rows[0], rows[1:]), end="\n\n", flush=True)
        if args.seeds is None:
            write_table(PAGE, "paper", table(rows[0], rows[1:]))
    cases = [case for case in CASES if case.key in chosen]
    for case in (case for case in cases if not case.available):
        _say(f"skipping {case.title}: $STGL_TEST_DATA/graphs/{case.file} is not there")
    if cases := [case for case in cases if case.available]:
        rows, more = tracked_table(cases, args)
        print(table(rows[0], rows[1:]), flush=True)
        missed += more
        if cases == CASES and args.seeds is None and not args.no_peers:
            write_table(PAGE, "tracked", table(rows[0], rows[1:]) + _peer_caption(args))
    for line in missed:
        _say(f"missed: {line}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
