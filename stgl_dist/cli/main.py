"""Parse the arguments, run one command, and turn its end into an exit status.

A command is a module of this package with ``HELP``, ``EXAMPLES``, ``add_arguments(parser)`` and
``run(args) -> Report``. It imports nothing heavy until ``run``, which keeps ``--help`` quick.
"""

import argparse
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from importlib import import_module

from stgl_dist._version import __version__
from stgl_dist.cli import console
from stgl_dist.cli.startup import hide_pandas_from_arrow, travel_light
from stgl_dist.errors import InputError, SetupError
from stgl_dist.parallel import signals
from stgl_dist.parallel.ending import EXPECTED, explain, joined_world, leave_after_rank_0
from stgl_dist.parallel.launcher import first_on_machine, launched_rank
from stgl_dist.parallel.world import launched_size

_COMMANDS = [
    "demo",
    "cluster",
    "update",
    "info",
    "convert",
    "ulam",
    "generate",
    "score",
    "plot",
    "report",
    "export",
    "compile",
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
    try:
        with console.muted(launched_rank() > 0):
            args = build_parser().parse_args(argv)
    except SystemExit as usage:
        if usage.code:
            leave_after_rank_0(usage)
        raise
    if argv is None:
        travel_light(args)

    def command() -> console.Report:
        if launched_size() > 1 and not getattr(args.module, "USES_MPI", False):
            raise InputError(
                f"`stgl {args.command}` is no MPI program, and would run as "
                f"{launched_size()} copies; start it without mpiexec or srun"
            )
        if argv is None and args.command != "doctor":  # which must run even if Arrow is broken
            hide_pandas_from_arrow()
        return args.module.run(args)

    return execute(command, quiet=args.quiet, as_json=args.json)


def execute(command: Callable[[], console.Report], *, quiet: bool, as_json: bool) -> int:
    """Run a command, show its outcome or its error from rank 0 alone, and give the exit status."""
    speaks, several = launched_rank() == 0, launched_size() > 1
    try:
        with (
            console.logging_to_stderr(quiet=quiet or not speaks),
            signals.listening(),
            signals.communicating(several),
        ):
            report = command()
        if speaks:
            console.show(report, as_json=as_json, quiet=quiet)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (Exception, KeyboardInterrupt) as error:
        if not (several or isinstance(error, EXPECTED)):
            raise
        message, status = explain(error)
        # Ranks that never found each other cannot agree, and one machine may be the odd one out.
        if speaks or (isinstance(error, SetupError) and not joined_world() and first_on_machine()):
            if not isinstance(error, EXPECTED):
                traceback.print_exception(error)
            console.show_error(message, status, as_json=as_json and speaks)
        if several:
            leave_after_rank_0(error)
        return status
    return report.status
