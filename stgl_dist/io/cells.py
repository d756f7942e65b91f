"""What every reader of a table gives: blocks of cells that can be read independently."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stgl_dist.core.log import logger
from stgl_dist.errors import InputError
from stgl_dist.io.names import named_or_numbered

BLOCK_ROWS = 1 << 19
DATE_PARTS = ("year", "quarter", "month", "week", "day", "hour", "minute", "second")
_BEFORE = {"quarter": "Q", "month": "-", "week": "-W", "day": "-", "hour": " "}
_MOST_BAD = 100  # rows of a block that are described; the rest are only counted

DOUBT = "doubt: "  # begins a note of a tally that is to be a warning

Roles = dict[str, tuple[int, ...]]  # several columns for a date that is written in pieces


class DateParts(tuple[int, ...]):
    """Columns that hold a date's ``parts``, such as the year and the month."""

    parts: tuple[str, ...] = ()

    @classmethod
    def of(cls, columns: dict[str, int]) -> "DateParts":
        made = cls(columns.values())
        made.parts = tuple(columns)
        return made


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    text = "" if value is None else str(value).strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def arrow_owned(data: bytes) -> pa.Buffer:
    """A copy: Arrow's threads abort the process if they free Python's memory as Python exits."""
    sink = pa.BufferOutputStream()
    sink.write(data)
    return sink.getvalue()


def column_for(flag: str, wanted: str | int, names: list[str], where: str) -> int:
    if (at := named_or_numbered(wanted, names)) is None:
        has = ", ".join(map(shown, names[:20])) + ", ..." * (len(names) > 20)
        raise InputError(
            f"{where} has no column {shown(wanted)} for {flag}: it has "
            f"{has if any(names) else 'no header'}. Give a name, or a number from 1 to {len(names)}"
        )
    return at


def told(tally: Counter[str]) -> tuple[list[str], list[str]]:
    """The notes and the warnings of a tally."""
    texts = [note.format(count) for note, count in sorted((+tally).items())]
    doubts = [text.removeprefix(DOUBT) for text in texts if text.startswith(DOUBT)]
    return [text for text in texts if not text.startswith(DOUBT)], doubts


def log_tally(name: str, tally: Counter[str]) -> None:
    for texts, log in zip(told(tally), (logger.info, logger.warning), strict=True):
        for text in texts:
            log("%s: %s", name, text)


def _one_date(parts: tuple[str, ...], columns: list[pa.Array]) -> pa.Array:
    pieces = []
    for part, cells in zip(parts, columns, strict=True):
        cells = pc.utf8_trim_whitespace(cells)
        cells = pc.replace_substring_regex(cells, r"^[QqWw]?(\d+)([.,]0*)?$", r"\1")
        cells = pc.if_else(pc.equal(cells, ""), "?", cells)
        pieces += [
            _BEFORE.get(part, ":"),
            cells if part == "quarter" else pc.utf8_lpad(cells, 2, "0"),
        ]
    return pc.binary_join_element_wise(*pieces[1:], ":00" * (parts[-1] == "hour"), "")


def by_role(roles: Roles, column: Callable[[int], pa.Array]) -> dict[str, pa.Array]:
    def joined(columns: tuple[int, ...]) -> pa.Array:
        if len(columns) == 1:
            return column(columns[0])
        texts = [column(c).cast(pa.string()) for c in columns]
        if isinstance(columns, DateParts):
            return _one_date(columns.parts, texts)
        return pc.binary_join_element_wise(*texts, " ")

    return {role: joined(columns) for role, columns in roles.items()}


@dataclass
class Cells:
    """A block's columns by role, not yet understood.

    The block has ``length`` lines, and ``lines`` holds each row's, from 0 (None: they are the
    same). ``bad`` lists lines that gave no row, with the reason, and ``more_bad`` counts further
    ones; ``tally`` counts what the user should hear of, by a note with ``{}`` for the count.
    """

    columns: dict[str, pa.Array]
    length: int
    lines: np.ndarray | None = None
    bad: list[tuple[int, str]] = field(default_factory=list)
    tally: Counter[str] = field(default_factory=Counter)
    more_bad: int = 0

    def reject(self, line: int, reason: str) -> None:
        if len(self.bad) < _MOST_BAD:
            self.bad.append((line, reason))
        else:
            self.more_bad += 1

    def line_of(self, row: int) -> int:
        return row if self.lines is None else int(self.lines[row])

    def shown(self, role: str, row: int) -> str:
        """One cell, for a message."""
        return shown(self.columns[role][row : row + 1].cast(pa.string())[0].as_py())

    def take(self, rows: np.ndarray) -> None:
        """Keep these rows, which may repeat."""
        self.columns = {role: cells.take(rows) for role, cells in self.columns.items()}
        self.lines = rows if self.lines is None else self.lines[rows]


@dataclass
class Block:
    """``load(content)`` gives the cells, in any process.

    ``place`` names a line, as in ``"a.csv, line"``. ``first`` is the number of the first line,
    or None if the block follows on the one before. ``snapshot`` is the time of all its rows, if
    they have none of their own. ``done`` is the share of the input read so far.
    """

    load: Callable[[Any], Cells]
    content: Any
    place: str
    first: int | None
    done: float
    snapshot: int | None = None

    def cells(self) -> Cells:
        """The cells, read in this process."""
        content = self.content
        return self.load(content.result() if hasattr(content, "result") else content)


def numbered_cells(blocks: Iterator[Block]) -> Iterator[tuple[str, int, Cells]]:
    """Each block's ``place``, the number of its first line, and its cells, read in this process."""
    line = 0
    for block in blocks:
        cells = block.cells()
        line = line if block.first is None else block.first
        yield block.place, line, cells
        line += cells.length


class Choice(NamedTuple):
    """The columns to read. The rest concerns text, whose rows may be irregular.

    Rows never have more than ``most`` fields (None: any number). ``loose`` lets fields have
    several lines, and rows be short if blanks separate them.
    """

    roles: Roles
    most: int | None = None
    loose: bool = False


@dataclass
class Table:
    """A table in any format, before its columns have roles.

    Attributes
    ----------
    names : list of str, optional
        The header.
    rows : list of list of str
        A sample, as text.
    understood : dict
        The format and its spelling, for ``stgl info``.
    typed : pyarrow.Table, optional
        The sample, if columns have types of their own; if not, ``7`` is a number.
    shared : bool
        Dask workers can read the blocks.
    directed : bool, optional
        What the file says of its edges.
    of_attributes : bool
        The columns are a graph's attributes, whose order says nothing.
    layout : Layout, optional
        The top of a text file.
    """

    name: str
    names: list[str] | None
    rows: list[list[str]]
    blocks: Callable[[Choice], Iterator[Block]]
    understood: dict[str, Any]
    typed: pa.Table | None = None
    shared: bool = True
    directed: bool | None = None
    of_attributes: bool = False
    layout: Any = None
    notes: list[str] = field(default_factory=list)

    @property
    def width(self) -> int:
        return len(self.names) if self.names else min(map(len, self.rows))

    def sample(self, roles: Roles) -> dict[str, pa.Array]:
        if self.typed is not None:
            return typed_cells(roles, self.typed).columns
        rows = self.rows
        return by_role(roles, lambda c: pa.array([r[c] if r[c:] else "" for r in rows], "string"))


def simple(column: pa.Array | pa.ChunkedArray, name: str) -> pa.Array:
    """One array of numbers, times or ordinary strings."""
    array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_dictionary(array.type):
        return simple(simple(array.dictionary, name).take(array.indices), name)
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_temporal)
    if any(kind(array.type) for kind in kinds):
        return array
    try:
        return array.cast(pa.string())
    except pa.ArrowException:
        raise InputError(
            f"the column {shown(name)} holds {array.type}, which is neither text, numbers nor times"
        ) from None


def typed_cells(roles: Roles, table: pa.Table) -> Cells:
    return Cells(by_role(roles, lambda c: simple(table[c], table.column_names[c])), len(table))
