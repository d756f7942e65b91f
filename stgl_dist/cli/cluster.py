"""``stgl cluster``."""

import argparse
import shlex
from statistics import median
from typing import TYPE_CHECKING, Any

from stgl_dist.cli import groups, options, reading
from stgl_dist.cli.console import Report
from stgl_dist.cli.eddy_summary import leave_eddies
from stgl_dist.core.kinds import data_kind
from stgl_dist.core.wording import counted
from stgl_dist.methods.settings import CHOICES, Settings, parse_k
from stgl_dist.parallel.launcher import launched_rank

if TYPE_CHECKING:
    from stgl_dist.results.result import Result

HELP = "label every vertex in every snapshot"
EXAMPLES = """\
stgl cluster contacts.csv --window 1h -o out
stgl cluster edges.txt --columns source,target,time --directed --snapshots 20 -k 5 -o out
mpiexec -n 4 stgl cluster store -k 8 --method eigen --scheduler tcp://127.0.0.1:8786 -o out"""
USES_MPI = True
_EVENTS_SHOWN = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", nargs="+", metavar="INPUT", help=reading.INPUT_HELP)
    options.add_output(parser, "OUT", "the folder for the result")
    parser.add_argument(
        "-k",
        dest="k_range",
        metavar="K",
        help="clusters: a number, a range (2:10), or auto (default)",
    )
    options.add_seed(parser)
    parser.add_argument(
        "--rows",
        choices=CHOICES["rows"],
        default="all",
        help="rows of labels.parquet: every (snapshot, vertex) pair, or those with an edge",
    )
    group = parser.add_argument_group("method")

    def choice(name: str, what: str, default: str = "auto") -> None:
        allowed = dict.fromkeys([default, *CHOICES[name]])
        group.add_argument(f"--{name}", choices=list(allowed), default=default, help=what)

    def number(flag: str, kind: type, metavar: str, what: str) -> None:
        default = getattr(Settings, flag.replace("-", "_"))
        what += f" (default {default})" if default else ""
        group.add_argument(f"--{flag}", type=kind, default=default, metavar=metavar, help=what)

    choice(
        "method",
        "auto: tracked for graphs; multiview for followed flows; for other flows eigen, the "
        "published algorithm, or if they are long spectral, its form without harmonics",
    )
    choice("engine", "auto: slepc on several ranks, scipy in one process")
    choice("assign", "seba gives soft memberships and leaves the background out", "kmeans")
    number("n-components", int, "D", "vectors to cluster (default k)")
    number("tol", float, "X", "bound on the relative residual (not for tracked)")
    number("n-init", int, "N", "restarts of k-means")
    number("self-loops", float, "W", "eigen: add a loop of this weight to every vertex")
    number("teleport", float, "P", "eigen: the probability of a jump to any vertex")
    group.add_argument(
        "--keep-temporal", action="store_true", help="eigen: cluster temporal eigenvectors too"
    )
    choice("identity", "eigen: what a label stays with over time", "walkers")
    number("coupling", float, "A", "supra: the tie between a vertex's copies, in mean degrees")
    number("restarts", int, "N", "tracked: searches to compare (default up to 4, by size)")
    number("min-size", int, "N", "tracked: the fewest members that make a community")
    for flag, what in (("initial", "to start from"), ("fixed", "that must hold")):
        group.add_argument(
            f"--{flag}", metavar="LABELS", help=f"tracked: labels {what}, as for score's --truth"
        )
    group = parser.add_argument_group("restart")
    group.add_argument("--resume", action="store_true", help="reuse the stages that are finished")
    group.add_argument(
        "--stop-after", choices=["embedding"], help="leave the labels to a run with --resume"
    )
    groups.add_argument(parser)
    reading.add_arguments(parser)
    options.add_dask(parser)


def run(args: argparse.Namespace) -> Report:
    from dataclasses import fields

    from stgl_dist.graph.reading import ReadOptions
    from stgl_dist.pipeline import run as pipeline

    settings = {field.name: getattr(args, field.name) for field in fields(Settings)}
    request = pipeline.Request(
        reading.input_from(args),
        ReadOptions(**reading.options_from(args)),
        {**settings, "k_range": parse_k(args.k_range)},
        args.output,
        args.overwrite,
        args.resume,
        stop_after_embedding=args.stop_after is not None,
        client=args.scheduler,
        workers=args.workers,
        known={"initial": args.initial, "fixed": args.fixed},
    )
    if args.by is not None:
        return groups.run(request, args.by)
    if (result := pipeline.run(request)) is None:
        line = "The embedding is saved. Run the same command with --resume for the labels."
        return Report([line], {"stopped_after": args.stop_after})
    eddies = [] if launched_rank() else leave_eddies(result, args.output)
    lines = [*describe(result), *eddies, f"See it: stgl report {shlex.quote(args.output)}"]
    return Report(lines, {"output": str(result.path), **result.summary})


def describe(result: "Result") -> list[str]:
    """The outcome in a few lines."""
    summary, k = result.summary, result.n_clusters
    kind = data_kind(summary["input"]["info"])
    direction = "directed" if summary["input"]["directed"] else "undirected"
    noun, things = ("set", "boxes") if kind.is_flow else ("cluster", f"vertices ({direction})")
    lines = [
        f"{counted(k, noun)} in {counted(summary['n_snapshots'], 'snapshot')} of "
        f"{summary['n_vertices']:,} {things}, in {summary['seconds']['total']:.1f} s",
        f"Method {summary['method']}, engine {summary['engine']}, "
        f"{counted(summary['ranks'], 'rank')}",
    ]
    if result.sides is not None:
        called = summary["input"]["info"]["sides"]
        counts = (f"{(result.sides == side).sum():,} {side} ({called[side]})" for side in called)
        lines.append(f"Sides: {', '.join(counts)}")
    if "block_products" in (solver := summary.get("solver", {})):
        work = [f"{counted(solver['block_products'], 'block product')} by the filter"]
        if "preconditioned_products" in solver:
            work.insert(0, f"{solver['preconditioned_products']:,} preconditioned products")
        if "iterations" in solver:
            work.append(f"{counted(solver['iterations'], 'iteration')} by {solver['solver']}")
        lines.append(f"{'Start' if 'sweeps' in solver else 'Eigen-solve'}: {', '.join(work)}")
    if "sweeps" in solver:
        lines += _describe_ascent(summary)
    if "levels" in summary:
        lines += _describe_levels(summary)
    else:
        lines.append("Eigenvalues: " + " ".join(f"{v:.6g}" for v in result.eigenvalues[:12]))
        lines += [_describe_choice(choice)] if (choice := summary.get("choice_of_k")) else []
    if mended := [f"{n:,} {what.replace('_', ' ')}" for what, n in summary["mended"].items() if n]:
        lines.append(f"Mended (vertex, snapshot) pairs: {', '.join(mended)}")
    if kept := sorted(summary.get("retention", [])):
        each = " ".join(f"{share:.2f}" for share in summary["retention"])
        spread = f"median {median(kept):.2f}, from {kept[0]:.2f} to {kept[-1]:.2f}"
        rough = " (rough: counted on few tracks)" * summary.get("soft_counts", False)
        lines.append(f"Retention: {each if len(kept) <= 12 else spread}{rough}")
    return [*lines, *describe_events(result), f"Wrote {result.path}"]


def describe_events(result: "Result", first: int = 0) -> list[str]:
    """The count of events from snapshot ``first`` on, and the largest, changes of size last."""
    from stgl_dist.results.timeline import clock, event_line, shown_names

    events = sorted(
        (event for event in result.events if event["snapshot"] >= first),
        key=lambda e: (
            e["kind"] in ("growth", "shrinkage"),
            -abs(e["size_after"] - e["size_before"]),
        ),
    )
    shown = sorted(events[:_EVENTS_SHOWN], key=lambda event: event["snapshot"])
    lines = [f"Events: {len(events) or 'none'}"]
    times = shown_names(clock(result))
    names = [f"snapshot {t}" if time == str(t) else time for t, time in enumerate(times)]
    for event in shown:
        t = event["snapshot"]
        when = "" if times[t] == str(t) else f" ({times[t]})"
        lines.append(f"  snapshot {t}{when}: {event_line(result, event, names)}")
    if len(events) > len(shown):
        lines.append(f"  and {len(events) - len(shown)} more in events.csv")
    return lines


def _describe_levels(summary: dict[str, Any]) -> list[str]:
    k, levels = summary["n_clusters"], summary["levels"]
    saving = next(each["score"] for each in levels if each["k"] == k)
    lines = [f"Description length: {summary['description_length']:,.0f} nats"]
    if summary.get("choice_of_k", {}).get("no_structure"):
        return [*lines, f"No community structure was found, so k = {k}"]
    lines[0] += f", {abs(saving):,.0f} {'fewer' if saving >= 0 else 'more'} than with one community"
    if coarser := summary.get("hierarchy", [])[1:]:
        named = (f"k = {level['k']} (--level {at})" for at, level in enumerate(coarser, 1))
        lines.append(f"Coarser levels: {', '.join(named)}")
    if summary.get("agreement") is None:
        return [*lines, "One search, so confidence leaves out other solutions; see --restarts"]
    return [*lines, f"Agreement of {summary['restarts']} searches: ARI {summary['agreement']:.2f}"]


def _describe_ascent(summary: dict[str, Any]) -> list[str]:
    solver, counts = summary["solver"], [n for n in summary["correlations"]["counts"] if n]
    work = f"{solver['sweeps']:,} sweeps of block products, to a residual of "
    work += f"{max(summary['residuals']):.1e}"
    if solver["null_sweeps"]:
        work += f"; {solver['null_sweeps']:,} more on the shuffled record"
    varying = f"Groups in a snapshot: {min(counts)} to {max(counts)}"
    return [f"Ascent: {work}", *[varying] * (min(counts) < max(counts))]


def _describe_choice(choice: dict[str, Any]) -> str:
    scores = {each["k"]: f" (gap {each['score']:.3g})" for each in choice["candidates"]}
    k = choice["chosen"]
    runners_up = ", ".join(f"{other}{scores.get(other, '')}" for other in choice["runners_up"])
    if choice["no_structure"]:
        return f"No community structure was found, so k = {k}"
    text = f"k = {k}{scores.get(k, '')}, by {choice['criterion']}"
    return text + (f"; runners-up {runners_up}" if runners_up else "")
