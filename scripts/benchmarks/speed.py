"""Measure speed and memory beside the peers, and write the tables in docs/performance.md."""

import argparse
import compileall
import sys
from importlib import import_module

from benchmarks.common import DOCS, table, write_table

PARTS = [
    "first_solve",
    "eigensolve",
    "kmeans",
    "communities",
    "large",
    "growth",
    "shapes",
    "ranks",
    "update",
    "page",
    "convert",
    "ulam",
    "follow",
    "spectral",
    "scale",
    "traffic",
]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/benchmark",
        description=__doc__,
    )
    parser.add_argument("only", nargs="*", metavar="PART", help=f"of: {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="small sizes; nothing is written")
    args = parser.parse_args()
    if unknown := set(args.only) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    compileall.compile_dir(DOCS.parent / "stgl_dist", quiet=1)  # as installing does
    for name in args.only or PARTS:
        print(f"measuring {name}", file=sys.stderr, flush=True)
        part = import_module(f"benchmarks.{name}")
        found = part.measure(args.quick)
        if isinstance(found, list):
            found = {name: table(["Work", "Measured"], [(r.work, r.measured) for r in found])}
        for key, text in found.items():
            print(text, end="\n\n", flush=True)
            if not args.quick:
                write_table(getattr(part, "PAGE", DOCS / "performance.md"), key, text)


if __name__ == "__main__":
    main()
