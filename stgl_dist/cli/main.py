"""Parse the arguments, run one command, and turn its end into an exit status.

A command is a module of this package with ``HELP``, ``EXAMPLES``, ``add_arguments(parser)`` and
``run(args) -> Report``. It imports nothing heavy until ``run``, which keeps ``--help`` quick.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from stgl_dist._version import __version__
from stgl_dist.cli import console
from stgl_dist.errors import InputError, StglError
from stgl_dist.parallel.launcher import launched_rank, launched_size

_COMMANDS = [
    "demo",
    "cluster",
    "info",
    "convert",
    "ulam",
    "generate",
    "score",
    "plot",
    "report",
    "export",
    "doctor",
]
_EXAMPLES = """\
stgl demo
stgl info contacts.csv --window 1h
stgl cluster contacts.csv --window 1h -o out && stgl report out
mpiexec -n 4 stgl cluster store -k 8 -o out
stgl ulam double-gyre --boxes 40x20 --particles 50 --times 0:10:1 -o gyre"""


def _epilog(examples: str) -> str:
    return "examples:\n" + "\n".join(f"  {line}" for line in examples.splitlines())


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stgl",
        description="Find communities in time-evolving graphs and coherent sets in flows.",
        epilog=_epilog(_EXAMPLES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"stgl_dist {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        if not os.path.exists(f"{os.path.dirname(__file__)}/{name}.py"):
            continue
        module = import_module(f"stgl_dist.cli.{name}")
        command = commands.add_parser(
            name,
            help=module.HELP,
            description=module.HELP,
            epilog=_epilog(module.EXAMPLES),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.add_argument("-q", "--quiet", action="store_true", help="print errors only")
        command.add_argument("--json", action="store_true", help="print the outcome as JSON")
        command.set_defaults(module=module)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    speaks = launched_rank() == 0
    with console.muted(not speaks):
        args = build_parser().parse_args(argv)
    try:
        with console.logging_to_stderr(quiet=args.quiet or not speaks):
            if launched_size() > 1 and not getattr(args.module, "USES_MPI", False):
                raise InputError(
                    f"`stgl {args.command}` is no MPI program, and would run as "
                    f"{launched_size()} copies; start it without mpiexec or srun"
                )
            report = args.module.run(args)
        if speaks:
            console.show(report, as_json=args.json, quiet=args.quiet)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        console.show_error("interrupted", 130, as_json=args.json)
        return 130
    except (StglError, OSError, MemoryError) as error:
        status = getattr(error, "exit_status", 4 if isinstance(error, OSError) else 3)
        if speaks:
            console.show_error(str(error) or "out of memory", status, as_json=args.json)
        return status
    return report.status
