"""The arguments that say how to read an input, for every command that takes one."""

import argparse
from typing import Any

from stgl_dist.core.wording import counted

INPUT_HELP = (
    "an edge list, workbook, matrix or graph file; a folder, glob or archive of files; or a store"
)
_VALUES = {
    "step": ("LENGTH", "the time from one window's start to the next, for windows that overlap"),
    "origin": ("TIME", "a time at which a window starts (by default the earliest)"),
    "since": ("TIME", "take the record from this time on"),
    "until": ("TIME", "take the record up to this time, or to the end of this day, month or year"),
    "only": ("COLUMN=VALUE", "take the rows of one subject or site"),
    "timezone": ("ZONE", "put times on this zone's clock, such as Europe/Berlin"),
    "columns": ("ROLES", "roles of the leading columns, as in time,source,target,_,weight"),
    "source": ("NAME", "the column of sources: its name, or its number from 1"),
    "target": ("NAME", "the column of targets"),
    "time": ("NAME", "the column of times, or of starts; or several, as in year,month"),
    "end": ("NAME", "the column of ends, for edges that last"),
    "weight": ("NAME", "the column of weights"),
    "change": ("NAME", "the column that says whether a row adds or removes its edge"),
    "split": ("TEXT", "what separates several ids in one cell"),
    "negative": ("keep|drop|abs", "keep negative weights, leave them out, or take their size"),
    "separator": ("TEXT", "what separates columns: a character, tab or space"),
    "encoding": ("NAME", "the text's encoding, such as cp1251"),
    "decimal": (".|,", "the decimal mark"),
    "date_order": ("dmy|mdy|ymd", "how to read dates such as 01/02/03"),
    "time_format": ("FORMAT", "a strptime format for times, such as '%%d%%m%%Y %%H%%M'"),
    "time_unit": ("UNIT", "what numeric times count: ns, us, ms, s, min, h, d, w, y or excel"),
    "sheet": ("NAME", "the sheet to take from a workbook"),
    "variable": ("NAME", "the array to take from a .mat or .npz file"),
}
_SWITCHES = {
    "bipartite": "sources and targets are two kinds of vertex, such as users and items",
    "matrix": "each table is an adjacency matrix",
    "distance": "weights are distances d: take 1/d, since a larger weight means closer",
    "header": "the first row names the columns",
}
_OTHERS = ["window", "n_snapshots", "directed", "unweighted", "skip_bad_rows", "earliest_year"]
_OTHERS += ["correlations"]


def add_values(group: Any, names: list[str]) -> None:
    for name in names:
        flag = "--from" if name == "since" else f"--{name.replace('_', '-')}"
        if name in _SWITCHES:
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=_SWITCHES[name])
        else:
            group.add_argument(flag, dest=name, metavar=_VALUES[name][0], help=_VALUES[name][1])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the input (found from the file where not given)")
    cut = group.add_mutually_exclusive_group()
    cut.add_argument(
        "--window", metavar="LENGTH", help="a snapshot's length: 300, 1h, 7d, 1mo, or auto"
    )
    cut.add_argument(
        "--snapshots", dest="n_snapshots", type=int, metavar="M", help="cut into M equal windows"
    )
    direction = group.add_mutually_exclusive_group()
    direction.add_argument(
        "--directed", action="store_true", default=None, help="edges run from source to target"
    )
    direction.add_argument(
        "--undirected",
        dest="directed",
        action="store_false",
        default=None,
        help="edges run both ways, whatever the file says",
    )
    add_values(group, [*_SWITCHES, *_VALUES])
    group.add_argument(
        "--earliest-year", type=int, metavar="YEAR", help="the first that two digits may stand for"
    )
    for flag, text in (
        ("--correlations", "the input is a table of time series: take their correlations"),
        ("--unweighted", "count each row as 1"),
        ("--skip-bad-rows", "skip and count rows that cannot be read"),
    ):
        group.add_argument(flag, action="store_true", default=None, help=text)


def add_update_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("times that do not follow on")
    group.add_argument(
        "--late",
        choices=("drop", "fold"),
        help="leave out rows from before the last window, or count them with the earliest new row",
    )
    group.add_argument(
        "--trust-times",
        action="store_true",
        default=None,
        help="take new times that are far beyond the record's pace, or of another form",
    )


def options_from(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords for reading that the user gave."""
    names = (*_OTHERS, *_SWITCHES, *_VALUES, "late", "trust_times")
    values = {name: getattr(args, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def input_from(args: argparse.Namespace) -> str | list[str]:
    """One path, or several in natural order: a shell puts ``10.csv`` before ``2.csv``."""
    from stgl_dist.io.files import in_time_order

    return args.input[0] if len(args.input) == 1 else in_time_order(args.input)


def sizes(totals: dict[str, Any]) -> str:
    edges = f"{totals['n_edges']:,} edges, " if "n_edges" in totals else ""
    return (
        f"{counted(totals['n_snapshots'], 'snapshot')}, {totals['n_vertices']:,} vertices, "
        f"{edges}{totals['entries']:,} stored entries, {'' if totals['directed'] else 'un'}directed"
    )
