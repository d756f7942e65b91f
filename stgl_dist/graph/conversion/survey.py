"""The first pass over all blocks: the vertices, the span of time, and what was wrong."""

from collections import Counter, deque
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stgl_dist.core.log import logger, progress
from stgl_dist.core.manifest import writing
from stgl_dist.core.sides import sides_of
from stgl_dist.core.snapshots import ON_NEGATIVE
from stgl_dist.core.wording import counted
from stgl_dist.errors import InputError
from stgl_dist.graph.conversion import scratch
from stgl_dist.graph.conversion.journal import Journal
from stgl_dist.graph.conversion.rows import MAX_DISTINCT_TIMES, Findings, Rules, read_block
from stgl_dist.graph.conversion.tasks import in_order
from stgl_dist.graph.formats.source import Source
from stgl_dist.graph.options import MONTHS, NEGATIVE_WEIGHTS, NoEdges, ReadOptions, parse_window
from stgl_dist.graph.selection import bounds
from stgl_dist.io.cells import Block, shown, told
from stgl_dist.io.text.lines import OVERLONG, Span, too_long
from stgl_dist.io.values import ids
from stgl_dist.io.values.styles import Remarks, are_months, number_style, time_style
from stgl_dist.io.values.times import OPEN, TimeStyle, to_times


@dataclass
class Survey:
    """``times`` and ``ends`` are the distinct ones while they are few.

    ``firsts`` gives a place and a value. An end from ``open_end`` on stands for none.
    """

    files: list[Path] = field(default_factory=list)
    vertices: pa.Array = field(default_factory=lambda: pa.array([], pa.int64()))
    counts: Counter[str] = field(default_factory=Counter)
    firsts: dict[str, tuple[str, str]] = field(default_factory=dict)
    span: tuple[Any, Any] | None = None
    last_start: Any = -OPEN
    times: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    ends: list[Any] = field(default_factory=list)
    dated: bool = False
    far_ends: list[Any] = field(default_factory=list)
    open_end: Any = OPEN
    style: TimeStyle = field(default_factory=TimeStyle)
    decimal: str | None = None
    named_changes: bool = False
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def dtype(self) -> Any:
        """The type that holds every time exactly."""
        return np.float64 if self.counts["fractional"] else np.int64

    def add(self, found: Findings, name: str) -> None:
        self.counts += found.counts
        self.far_ends = sorted({*self.far_ends, *found.far_ends})
        self.ends = sorted({*self.ends, *found.ends})[: MAX_DISTINCT_TIMES + 1]
        self.last_start = max(self.last_start, found.last_start)
        if found.span is not None:
            if self.span is not None and found.dated != self.dated:
                raise InputError(f"{name} has dates as times, and also numbers; use one kind")
            low, high = self.span or found.span
            self.span, self.dated = (min(low, found.span[0]), max(high, found.span[1])), found.dated
        if found.times is not None and len(self.times) <= MAX_DISTINCT_TIMES:
            self.times = np.union1d(self.times, found.times)

    def settle_far_ends(self) -> None:
        """Such an end is an ordinary one unless it lies far beyond all other times."""
        for end in self.far_ends if self.span else ():
            low, high = self.span or (0, 0)
            if end > high + (high - low) / (4 if self.dated else 1):
                self.open_end, value = end, np.datetime64(end // 10**6, "s") if self.dated else end
                self.remarks.notes.append(f"an end of {value} or later is taken to mean no end")
                return
            self.span = low, max(high, end)


def _by_month(times: pa.Array, options: ReadOptions, remarks: Remarks) -> ReadOptions:
    """Times such as 202403 are months if the window is some months, and may be if it is not."""
    cut = options.window is not None or options.n_snapshots is not None
    if (
        not cut
        or options.time_format
        or options.time_unit
        or options.earlier
        or not are_months(times)
    ):
        return options
    if options.window not in (None, "auto") and parse_window(options.window)[1] in MONTHS:
        remarks.notes.append(f"times such as {times[0]} are read as a year and a month")
        return replace(options, time_format="%Y%m")
    remarks.warnings.append(
        f"times such as {times[0]} are read as numbers, so a year would end in a gap. Pass "
        "--time-format %Y%m if they are months, or else --time-unit"
    )
    return options


def _rules(source: Source, options: ReadOptions, remarks: Remarks, late: Any) -> Rules:
    """Settle the spelling of times and numbers, once for all blocks."""
    sample, style = source.sample, TimeStyle()

    def times() -> Iterator[pa.Array]:
        for block in source.blocks():
            yield from (c for role, c in block.cells().columns.items() if role in ("time", "end"))

    if "time" in sample:
        name = source.understood.get("columns", {}).get("time", "")
        style = time_style(
            sample["time"], times, _by_month(sample["time"], options, remarks), remarks, name
        )
    roles = ["weight"] if style.dates or style.periods else ["weight", "time", "end"]
    numbers = [sample[role] for role in roles if role in sample]
    decimal = number_style(numbers, source.understood.get("separator"), options, remarks)
    ends = [sample[role] for role in ("source", "target") if role in sample]
    text_ids = bool(options.earlier and options.earlier.record.get("text_ids"))
    if float_ids := source.untyped and ids.are_floats(ends) and not (text_ids and not source.sides):
        remarks.notes.append("ids are whole numbers that were saved as floats: 7.0 is read as 7")
    count_times = options.window in (None, "auto") and options.n_snapshots is None
    since, until = -OPEN, OPEN
    if options.is_bounded and "time" in sample:
        since, until = bounds(options, to_times(sample["time"], style, decimal), style)
    return Rules(
        style,
        decimal,
        options.negative,
        bool(options.distance),
        source.untyped,
        float_ids,
        source.sides is not None,
        source.open_starts,
        count_times,
        text_ids,
        since,
        until,
        late,
    )


def _refuse(survey: Survey, source: Source, options: ReadOptions, tallied: list[str]) -> None:
    counts, firsts = survey.counts, survey.firsts
    if counts["negative"] and options.negative is None:
        place, value = firsts["negative"]
        raise InputError(
            f"{place}: the weight {value} is negative ({counted(counts['negative'], 'row')} of "
            f"{counts['rows']:,}). {ON_NEGATIVE}. If 1 adds an edge and -1 removes it, name the "
            "column with --change"
        )
    if counts["zoned"] and counts["local"]:
        (place, value), (other, zoned) = firsts["local"], firsts["zoned"]
        raise InputError(
            f"{place}: the time {value} has no zone, but {zoned} ({other}) has one, so their "
            "order is ambiguous. Give a zone to all times or to none, or pass --timezone"
        )
    if (
        options.distance
        and counts["rows"]
        and "source" in source.sample
        and "weight" not in source.sample
    ):
        raise InputError(f"{source.name} has no weights for --distance; name them with --weight")
    if counts["bad"] and not counts["rows"]:
        first = "the first bad row is {}: {}".format(*firsts["bad"])
        raise InputError(f"{source.name} has no edges; {first}")
    if not counts["rows"]:
        raise NoEdges("; ".join([f"{source.name} has no edges", *tallied]))
    if survey.span is None:
        raise InputError(
            f"{source.name} is a static graph: nothing in it has a time. Give no window, or a "
            "folder with a file for each snapshot"
        )


def _notes(survey: Survey, tallied: list[str], options: ReadOptions) -> Iterator[str]:
    counts = survey.counts
    if counts["bad"]:
        place, cause = survey.firsts["bad"]
        yield f"skipped {counted(counts['bad'], 'bad row')}; the first is {place}: {cause}"
    yield from tallied
    if counts["negative"] and options.negative:
        yield f"negative weights {NEGATIVE_WEIGHTS[options.negative]}: {counts['negative']:,}"
    if options.distance:
        yield "weights are distances d, and are stored as 1/d"
    if counts["zero"]:
        yield f"rows of weight zero, which give vertices but no edge: {counts['zero']:,}"
    if counts["loops"]:
        yield f"self-loops, which are stored, but which `tracked` ignores: {counts['loops']:,}"
    if counts["zoned"]:
        yield "times have zones, and are given in UTC (else pass --timezone)"
    if options.timezone is not None and survey.dated:
        yield f"times are given on the clock of {options.timezone}"
    if odd := ids.odd_ones(survey.vertices):
        yield f"ids are text, because among the numbers there is {', '.join(map(shown, odd))}"


def _warnings(survey: Survey, source: Source, options: ReadOptions) -> Iterator[str]:
    bare = survey.vertices if source.sides is None else sides_of(survey.vertices)[1]
    if source.sides is not None and source.declares_vertices and len(pc.unique(bare)) < len(bare):
        twice = next(
            each["values"] for each in pc.value_counts(bare).to_pylist() if each["counts"] > 1
        )
        raise InputError(
            f"in {source.name}, the vertex {shown(twice)} is both a source and a target, so its "
            "side is not known. Leave --bipartite out"
        )
    if options.split is None and not source.declares_vertices and (listed := ids.list_among(bare)):
        yield (
            f"the id {shown(listed[0])} is taken for one vertex, but seems to be a list of "
            f"several. Pass --split '{listed[1]}' for an edge to each"
        )
    yield from ids.look_alikes(survey.vertices, "vertices")
    old = options.earlier and options.earlier.record.get("columns")
    if old and ("weight" in old["roles"]) != ("weight" in source.sample):
        yield "only one of the earlier and the new data has weights; see --weight and --unweighted"


def _read(journal: Journal | None, path: Path, *arguments: Any) -> Findings:
    if journal is None:
        return read_block(path, *arguments)
    of_ids = path.with_name(f"{path.name}-ids")
    if kept := journal.outcome(path.name):
        found = Findings(**kept)
        found.tally, found.counts = Counter(found.tally), Counter({**found.counts, "kept": 1})
        found.times = None if found.times is None else np.array(found.times or np.zeros(0, int))
        found.ids = scratch.load(of_ids)["ids"] if found.counts["rows"] else None
        return found
    found = read_block(path, *arguments)
    if found.ids is not None:
        scratch.save(of_ids, ids=found.ids)
    journal.write(
        path.name, {**vars(found), "ids": None}, () if found.ids is None else (path, of_ids)
    )
    return found


def read_all(
    source: Source,
    options: ReadOptions,
    work: Path,
    client: Any,
    journal: Journal | None,
    late: Any = None,
) -> Survey:
    """Read all blocks into work files. For ``late``, see ``Rules``."""
    survey, tally = Survey(), Counter[str]()
    try:
        rules = _rules(source, options, survey.remarks, late)
    except InputError as error:
        raise InputError(f"{source.name}: {error}") from None
    survey.style, survey.decimal = rules.style, rules.decimal
    client, journal = client if source.shared else None, journal and journal.under(asdict(rules))
    started: deque[tuple[Path, Block]] = deque()

    def tasks() -> Iterator[tuple[Any, ...]]:
        for number, block in enumerate(source.blocks()):
            path, content = work / f"edges-{number}", block.content
            if client is not None and isinstance(content, bytes):  # not through the scheduler
                with writing(work):
                    path.with_suffix(".text").write_bytes(content)
                content = Span(path.with_suffix(".text"), 0, len(content))
            started.append((path, replace(block, content=None)))
            yield journal, path, block.load, content, block.snapshot, rules

    line, seen = 0, [survey.vertices]
    with (
        progress(f"reading {source.name}", 1) as update,
        closing(in_order(client, _read, tasks())) as blocks,
    ):
        for found in blocks:
            path, block = started.popleft()
            path.with_suffix(".text").unlink(missing_ok=True)
            line = line if block.first is None else block.first
            for kind, (at, value) in found.firsts.items():
                survey.firsts.setdefault(kind, (f"{block.place} {line + at}", value))
                if value == OVERLONG:
                    raise too_long(f"{block.place} {line + at}")
            if "bad" in found.firsts and not options.skip_bad_rows:
                raise InputError(
                    "{}: {}. Mend it, or pass --skip-bad-rows (skip_bad_rows=True) to skip and "
                    "count such rows".format(*survey.firsts["bad"])
                )
            line += found.length
            tally += found.tally
            survey.add(found, source.name)
            if found.ids is not None:
                survey.files.append(path)
                seen.append(found.ids)
                if sum(map(len, seen[1:])) > max(len(seen[0]), 1 << 22):
                    seen = [ids.distinct(seen)]
            update(block.done)
    if survey.counts["kept"]:
        logger.info("resumed: %s had been read already", counted(survey.counts["kept"], "block"))
    tallied, doubts = told(tally)
    _refuse(survey, source, options, tallied)
    if source.vertices:
        seen.append(ids.to_ids(pa.array(source.vertices), untyped=source.untyped))
    survey.vertices = ids.in_order(ids.distinct(seen))
    survey.named_changes = options.change is not None or "change" in (options.columns or ())
    survey.settle_far_ends()
    survey.remarks.notes += _notes(survey, tallied, options)
    survey.remarks.warnings += [*doubts, *_warnings(survey, source, options)]
    return survey


def take_survey(
    source: Source, options: ReadOptions, work: Path, client: Any, journal: Journal | None
) -> Survey:
    """Read all blocks into work files, unless the journal shows that they are there."""
    if journal is not None and (kept := journal.outcome("survey")):
        logger.info("resumed: the input had been read already")
        source.directed, source.closed = kept.pop("directed"), kept.pop("closed")
        survey = Survey(**kept)
        survey.files, survey.counts = (
            [work / name for name in kept["files"]],
            Counter(kept["counts"]),
        )
        survey.vertices, survey.times = (
            scratch.load(work / "surveyed")["ids"],
            np.array(kept["times"]),
        )
        survey.style, survey.remarks = TimeStyle(**kept["style"]), Remarks(**kept["remarks"])
        return survey
    survey = read_all(source, options, work, client, journal)
    if journal is not None:
        scratch.save(work / "surveyed", ids=survey.vertices)
        plain = {"files": [path.name for path in survey.files], "vertices": None}
        outcome = (
            vars(survey)
            | plain
            | {"style": asdict(survey.style), "remarks": asdict(survey.remarks)}
        )
        outcome |= {"directed": source.directed, "closed": source.closed}
        journal.write("survey", outcome, [*survey.files, work / "surveyed"])
    return survey
