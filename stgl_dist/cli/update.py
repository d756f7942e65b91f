"""``stgl update``."""

import argparse
import shlex
from typing import TYPE_CHECKING, Any

from stgl_dist.cli import options, reading
from stgl_dist.cli.cluster import describe_events
from stgl_dist.cli.console import Report
from stgl_dist.errors import InputError

if TYPE_CHECKING:
    from stgl_dist.results.result import Result

HELP = "add new data to a result, and label only its snapshots"
EXAMPLES = """\
stgl update out march.csv -o out2
stgl update out today.csv --overwrite
stgl update out today.csv --revise 7 --overwrite
stgl update out --refit -o out2
mpiexec -n 4 stgl update out today.csv --overwrite"""
USES_MPI = True
_MOST_LINES = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="OUT", help="the folder of the result so far")
    data = parser.add_argument(
        "input", nargs="+", metavar="INPUT", help="the new data, which is read as the old was"
    )
    data.required = False  # with nargs="*", no flag could stand between OUT and INPUT
    parser.add_argument("-o", "--output", metavar="OUT2", help="the folder for the updated result")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an earlier OUT2, or with no -o, OUT"
    )
    parser.add_argument(
        "--revise",
        type=int,
        default=0,
        metavar="N",
        help="label the last N old snapshots again, and list what changed; INPUT may be left out",
    )
    parser.add_argument(
        "--refit",
        action="store_true",
        help="run the whole record afresh, keeping the communities' numbers; INPUT may be left out",
    )
    reading.add_update_arguments(parser)
    reading.add_arguments(parser)
    options.add_dask(parser)


def _changes(result: "Result", old_events: list[dict[str, Any]]) -> list[str]:
    """The labels that a revision or a refit changed, and the events that it took back."""
    from stgl_dist.labels.events import describe
    from stgl_dist.pipeline.revision import CHANGES

    changes = result.summary["changes"]
    lines = [
        f"Labelled again from {result.times[changes['snapshot']]}: "
        f"{changes['changed']:,} of {changes['compared']:,} labels changed"
    ]
    lines += [f"  {n:,} from community {a} to {b}" for a, b, n in changes["moves"][:_MOST_LINES]]
    if changes["changed"]:
        lines.append(f"  All are listed in {result.path / CHANGES}")
    if empty := int((~result.sizes.any(axis=0)).sum()):
        lines.append(f"Cluster numbers that have no members now: {empty:,}")

    def identity(event: dict[str, Any]) -> tuple[Any, ...]:
        return event["snapshot"], event["kind"], event["cluster"], *event["others"]

    standing = set(map(identity, result.events))
    gone = [event for event in old_events if identity(event) not in standing]
    lines += [f"Withdrawn: at {e['time']}, {describe(e)}" for e in gone[:_MOST_LINES]]
    if len(gone) > _MOST_LINES:
        lines.append(f"Withdrawn: {len(gone) - _MOST_LINES:,} more")
    return lines


def run(args: argparse.Namespace) -> Report:
    from stgl_dist.pipeline import update

    if args.output is None and not args.overwrite:
        raise InputError(
            f"name the new result with -o, or pass --overwrite to replace {args.result}"
        )
    data, read = reading.input_from(args) if args.input else None, reading.options_from(args)
    request = update.Request(args.result, data, read, args.output, args.overwrite)
    request.client, request.workers = args.scheduler, args.workers
    request.revise, request.refit = args.revise, args.refit
    result, again = update.run(request), args.revise or args.refit
    lines = [f"Nothing was added: {request.found_nothing}"] if request.found_nothing else []
    if lines and not again:
        return Report(lines, {"output": str(result.path), **result.summary})
    before, now = request.before, result.stored.runs[-1]
    counts = (
        f"{now[key]:,} {noun} ({now[key] - before[key]:,} new)"
        for key, noun in (
            ("n_snapshots", "snapshots"),
            ("n_vertices", "vertices"),
            ("n_clusters", "clusters"),
        )
    )
    lines += [f"Now {', '.join(counts)}, in {result.summary['seconds']['total']:.1f} s"]
    if again:
        lines += _changes(result, before["events"])
    elif redone := result.times[now["snapshot"] : before["n_snapshots"]].astype(str).tolist():
        lines.append(f"Labelled anew, since new data fell in: {', '.join(redone)}")
    lines += describe_events(result, now["snapshot"])
    lines += [
        f"Wrote {result.path}",
        f"See it: stgl report {shlex.quote(args.output or args.result)}",
    ]
    return Report(lines, {"output": str(result.path), **result.summary})
