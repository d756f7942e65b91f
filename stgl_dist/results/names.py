"""The user's names and attributes of vertices, matched to a result's ids."""

import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stgl_dist.core.log import logger
from stgl_dist.core.sides import SIDES, on_side, positions
from stgl_dist.errors import InputError, StglWarning
from stgl_dist.io.table import read_table
from stgl_dist.results.contents import Contents

_MOST_ATTRIBUTES, _MOST_CHARACTERS = 12, 200
_VERTEX, _NAME = ("vertex", "node", "id", "nodeid", "vertexid"), ("name", "label", "title")


@dataclass
class Names:
    """By vertex: a name or null, and for each attribute an index into its values, or -1."""

    names: pa.Array | None = None
    attributes: dict[str, tuple[np.ndarray, list[str]]] = field(default_factory=dict)
    note: str = ""
    sides: np.ndarray | None = None  # "left" or "right"; the attribute "side" has the user's words

    @property
    def given(self) -> bool:
        return self.names is not None

    def of(self, vertices: np.ndarray) -> list[str]:
        """The names of these vertices; empty where there is none."""
        if self.names is None:
            return [""] * len(vertices)
        return self.names.take(vertices).fill_null("").to_pylist()

    def or_ids(self, vertices: np.ndarray, result: Contents) -> list[str]:
        """The names of these vertices, or their ids where they have none."""
        ids = result.vertices[vertices].tolist()
        return [name or str(id_) for name, id_ in zip(self.of(vertices), ids, strict=True)]

    @cached_property
    def _values(self) -> dict[str, pa.Array]:
        return {head: pa.array(each[1], pa.string()) for head, each in self.attributes.items()}

    def columns(self, vertices: np.ndarray, taken: Collection[str] = ()) -> dict[str, pa.Array]:
        """The side, name and attributes of these vertices, under headings that are not taken."""
        columns = (
            {} if self.sides is None else {"side": pa.array(self.sides[vertices], pa.string())}
        )
        if self.names is not None:
            columns["name"] = self.names.take(vertices)
        for head, (codes, _) in self.attributes.items():
            if head == "side" and self.sides is not None:
                continue
            values = self._values[head].take(pa.array(codes[vertices], mask=codes[vertices] < 0))
            while head in taken or head in columns:
                head += "_"
            columns[head] = values
        return columns


def _text(column: Any) -> pa.Array:
    """Trimmed text, with null for an empty cell."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_nested(column.type):
        column = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()])
    column = pc.utf8_trim_whitespace(column.cast(pa.string()))
    return pc.if_else(pc.equal(column, ""), None, column)


def _table(source: Any) -> pa.Table:
    if isinstance(source, str | os.PathLike):
        return read_table(source)
    if isinstance(source, Mapping) or (
        getattr(source, "ndim", 2) == 1 and hasattr(source, "items")
    ):
        cells = [(str(key), None if name is None else str(name)) for key, name in source.items()]
        return pa.table({"vertex": [key for key, _ in cells], "name": [name for _, name in cells]})
    if hasattr(source, "reset_index"):  # pandas, whose index may hold the ids
        plain = source.index.name is None and source.index.dtype.kind == "i"
        source = source.reset_index(drop=plain).astype("string")
    if hasattr(source, "__arrow_c_stream__"):
        return pa.table(source)
    raise InputError(
        f"names must be a path, a data frame or a dict from id to name, not {type(source).__name__}"
    )


def _called(heads: list[str], known: tuple[str, ...], among: list[int]) -> int | None:
    plain = ["".join(filter(str.isalnum, head.lower())) for head in heads]
    return next((at for name in known for at in among if plain[at] == name), None)


def _warn(text: str) -> None:
    warnings.warn(text, StglWarning, stacklevel=5)


def _keys(table: pa.Table, vertex: int, side: int | None, result: Contents) -> pa.Array:
    """The ids, with the prefix of their side if a column gives that."""
    keys = table[vertex].combine_chunks().cast(pa.string())
    if side is None:
        return keys
    said = pc.utf8_lower(_text(table[side]))
    for each in SIDES:
        called = result.summary["input"]["info"]["sides"][each].lower()
        spellings = pa.array([each, called, called.removesuffix("id").rstrip("_ ")])
        here = pc.and_not(pc.is_in(said, spellings), pc.starts_with(keys, f"{each}:"))
        keys = pc.if_else(here, on_side(each, keys), keys)
    return keys


def read_names(source: Any, result: Contents) -> Names:
    """Match a table of vertex, name and attributes to the result's vertices; add their sides."""
    if isinstance(source, Names):
        return source
    found = Names() if source is None else _matched(_table(source), result)
    if result.sides is not None:
        called = result.summary["input"]["info"]["sides"]
        sides = (result.sides == SIDES[1]).astype(np.int8), [called[each] for each in SIDES]
        found.attributes["side"] = sides
        found.sides = result.sides
    return found


def _matched(table: pa.Table, result: Contents) -> Names:
    heads = table.column_names
    rest = list(range(table.num_columns))
    if len(heads) < 2:
        raise InputError(
            "the table of names has one column; it needs the vertex, and then a name or attributes"
        )
    vertex = rest.pop(_called(heads, _VERTEX, rest) or 0)
    side = None if result.sides is None else _called(heads, ("side",), rest)
    keys = _keys(table, vertex, side, result)
    n = len(result.vertices)
    places = positions(keys, result.vertices)
    rest = [at for at in rest if at != side]
    if result.vertices.dtype.kind == "O":  # ids that differ only in blanks stay apart
        exact = (
            pc.index_in(keys, pa.array(result.vertices).cast(pa.string())).fill_null(-1).to_numpy()
        )
        places = np.where(exact >= 0, exact, places)
    known = np.flatnonzero(places >= 0)
    first = np.full(n, -1)
    first[places[known[::-1]]] = known[::-1]
    rows = pa.array(first, mask=first < 0)
    matched = np.count_nonzero(first >= 0)
    if not matched:
        raise InputError(
            f"no id in the column {heads[vertex]!r} of the names, such as {keys[:3].to_pylist()}, "
            f"is one of the result's, such as {result.vertices[:3].tolist()}. "
            "Put the ids first, or call their column `vertex`"
        )
    if repeats := len(known) - matched:
        _warn(f"rows of the names that repeat an id, and are left out: {repeats:,}")
    if 2 * matched < n:
        _warn(f"the names cover only {matched:,} of the {n:,} vertices")

    def column(at: int) -> pa.Array:
        return pc.utf8_slice_codeunits(_text(table[at]), 0, _MOST_CHARACTERS).take(rows)

    # A column whose values mostly repeat, such as a class, names nobody.
    name = _called(heads, _NAME[:1], rest)
    if name is None and rest:
        name = _called(heads, _NAME, rest)
        name = rest[0] if name is None else name
        name = name if 2 * pc.count_distinct(column(name)).as_py() > matched else None
    rest = [at for at in rest if at != name]
    if len(rest) > _MOST_ATTRIBUTES:
        _warn(f"only the first {_MOST_ATTRIBUTES} attributes are used")
    found = Names(None if name is None else column(name))
    for at in rest[:_MOST_ATTRIBUTES]:
        coded = column(at).dictionary_encode()
        head = heads[at] if heads[at] not in found.attributes else f"{heads[at]} ({at + 1})"
        found.attributes[head] = (
            coded.indices.fill_null(-1).to_numpy(),
            coded.dictionary.to_pylist(),
        )
    roles = [f"vertex: {heads[vertex]!r}", *([] if name is None else [f"name: {heads[name]!r}"])]
    roles += [f"attributes: {', '.join(map(repr, found.attributes))}"] * bool(rest)
    found.note = f"{'; '.join(roles)}; for {matched:,} of {n:,} vertices"
    logger.info("%s", found.note)
    return found
