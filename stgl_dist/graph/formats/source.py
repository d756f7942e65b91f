"""What every reader of edges gives: blocks of cells that can be read independently."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

BLOCK_ROWS = 1 << 19


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    text = "" if value is None else str(value).strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def arrow_owned(data: bytes) -> pa.Buffer:
    """A copy: Arrow's threads abort the process if they free Python's memory as Python exits."""
    sink = pa.BufferOutputStream()
    sink.write(data)
    return sink.getvalue()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass
class Cells:
    """A block's columns by role, not yet understood.

    The block has ``length`` lines, and ``lines`` holds each row's, from 0 (None: they are the
    same). ``bad`` lists lines that gave no row, with the reason; ``tally`` counts what the user
    should hear of, by a note with ``{}`` for the count.
    """

    columns: dict[str, pa.Array]
    length: int
    lines: np.ndarray | None = None
    bad: list[tuple[int, str]] = field(default_factory=list)
    tally: Counter[str] = field(default_factory=Counter)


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


@dataclass
class Source:
    """An edge list. Fields from ``directed`` on are final only when all blocks have been taken.

    Attributes
    ----------
    sample : dict
        Some cells of each role, to tell how they are spelt.
    understood : dict
        The format, and each role's column, for ``stgl info``.
    untyped : bool
        Ids were read from text, so ``7`` is a number.
    shared : bool
        Dask workers can read the blocks.
    open_starts : bool
        An edge with no time exists from the first.
    labels : ndarray, optional
        The time of each ``Block.snapshot``.
    closed : bool
        An edge still exists at its end.
    vertices : list of str
        Vertices that exist even if they have no edge.
    """

    name: str
    blocks: Callable[[], Iterator[Block]]
    sample: dict[str, pa.Array]
    understood: dict[str, Any]
    untyped: bool = True
    shared: bool = True
    bipartite: bool = False
    open_starts: bool = False
    labels: np.ndarray | None = None
    directed: bool | None = None
    closed: bool = False
    vertices: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
