"""A result's tables by name, each as a stream of Arrow tables with the same columns."""

import warnings
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stgl_dist.core.log import progress
from stgl_dist.core.sides import positions
from stgl_dist.core.snapshots import Snapshots
from stgl_dist.errors import InputError, StglWarning, require
from stgl_dist.results.contents import Contents
from stgl_dist.results.label_table import arrow_times
from stgl_dist.results.names import Names, read_names
from stgl_dist.results.origin import graph_of
from stgl_dist.results.stays import Moves, Stays, event_size
from stgl_dist.results.tables.edges import strengths
from stgl_dist.results.tables.modularity import modularity_terms
from stgl_dist.results.tables.moves import KINDS, MOVED, kinds_of_moves
from stgl_dist.results.tables.surprise import Surprise, surprise
from stgl_dist.results.tenure import Tenure
from stgl_dist.results.timeline import is_flow, members, size_dated, stored_rows

_OF_GRAPHS = ("moves", "vertices", "snapshots", "allegiance")
TABLES = ("labels", "events", "sizes", "transitions", *_OF_GRAPHS)
_ROWS = 1 << 18  # in one piece of a stream
_MOST_PAIRED = 2000  # vertices, unless they are chosen

Stream = Iterator[pa.Table]


def _share(part: np.ndarray, whole: np.ndarray) -> pa.Array:
    """Null where the whole is not positive."""
    return pa.array(part / np.where(whole > 0, whole, 1), mask=whole <= 0)


class Tables:
    """What the tables and the report share, each computed once; and a method for each table.

    ``graph`` has the edges, or is None; the columns that need them are then null. ``times`` names
    the snapshots.
    """

    def __init__(
        self, result: Contents, names: Names, graph: Snapshots | None, times: pa.Array
    ) -> None:
        self.result, self.names, self.graph, self.times = result, names, graph, times
        self.M, self.n = len(times), result.summary["n_vertices"]

    @cached_property
    def stays(self) -> Stays:
        return Stays.of(self.result)

    @cached_property
    def tenure(self) -> Tenure:
        return Tenure(self.result, self.stays)

    @cached_property
    def all_moves(self) -> Moves:
        return Moves.of_transitions(self.result) if is_flow(self.result) else self.stays.moves

    @cached_property
    def kinds(self) -> np.ndarray:
        return kinds_of_moves(self.result, self.stays)

    @cached_property
    def modularity_terms(self) -> np.ndarray:
        if self.graph is None:
            return np.zeros((2, self.M))
        return modularity_terms(self.result, self.graph)

    @cached_property
    def surprise(self) -> Surprise:
        return Surprise.unknown(self.M) if self.graph is None else surprise(self.result, self.graph)

    @cached_property
    def _ids(self) -> pa.Array:
        return pa.array(self.result.vertices)

    def _when(self, snapshots: Any) -> dict[str, pa.Array]:
        snapshots = pa.array(snapshots, pa.int64())
        return {"snapshot": snapshots, "time": self.times.take(snapshots)}

    def _named(self, columns: dict[str, Any], vertices: np.ndarray) -> pa.Table:
        return pa.table(columns | self.names.columns(vertices, taken=columns))

    def labels(self) -> Stream:
        with progress("writing labels", self.M) as update:
            for batch, at in stored_rows(self.result, ["cluster", "confidence", "active"]):
                columns = self._when(batch["snapshot"]) | {"vertex": self._ids.take(at)}
                columns |= {name: batch[name] for name in ("cluster", "confidence", "active")}
                yield self._named(columns, at)
                update(batch["snapshot"][-1].as_py())

    def sizes(self) -> Stream:
        sizes = self.result.sizes
        snapshot, cluster = np.indices(sizes.shape).reshape(2, -1)
        yield pa.table(self._when(snapshot) | {"cluster": cluster, "size": sizes.ravel()})

    def transitions(self) -> Stream:
        steps = self.result.transitions
        columns = {name: steps[name] for name in ("source", "target", "count")}
        yield pa.table(self._when(steps["snapshot"]) | columns)

    def events(self) -> Stream:
        result, events = self.result, self.result.events

        def column(key: str, kind: pa.DataType) -> pa.Array:
            return pa.array([event.get(key) for event in events], kind)

        since = [size_dated(result, event) for event in events]
        yield pa.table(
            {
                **self._when([event["snapshot"] for event in events]),
                "kind": column("kind", pa.string()),
                "cluster": column("cluster", pa.int64()),
                "others": pa.array([" ".join(map(str, e["others"])) for e in events], pa.string()),
                "size_before": column("size_before", pa.int64()),
                "size_after": column("size_after", pa.int64()),
                "support": column("support", pa.float64()),
                "size": pa.array(
                    [event_size(result, e, self.all_moves) for e in events], pa.int64()
                ),
                "since": self._when(since)["time"],
            }
        )

    def moves(self) -> Stream:
        stays = self.stays
        order = np.argsort(self.stays.moves.snapshot, kind="stable")
        for low in range(0, max(len(order), 1), _ROWS):
            at = order[low : low + _ROWS]
            before, after = (each[at] for each in stays.changes)
            columns = {
                **self._when(stays.start[after]),
                "vertex": self._ids.take(stays.vertex[after]),
                "from": stays.label[before],
                "to": stays.label[after],
                "confidence": np.minimum(
                    stays.last_confidence[before], stays.first_confidence[after]
                ),
                "kind": pa.array(KINDS).take(self.kinds[at]),
                "last_seen": self.times.take(stays.last[before]),
            }
            yield self._named(columns, stays.vertex[after])

    def vertices(self) -> Stream:
        stays, tenure, n = self.stays, self.tenure, self.n
        main, in_main = tenure.main
        active = np.bincount(stays.vertex, stays.active, n).astype(np.int64)
        first, last = np.full(n, self.M), np.full(n, -1)
        np.minimum.at(first, stays.vertex, stays.start)
        np.maximum.at(last, stays.vertex, stays.last)
        movers = stays.vertex[stays.changes[0]]
        changes = np.bincount(movers, minlength=n)
        communities = np.bincount(tenure.vertex, minlength=n)
        others = int(np.count_nonzero(tenure.members)) - 1
        inside, outside = (
            [pa.nulls(n, pa.float64())] * 2
            if self.graph is None
            else map(pa.array, strengths(self.result, self.graph, main))
        )
        columns = {
            "vertex": self._ids,
            "active": pa.array(active),
            "first": self.times.take(pa.array(first, mask=active == 0)),
            "last": self.times.take(pa.array(last, mask=active == 0)),
            "changes": pa.array(changes),
            "moved": pa.array(np.bincount(movers[self.kinds == MOVED], minlength=n)),
            "flexibility": _share(changes, active - 1),
            "communities": pa.array(communities),
            "promiscuity": _share(communities - 1, (communities > 0) * max(others, 1)),
            "main": pa.array(main),
            "main_share": _share(in_main, active),
            "strength_inside": inside,
            "strength_outside": outside,
            "confidence": _share(np.bincount(stays.vertex, stays.weight, n), active),
        }
        for low in range(0, n, _ROWS):
            piece = {name: column[low : low + _ROWS] for name, column in columns.items()}
            yield self._named(piece, np.arange(low, min(low + _ROWS, n)))

    def snapshots(self) -> Stream:
        stays, sizes, M = self.stays, self.result.sizes, self.M
        active = sizes.sum(axis=1)
        assigned = stays.label >= 0
        firsts = stays.start[assigned][np.diff(stays.vertex[assigned], prepend=-1) > 0]
        returning = active - np.bincount(firsts, minlength=M)
        when = stays.moves.snapshot
        yield pa.table(
            {
                **self._when(np.arange(M)),
                "active": active,
                "communities": np.count_nonzero(sizes, axis=1),
                "changed": _share(np.bincount(when, minlength=M), returning),
                "moved": _share(np.bincount(when[self.kinds == MOVED], minlength=M), returning),
                "modularity": _share(*self.modularity_terms),
                "surprise": pa.array(self.surprise.score, from_pandas=True),
                "anomaly": pa.array(self.surprise.anomaly, pa.string()),
                "factor": pa.array(self.surprise.factor, pa.string()),
            }
        )

    def allegiance(self, chosen: np.ndarray) -> Stream:
        labels = np.array([members(self.result, t)[chosen] for t in range(self.M)])
        count = len(chosen)
        step = max(_ROWS // count, 1)
        for low in range(0, count, step):
            rows = slice(low, low + step)
            together, both = np.zeros((2, len(chosen[rows]), count), np.int64)
            for here in labels:
                present = (here[rows, None] >= 0) & (here >= 0)
                both += present
                together += present & (here[rows, None] == here)
            i, j = np.nonzero(chosen[rows, None] != chosen)
            ids = {"vertex": self._ids.take(chosen[rows][i]), "other": self._ids.take(chosen[j])}
            counts = {"together": together[i, j], "both_active": both[i, j]}
            yield pa.table(ids | counts | {"allegiance": _share(together[i, j], both[i, j])})


def _chosen(result: Contents, vertices: Iterable[Any] | None, names: Names) -> np.ndarray:
    """The places of the vertices that have these ids, or failing that these names."""
    n = result.summary["n_vertices"]
    if vertices is None:
        if n > _MOST_PAIRED:
            raise InputError(
                f"allegiance has a row for each pair of the {n:,} vertices; choose some with "
                "--vertices (vertices=)"
            )
        return np.arange(n)
    listed = vertices if np.iterable(vertices) and not isinstance(vertices, str) else [vertices]
    wanted = pa.array([str(each) for each in listed], pa.string())
    places = positions(wanted, result.vertices).copy()
    for at in np.flatnonzero(places < 0).tolist() if names.names is not None else ():
        called = np.flatnonzero(pc.equal(names.names, wanted[at]).fill_null(False))
        if len(called) > 1:
            raise InputError(
                f"several vertices are called {wanted[at].as_py()!r}; choose by id, among "
                f"{result.vertices[called[:5]].tolist()}"
            )
        places[at] = called[0] if len(called) else -1
    if (places < 0).any():
        raise InputError(
            f"the result has no vertex {wanted[int(places.argmin())].as_py()!r}; "
            f"its ids are such as {result.vertices[:3].tolist()}"
        )
    chosen = np.array(list(dict.fromkeys(places.tolist())))
    if len(chosen) < 2:
        raise InputError("allegiance is between vertices, so choose at least two")
    return chosen


def stream(
    result: Contents, table: str, times: pa.Array, *, names: Any, vertices: Any, data: Any
) -> Stream:
    """The pieces of a table, of which there is at least one. Bad arguments are refused at once."""
    if table not in TABLES:
        raise InputError(f"table must be one of {', '.join(TABLES)}, not {table!r}")
    if table in _OF_GRAPHS and is_flow(result):
        raise InputError(
            f"the {table} table is for graphs, since a flow's boxes stay put as its sets travel; "
            "see the eddies and transitions tables"
        )
    if vertices is not None and table != "allegiance":
        raise InputError("--vertices (vertices=) chooses those of the allegiance table only")
    graph = None
    if table in ("vertices", "snapshots"):
        try:
            graph = graph_of(result, data)
        except InputError as error:
            if data is not None:
                raise
            empty = "the strengths" if table == "vertices" else "modularity and surprise"
            warnings.warn(f"{empty} are left empty: {error}", StglWarning, stacklevel=4)
    tables = Tables(result, read_names(names, result), graph, times)
    if table == "allegiance":
        return tables.allegiance(_chosen(result, vertices, tables.names))
    pieces: Stream = getattr(tables, table)()
    return pieces


def frame(result: Contents, table: str, **options: Any) -> Any:
    require("pandas", "pandas")
    pieces = stream(result, table, arrow_times(result.times), **options)
    return pa.concat_tables(pieces).to_pandas()
