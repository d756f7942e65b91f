"""Arguments that several commands share."""

import argparse


def add_output(parser: argparse.ArgumentParser, metavar: str, what: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=what)
    parser.add_argument("--overwrite", action="store_true", help=f"replace an earlier {metavar}")


def add_dask(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("Dask").add_mutually_exclusive_group()
    group.add_argument(
        "--scheduler",
        "--scheduler-file",
        metavar="ADDRESS",
        help="a running Dask scheduler: its address, or its scheduler file",
    )
    group.add_argument("--workers", type=int, metavar="N", help="start N local Dask workers")


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="random seed (default 0)")
