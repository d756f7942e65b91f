"""What the report says: its sections, top to bottom."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core.manifest import to_json
from stgl_dist.core.wording import counted, singular
from stgl_dist.labels.events import GRADUAL
from stgl_dist.methods.settings import Settings
from stgl_dist.plot.ribbons import Bands
from stgl_dist.reporting import charts
from stgl_dist.reporting.catalogue import Catalogue
from stgl_dist.reporting.diagram import Diagram
from stgl_dist.results.contents import Contents
from stgl_dist.results.markup import Markup, chip, note, section, table, tag
from stgl_dist.results.names import Names
from stgl_dist.results.tables.api import Tables
from stgl_dist.results.timeline import event_line, is_flow, nouns, readable, shortened

_PLAIN_ROWS = 100  # of the tables for a browser that runs no script
_MOST_LINES = 12
_SUPPORT = " Support is how well the other restarts found it too; 1 is fully."

_HOW_TO_READ = {
    "communities": "Each band is a community, as thick as it is large. Ribbons between bands are "
    "vertices that move; pale edges are vertices that appear or fall silent. ",
    "sets": "Each band is a set, as thick as it has boxes. Boxes stay put as the sets travel, so "
    "ribbons and pale edges are ground that changes hands, not fluid that leaks. ",
}


def source_of(result: Contents) -> str:
    """The input's name without its folders, since pages get shared."""
    return Path(result.summary["input"]["path"] or "").name


def header(result: Contents, times: list[str], moved: int) -> Markup:
    (groups, things), n = nouns(result), result.summary["n_vertices"]
    kinds = Counter(event["kind"] for event in result.events if event["kind"] not in GRADUAL)
    happened = ", ".join(counted(count, kind) for kind, count in kinds.items())
    zone = " UTC" if readable(result.times).dtype != result.times.dtype else ""
    share = f"{moved / n:.0%}" if 100 * moved >= n else "under 1%"
    moves = (
        f"{counted(moved, things)} ({share}) changed community. " if moved else "No vertex moved. "
    )
    return tag(
        "header",
        tag("p", source_of(result), class_="source"),
        tag("h1", f"{counted(result.n_clusters, groups)} among {counted(n, things)}"),
        tag(
            "p",
            f"{counted(len(times), 'snapshots')}, from {times[0]} to {times[-1]}{zone}. ",
            None if is_flow(result) else moves,
            f"{happened}." if happened else "No split, merge, birth or death.",
        ),
    )


def levels(result: Contents) -> Markup:
    links = (
        tag(
            "a",
            f"Level {level}: {counted(k, nouns(result)[0])}",
            href=f"?level={level}",
            aria_current="page" if level == result.summary["level"] else None,
        )
        for level, k in enumerate(result.hierarchy)
    )
    return tag("nav", links, id="levels", aria_label="Levels, finest first")


def warnings(result: Contents) -> Markup | None:
    items = [tag("li", line) for line in result.summary.get("warnings", [])]
    return section("warnings", "Warnings", tag("ul", items)) if items else None


def _buttons(result: Contents, names: Names, vertices: np.ndarray) -> list[Markup]:
    """Ids travel as JSON, as an attribute cannot hold every character."""
    ids = map(str, result.vertices[vertices].tolist())
    return [
        tag(
            "button",
            shortened(name or id_, 24),
            type="button",
            class_="vertex",
            data_id=to_json(id_),
        )
        for id_, name in zip(ids, names.of(vertices), strict=True)
    ]


def alluvial(
    tables: Tables, diagram: Diagram, picture: Markup, examples: np.ndarray, held: int
) -> Markup:
    result, names, M, n = tables.result, tables.names, tables.M, tables.n
    groups, things = nouns(result)
    dates = {event["snapshot"] for event in result.events}
    missed = len(dates.difference(diagram.layout.snapshots.tolist()))
    columns, shown = len(diagram.times), diagram.layout.bands.clusters
    share = diagram.layout.bands.totals(result.sizes.sum(axis=0)).sum() / max(result.sizes.sum(), 1)
    hint = "its id or name" if names.given else "its id"
    return section(
        "alluvial",
        f"How the {groups} change",
        note(
            _HOW_TO_READ[groups],
            f"The {len(shown)} largest of {result.n_clusters:,} are drawn, with {share:.0%} of the "
            f"{things}; pale edges include moves to and from the rest. "
            if len(shown) < result.n_clusters
            else None,
            f"{columns} of the {M:,} snapshots are shown" if columns < M else None,
            f"; {missed:,} with smaller events found no room" if missed else None,
            ", among them all that have an event" if columns < M and dates and not missed else None,
            ". " if columns < M else None,
            "Moves too thin to see are left out. "
            if len(diagram.ribbons) < len(diagram.layout.ribbons)
            else None,
            f"Click a block for its {'details' if is_flow(result) else 'members'} at that time.",
        ),
        picture,
        tag(
            "form",
            tag("label", f"Follow a {singular(things)}", for_="vertex"),
            tag("input", id="vertex", type="search", placeholder=hint, autocomplete="off"),
            tag("button", "Follow"),
            tag("span", "Some that move:", class_="source") if len(examples) else None,
            tag("span", _buttons(result, names, examples)),
        ),
        note(
            f"Only {held:,} of {n:,} can be looked up: the core members, and then the most active. "
            "`stgl export` has all."
        )
        if held < n
        else None,
        tag("noscript", note("Looking up needs JavaScript.")),
        tag("div", id="found", aria_live="polite", tabindex=-1),
    )


def _cut_short(shown: int, total: int, name: str) -> Markup | None:
    more = f"The {shown:,} largest of {total:,} are listed; `stgl export --table {name}` has all."
    return note(more) if shown < total else None


def communities(catalogue: Catalogue, listed: int) -> Markup:
    result, times = catalogue.result, catalogue.times
    (groups, things), rows = nouns(result), []
    for cluster in catalogue.ranked[:_PLAIN_ROWS].tolist():
        counts = result.sizes[:, cluster]
        seen = [times[t] for t in np.flatnonzero(counts)] or ["never"]
        core = catalogue.names.or_ids(catalogue.core(cluster)[:4], result)
        members = ", ".join(shortened(name, 24) for name in core)
        rows.append(
            (chip(cluster), members, f"{counts.max():,}", f"{counts[-1]:,}", seen[0], seen[-1])
        )
    hint = "number, member" + ", attribute" * bool(catalogue.names.attributes)
    return section(
        "communities",
        f"The {groups}",
        note(
            f"Click a heading to sort, and a row for its details. Sizes count the {things} that "
            f"are active in a snapshot, and moves those that come from or go to other {groups}",
            ", following the fluid. " if "retention" in catalogue.scores else ". ",
            "Coherence is the share of the edge weight that stays together; 1 is perfect.",
            " Retention is the share of a set's first fluid that is in it at its last time."
            if "retention" in catalogue.scores
            else None,
            _SUPPORT if "support" in catalogue.scores else None,
        ),
        tag(
            "form",
            tag("label", "Search", for_="community"),
            tag("input", id="community", type="search", placeholder=hint, autocomplete="off"),
        ),
        tag("div", id="community-list"),
        tag(
            "noscript",
            table(("Number", f"Core {things}", "Largest", "Latest", "From", "To"), rows),
            _cut_short(len(rows), listed, "sizes"),
        ),
        _cut_short(listed, result.n_clusters, "sizes"),
        tag("div", id="picked", tabindex=-1, role="region", aria_label="What is picked"),
    )


def events(catalogue: Catalogue, listed: int) -> Markup:
    result, times = catalogue.result, catalogue.times
    if not (found := catalogue.events):
        return section(
            "events", "Events", note("No split, merge, birth, death or marked change of size.")
        )
    rows = [
        (times[event["snapshot"]], event["kind"], f"{size:,}", event_line(result, event, times))
        for event, size in found[:_PLAIN_ROWS]
    ]
    kinds = Counter(event["kind"] for event, _ in found[:listed])
    options = (tag("option", f"{kind} ({count:,})", value=kind) for kind, count in kinds.items())
    return section(
        "events",
        "Events",
        note(
            f"An event's size is the {nouns(result)[1]} that appear, vanish, split off or are "
            "taken in, or the change in their number.",
            _SUPPORT if catalogue.supported else None,
        ),
        tag(
            "form",
            tag("label", "Kind", for_="kind"),
            tag("select", tag("option", "all", value=""), options, id="kind", autocomplete="off"),
        ),
        tag("div", id="event-list"),
        tag(
            "noscript",
            table(("When", "Event", "Size", "What happens"), rows),
            _cut_short(len(rows), listed, "events"),
        ),
        _cut_short(listed, len(found), "events"),
    )


def figures(pictures: list[tuple[Markup, str]]) -> Markup:
    pair = (
        tag("figure", chart, tag("figcaption", text, class_="note")) for chart, text in pictures
    )
    return tag("div", pair, class_="pair")


def sizes(result: Contents, bands: Bands) -> Markup | None:
    """A line for each of a few; many lines would be a smear, and the list has each one's own."""
    groups, things = nouns(result)
    if not result.n_clusters:
        return None
    if result.n_clusters <= _MOST_LINES:
        return section("sizes", "Sizes over time", charts.sizes_chart(result, bands))
    counts = np.count_nonzero(result.sizes, axis=1)
    pictures = [
        (
            charts.series_chart(result, counts, "Number"),
            f"The number of {groups} with active {things}.",
        ),
        (
            charts.histogram(result.sizes.max(axis=0), things),
            f"The {groups} by their largest size.",
        ),
    ]
    return section("sizes", "How many, and how large", figures(pictures))


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{key} {_spelled(each)}" for key, each in value.items() if each is not None
        )
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def run(result: Contents, names: Names) -> Markup:
    summary = result.summary
    usual = {**asdict(Settings()), "method": summary["method"], "engine": summary["engine"]}
    changed = {key: value for key, value in summary["settings"].items() if value != usual.get(key)}
    facts = {
        "Input": [tag("div", line) for line in summary["input"]["info"].get("notes", [])],
        "Names": names.note,
        "Edges": "directed" if summary["input"]["directed"] else "undirected",
        "Method": f"{summary['method']}, on {summary['engine']} with "
        + counted(summary["ranks"], "ranks"),
        "Settings": _spelled(changed),
        "Mended": _spelled(summary["mended"]),
        "Description length": f"{length:,.0f} nats"
        if (length := summary.get("description_length"))
        else "",
        "Fitted": _spelled(summary.get("model", {})),
        "Largest residual": _spelled(float(max(summary["residuals"], default=0))),
        "Seconds": _spelled(summary["seconds"]),
    }
    listing = ((tag("dt", name), tag("dd", value)) for name, value in facts.items() if value)
    return section("run", "How this was computed", tag("dl", listing))
