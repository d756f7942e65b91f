"""A table of true labels: reading it from text, and telling its columns apart."""

from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from stgl_dist.errors import InputError

_NAMES = {
    "vertex": ("vertex", "node", "id", "node_id", "vertex_id"),
    "label": ("label", "truth", "class", "community", "group", "cluster"),
    "snapshot": ("snapshot", "view", "layer"),
    "time": ("time", "timestamp", "date", "year"),
}


def read_text(path: Path, names_a_vertex: Callable[[pa.Array], bool]) -> pa.Table:
    """Columns of text, split at tabs, commas, semicolons or spaces, with or without a header."""
    with pa.input_stream(path) as stream:
        content = stream.read().removeprefix(b"\xef\xbb\xbf").lstrip(b"\r\n")
    while content.startswith((b"#", b"%")):
        content = content.partition(b"\n")[2].lstrip(b"\r\n")
    first = content.partition(b"\n")[0].decode()
    delimiter = next((mark for mark in "\t,;" if mark in first), None)
    if delimiter is None:
        lines = pc.utf8_trim_whitespace(pa.array(content.decode().splitlines(), pa.string()))
        content = "\n".join(pc.replace_substring_regex(lines, r"\s+", "\t").to_pylist()).encode()
    # Arrow's threads may let go of their input while Python exits, and abort if Python owns it.
    copy = pa.BufferOutputStream()
    copy.write(content + b"\n")
    table = csv.read_csv(
        copy.getvalue(),
        csv.ReadOptions(autogenerate_column_names=True),
        csv.ParseOptions(delimiter=delimiter or "\t"),
        csv.ConvertOptions(column_types={f"f{i}": pa.string() for i in range(len(first) + 1)}),
    )
    cells = [column[0].as_py().strip() for column in table.columns]
    named = any(cell.lower() in _NAMES["vertex"] for cell in cells[:-1])
    if named or not (
        any(cell[:1].isdigit() for cell in cells) or names_a_vertex(pa.array(cells[:-1], "string"))
    ):
        return table.slice(1).rename_columns(cells)
    return table


def columns_by_role(table: pa.Table) -> dict[str, pa.Array]:
    """``vertex``, ``label``, and at most one of ``snapshot``, ``time`` and (unnamed) ``when``."""
    names = [name.lower() for name in table.column_names]
    found = {
        role: names.index(name)
        for role, known in _NAMES.items()
        for name in reversed(known)
        if name in names
    }
    if "snapshot" in found:
        found.pop("time", None)
    if len(names) in (2, 3):  # what has no known name goes by position
        roles = ["vertex", "label"]
        if len(names) == 3 and not {"snapshot", "time"} & set(found):
            roles.insert(0, "when")
        spare = (i for i in range(len(names)) if i not in found.values())
        found |= dict(zip([role for role in roles if role not in found], spare, strict=False))
    if not {"vertex", "label"} <= set(found):
        raise InputError(
            f"the truth has {len(names)} column{'s' * (len(names) != 1)}, and it is not clear "
            "which hold vertices and labels. Give vertex,label or snapshot,vertex,label or "
            "time,vertex,label, or a header with those names"
        )
    return {role: table.column(i).combine_chunks() for role, i in found.items()}
