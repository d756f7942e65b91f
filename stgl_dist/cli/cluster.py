"""``stgl cluster``."""

import argparse

HELP = "label every vertex in every snapshot"
EXAMPLES = "stgl cluster store -k 3 -o out"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input")
