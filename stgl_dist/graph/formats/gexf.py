"""GEXF, streamed: a row for each stretch of time in which an edge has one weight."""

import codecs
import math
import re
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from stgl_dist.errors import InputError
from stgl_dist.graph.formats.attributed import Attributes, naming_key
from stgl_dist.graph.formats.source import Source
from stgl_dist.graph.options import ReadOptions
from stgl_dist.io.cells import Block, Cells, shown
from stgl_dist.io.files import InputFile
from stgl_dist.io.text.lines import declared_encoding
from stgl_dist.io.values.dates import read_date
from stgl_dist.io.values.zones import on_clock

MAX_DEPTH = 64
MAX_TAG = 1 << 22
MAX_SPELLS = 100_000  # of one node or edge
_FREE_ROWS = 1 << 19  # beyond these, spells may multiply into one row for each byte of the file
_CHUNK, _BLOCK_ROWS = 1 << 20, 1 << 17
_COMPARED = 200_000  # so many spells are searched for one that starts as another ends
_ALWAYS = (-math.inf, math.inf)

Spell = tuple[float, float]
Row = tuple[str, str, float, float, str, int]  # source, target, start, end, weight, line


@dataclass
class _Element:
    """A node or an edge that is being read."""

    attributes: dict[str, str]
    line: int
    spells: list[Spell] = field(default_factory=list)
    weights: list[tuple[Spell, str]] = field(default_factory=list)
    fault: str | None = None


class _Spells:
    """Spells in order, to find those that overlap another one."""

    def __init__(self, spells: list[Spell]) -> None:
        self.spells = sorted(spells)
        self.reach = list(accumulate((end for _, end in self.spells), max))

    def within(self, spell: Spell) -> Iterator[Spell]:
        """Their parts in ``spell``; merely touching counts only for an instant."""
        a, b = spell
        near = slice(bisect_left(self.reach, a), bisect_right(self.spells, (b, math.inf)))
        for c, d in self.spells[near]:
            if max(a, c) < min(b, d) or (max(a, c) == min(b, d) and (a == b or c == d)):
                yield max(a, c), min(b, d)


class _Reader:
    """Vertices are named by the attribute ``key`` of their nodes."""

    def __init__(self, file: InputFile, options: ReadOptions, source: Source, key: str) -> None:
        self.file, self.options, self.source, self.key = file, options, source, key
        self.graphs: list[dict[str, str]] = []  # for each, the label of each node's id
        self.slice: list[Spell] = []  # the time of a graph that is one snapshot
        self.static, self.made = source.labels is not None, 0
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.EntityDeclHandler = self._entity
        self.depth = 0
        self.open: list[_Element] = []
        self.lives: dict[str, list[Spell]] = {}
        self.rows: list[Row] = []
        self.bad: list[tuple[int, str]] = []
        self.for_edges = self.ends_open = False
        self.tally: Counter[str] = Counter()
        self.starts: set[tuple[str, str, float]] = set()
        self.ends: set[tuple[str, str, float]] = set()
        self.dated: bool | None = None
        self.weight_id = None if options.weight else "weight"
        self.default_type, self.default_weight = "undirected", ""
        self.in_weight = False
        self.keywords = ""
        self.gap = 0.0  # by which the intervals of our own export stop short of the next snapshot

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.file.name}, line {self.parser.CurrentLineNumber}: {cause}")

    def _entity(self, name: str, *_: object) -> None:
        raise self._refusal(f"the XML entity {shown(name)} is declared, and none is allowed")

    def _time(self, text: str | None, otherwise: float) -> float:
        if text is None or not text.strip():
            return otherwise
        try:
            value, dated = float(text), False
        except ValueError:
            moment = read_date(text.strip(), self.options.date_order or "ymd")
            if moment and moment.zoned and self.options.timezone:
                local = on_clock(np.array([moment.microseconds]), self.options.timezone)
                moment = moment._replace(microseconds=int(local[0]))
            value, dated = math.nan if moment is None else moment.microseconds, True
        if math.isinf(value):
            return value
        if not abs(value) < 2**62 or self.dated not in (None, dated):
            self.open[-1].fault = f"the time {shown(text)} cannot be read"
            return otherwise
        self.dated = dated
        return value

    def _rounded(self, time: float) -> float:
        return time if self.dated else float(f"{time:.15g}")

    def _spells(self, given: dict[str, str]) -> list[Spell]:
        instants = re.findall(
            r"[^\s<>\[\],;]+", given.get("timestamps", given.get("timestamp", ""))
        )
        pairs: list[tuple[str | None, str | None]] = [(each, each) for each in instants]
        pairs += re.findall(r"[\[(]([^,]+),([^\])]+)[\])]", given.get("intervals", ""))
        start, end = (given.get(key, given.get(f"{key}open")) for key in ("start", "end"))
        self.ends_open |= "endopen" in given
        pairs += [(start, end)] if start or end else []
        spells = [(self._time(a, -math.inf), self._time(b, math.inf)) for a, b in pairs]
        if self.gap:
            spells = [(self._rounded(a), self._rounded(b + self.gap)) for a, b in spells]
        if len(self.open[-1].spells) + len(self.open[-1].weights) + len(spells) > MAX_SPELLS:
            raise self._refusal(
                f"a node or an edge has more spells than the limit of {MAX_SPELLS:,}"
            )
        if spells and self.static:
            raise self._refusal(
                "each of several GEXF files is one snapshot, but this one has times. Give each "
                'graph mode="slice" and a timestamp, or give one file with all times'
            )
        if any(a > b for a, b in spells):
            self.open[-1].fault = f"the end {shown(end)} is before the start {shown(start)}"
        return spells

    def _start(self, name: str, given: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self._refusal(f"the XML is nested deeper than the limit of {MAX_DEPTH}")
        if self.depth == 1 and name != "gexf":
            raise self._refusal(
                f"this is XML or HTML, but not GEXF or GraphML: it starts with {shown(name)}"
            )
        if name in ("node", "edge"):
            if not self.graphs:
                raise self._refusal(f"the {name} is in no graph")
            self.open.append(_Element(given, self.parser.CurrentLineNumber))
            self.open[-1].spells = self._spells(given)
        elif name in ("spell", "slice") and self.open:
            self.open[-1].spells += self._spells(given)
        elif name == "attvalue" and self.open and "source" in self.open[-1].attributes:
            if given.get("for", given.get("id")) == self.weight_id:
                spells = self._spells(given) or [_ALWAYS]
                self.open[-1].weights += [(spell, given.get("value", "")) for spell in spells]
        elif name == "attributes":
            self.for_edges = given.get("class") == "edge"
        elif name == "attribute" and self.for_edges:
            names = {given.get(key, "").lower() for key in ("id", "title")}
            self.in_weight = str(self.options.weight or "weight").lower() in names
            self.weight_id = given.get("id") if self.in_weight else self.weight_id
        elif name == "default" and self.for_edges and self.in_weight:
            self.default_weight, self.parser.CharacterDataHandler = "", self._default
        elif name == "keywords":
            self.parser.CharacterDataHandler = self._keywords
        elif name == "graph":
            self._begin_graph(given)
            for key in given.keys() & {"defaultedgetype", "defaultedgestyle"}:
                self.default_type = given[key]
                if self.source.directed is None:
                    self.source.directed = given[key] == "directed" or None

    def _default(self, text: str) -> None:
        self.default_weight += text.strip()

    def _keywords(self, text: str) -> None:
        self.keywords = (self.keywords + text)[:100]

    def _begin_graph(self, given: dict[str, str]) -> None:
        if stated := re.fullmatch(r"ends-early-by=(\d+\.?\d*(e[-+]\d\d)?)", self.keywords):
            self.gap = float(stated[1])
            self.ends_open = True
        self.graphs.append({})
        self.lives, self.slice = {}, []
        if given.get("mode") == "slice" and (time := given.get("timestamp", given.get("start"))):
            self.open.append(_Element(given, 0))
            self.slice = self._spells({"timestamp": time})
            if fault := self.open.pop().fault:
                raise self._refusal(fault)

    def _named(self, vertex: str) -> str:
        return (self.key == "label" and self.graphs[-1].get(vertex)) or vertex

    def _end(self, name: str) -> None:
        name = name.rpartition(":")[2]
        self.depth -= 1
        self.parser.CharacterDataHandler = None
        if name not in ("node", "edge"):
            return
        element = self.open.pop()
        if element.fault:
            self.bad.append((element.line, element.fault))
        elif name == "edge":
            self._edge(element)
        elif vertex := element.attributes.get("id", "").strip():
            self.graphs[-1][vertex] = element.attributes.get("label", "").strip()
            self.source.vertices += [self._named(vertex)] if self.source.sides is None else []
            if element.spells:
                self.lives[vertex] = element.spells

    def _spend(self, rows: int) -> None:
        self.made += rows
        if self.made > _FREE_ROWS + self.parser.CurrentByteIndex:
            raise self._refusal(
                "spells multiply past the limit of one for each byte of the file; give each edge "
                "its own times"
            )

    def _overlaps(self, spells: _Spells, spell: Spell) -> list[Spell]:
        self._spend(1 + len(parts := list(spells.within(spell))))
        return parts

    def _stretches(self, edge: _Element, u: str, v: str) -> list[tuple[Spell, str]]:
        """An edge with no spells lasts while it has a weight, or else while both its nodes do."""
        timed = [pair for pair in edge.weights if pair[0] != _ALWAYS]
        if timed and not edge.spells:
            return timed
        if timed:
            spells = _Spells(edge.spells)
            self.tally["edges with timed weights, which count only while they have one: {:,}"] += 1
            return [
                (part, weight) for spell, weight in timed for part in self._overlaps(spells, spell)
            ]
        weight = edge.attributes.get("weight", self.default_weight or "1")
        weight = edge.weights[-1][1] if edge.weights else weight
        if edge.spells or self.slice:
            return [(spell, weight) for spell in edge.spells or self.slice]
        spells, others = _Spells(self.lives.get(u, [_ALWAYS])), self.lives.get(v, [_ALWAYS])
        self._spend(len(spells.spells))
        if not (parts := [part for spell in others for part in self._overlaps(spells, spell)]):
            self.tally["edges left out because their nodes never exist together: {:,}"] += 1
        return [(part, weight) for part in parts]

    def _edge(self, edge: _Element) -> None:
        u, v = (edge.attributes.get(end, "").strip() for end in ("source", "target"))
        if self.weight_id is None:
            raise self._refusal(
                f"edges have no attribute {shown(self.options.weight)} for --weight"
            )
        one_way = edge.attributes.get("type", self.default_type) == "directed"
        if self.source.directed is None:
            self.source.directed = one_way
        directed = self.source.directed if self.options.directed is None else self.options.directed
        if one_way and not directed and self.options.directed is None:
            raise self._refusal("a directed edge among others; pass --directed or --undirected")
        stretches = self._stretches(edge, u, v)
        u, v = self._named(u), self._named(v)
        for (start, end), weight in stretches:
            if start < end and not self.ends_open and len(self.starts) < _COMPARED:
                self.ends_open = (u, v, start) in self.ends or (u, v, end) in self.starts
                self.starts.add((u, v, start))
                self.ends.add((u, v, end))
            self.rows.append((u, v, start, end, weight, edge.line))
            if directed and not one_way and u != v:
                self.rows.append((v, u, start, end, weight, edge.line))

    def _block(self, done: float) -> Block:
        u, v, start, end, weight, lines = zip(*self.rows, strict=True) if self.rows else [()] * 6
        columns = {"source": pa.array(u, pa.string()), "target": pa.array(v, pa.string())}
        for role, times in (("time", np.array(start, float)), ("end", np.array(end, float))):
            column = pa.array(times, mask=np.isinf(times))
            dated = column.cast(pa.int64(), safe=False).cast(pa.timestamp("us"))
            columns[role] = dated if self.dated else column
        if self.static:
            del columns["time"], columns["end"]
        if not self.options.unweighted:
            columns["weight"] = pa.array(weight, pa.string())
        cells = Cells(columns, 0, np.array(lines, np.int64), self.bad, self.tally)
        self.rows, self.bad, self.tally = [], [], Counter()
        return Block(lambda cells: cells, cells, f"{self.file.name}, line", 0, done)

    def _chunks(self) -> Iterator[tuple[bytes, float]]:
        with self.file.open_with_raw() as (stream, raw):
            chunk, size = stream.read(_CHUNK), self.file.size
            stated = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", chunk)
            encoding = self.options.encoding or declared_encoding(chunk)
            encoding = encoding or (stated[1].decode() if stated else "utf-8")
            try:
                decoder = codecs.getincrementaldecoder(encoding)()
                text = decoder.decode(chunk).lstrip("\ufeff \t\r\n")
                while chunk:
                    yield text.encode(), 1 if raw.closed else raw.tell() / size
                    text = decoder.decode(chunk := stream.read(_CHUNK))
            except (LookupError, UnicodeError, TypeError):
                raise self._refusal(f"the text is not {encoding}; see --encoding") from None

    def blocks(self, rows: int = _BLOCK_ROWS) -> Iterator[Block]:
        fed = 0
        try:
            for chunk, done in self._chunks():
                self.parser.Parse(chunk)
                fed += len(chunk)
                if fed - self.parser.CurrentByteIndex > MAX_TAG:
                    raise self._refusal(f"an XML tag is longer than the limit of {MAX_TAG:,} bytes")
                if len(self.rows) >= rows:
                    yield self._block(done)
            self.parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise InputError(f"{self.file.name} is damaged or cut short: {error}") from None
        # GEXF includes the end of a spell; but where one starts as another ends, it cannot.
        self.source.closed = not self.ends_open
        yield self._block(1)


def open_gexf(
    name: str, files: list[InputFile], labels: np.ndarray, options: ReadOptions
) -> Source:
    """One dynamic graph, or slices with their times; or else static graphs, at ``labels``."""

    def blocks() -> Iterator[Block]:
        for k, file in enumerate(files):
            for block in _Reader(file, options, source, key).blocks():
                yield replace(block, done=(k + block.done) / len(files), snapshot=k)

    source = Source(name, blocks, {}, {"format": "GEXF"}, shared=False, open_starts=True)
    source.sides = {"left": "source", "right": "target"} if options.bipartite else None
    source.declares_vertices, key = True, "id"
    # Nodes come before edges, so the first rows of a file show its nodes and its kind.
    graphs: list[Attributes] = []
    are_slices = True
    for file in files:
        reader = _Reader(file, options, replace(source, vertices=[]), key)
        contents = (block.content for block in reader.blocks(1))
        first = next(contents)
        graphs += [{"id": list(each), "label": list(each.values())} for each in reader.graphs]
        are_slices &= bool(reader.slice)
    # A lone file is read on to its first time, readable or not. With none, it is static.
    is_dynamic = options.is_alone(len(files)) and (
        options.is_timed
        or any(reader.dated is not None or cells.bad for cells in chain([first], contents))
    )
    source.labels = None if are_slices or is_dynamic else labels
    if are_slices or not is_dynamic:
        graphs = [{k: values for k, values in graph.items() if any(values)} for graph in graphs]
        key = naming_key(graphs, [len(g.get("id", ())) for g in graphs], source.remarks) or key
    if source.labels is None:
        source.sample = {"time": first.columns["time"][:1000]}
    return source
