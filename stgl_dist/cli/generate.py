"""``stgl generate``."""

import argparse
import inspect

from stgl_dist.cli.console import Report
from stgl_dist.cli.options import add_output, add_seed
from stgl_dist.core.wording import counted
from stgl_dist.errors import InputError

HELP = "write a benchmark graph, with its true labels, as a store"
EXAMPLES = """\
stgl generate benchmark1 -o store
stgl generate block-model --vertices 100000 --snapshots 10 -k 8 --degree 16 -o store
stgl generate heavy-tailed --vertices 200000 --snapshots 50 -k 1000 --lifetime 0.1 -o store
stgl generate planted-events --events split,merge -o store"""

_NAMES = ["line-graph", "benchmark1", "benchmark2", "block-model", "heavy-tailed", "planted-events"]
# The generators' keyword, then its flag, type, placeholder and help.
_SETTINGS = {
    "n_vertices": ("--vertices", int, "N", "default 1000"),
    "n_snapshots": (
        "--snapshots",
        int,
        "M",
        "default 40; 20 for heavy-tailed, 30 for planted-events",
    ),
    "n_clusters": ("-k", int, "K", "groups (default 5; 10 for heavy-tailed)"),
    "degree": ("--degree", float, "D", "mean degree (default 12; 10; 16)"),
    "mixing": ("--mixing", float, "X", "affinity to other groups (default 0.25; 0.2; 0.15)"),
    "redrawn": ("--redrawn", float, "X", "share that draws its group again a step (default 0.02)"),
    "lifetime": ("--lifetime", float, "X", "heavy-tailed: mean life, as a share of the record"),
    "events": ("--events", str, "KINDS", "for planted-events (default split,merge,birth,death)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=_NAMES, metavar="NAME", help=", ".join(_NAMES))
    add_output(parser, "STORE", "the folder to write")
    add_seed(parser)
    group = parser.add_argument_group("block-model, heavy-tailed and planted-events")
    for keyword, (flag, kind, metavar, text) in _SETTINGS.items():
        group.add_argument(flag, dest=keyword, type=kind, metavar=metavar, help=text)


def run(args: argparse.Namespace) -> Report:
    from stgl_dist import datasets

    generator = getattr(datasets, args.name.replace("-", "_"))
    accepted = inspect.signature(generator).parameters
    given = {key: value for key in _SETTINGS if (value := getattr(args, key)) is not None}
    for keyword in given:
        if keyword not in accepted:
            raise InputError(f"{args.name} has no setting {_SETTINGS[keyword][0]}; leave it out")
    if "events" in given:
        given["events"] = [kind for kind in given["events"].split(",") if kind]
    if "random_state" in accepted:
        given["random_state"] = args.seed
    store = generator(**given, output=args.output, overwrite=args.overwrite)
    data = {
        "path": str(store.path),
        "n_snapshots": len(store),
        "n_vertices": store.n_vertices,
        "entries": int(store.entries.sum()),
        "directed": store.directed,
        **store.info,
    }
    lines = [
        f"{args.name}: {counted(len(store), 'snapshot')}, {store.n_vertices:,} vertices, "
        f"{data['entries']:,} stored entries, {'directed' if store.directed else 'undirected'}",
        f"wrote {store.path}, with the true labels in truth.npy",
    ]
    return Report(lines, data)
