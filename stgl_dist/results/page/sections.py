"""What the report says: its sections, top to bottom."""

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from stgl_dist.clustering.events import describe
from stgl_dist.methods.settings import Settings
from stgl_dist.plot.ribbons import Bands
from stgl_dist.plot.timeline import is_flow, members, nouns, readable, scores_by_k, shortened
from stgl_dist.results.page import charts
from stgl_dist.results.page.diagram import Diagram
from stgl_dist.results.page.markup import Markup, chip, note, section, table, tag
from stgl_dist.storage.manifest import to_json

if TYPE_CHECKING:
    from stgl_dist.results.result import Result

_MOST_ROWS = 300
_EXAMPLES = 4
_SINGULAR = {"communities": "community", "vertices": "vertex", "sets": "set", "boxes": "box"}
_HOW_TO_READ = {
    "communities": "Each band is a community, as thick as it is large. Ribbons between bands are "
    "vertices that move; pale edges are vertices that appear or fall silent. ",
    "sets": "Each band is a set, as thick as it has boxes. Boxes stay put as the sets travel, so "
    "ribbons and pale edges are ground that changes hands, not fluid that leaks. ",
}
_MINOR = ("growth", "shrinkage")


def _counted(count: int, plural: str) -> str:
    return f"{count:,} {plural if count != 1 else _SINGULAR.get(plural, plural[:-1])}"


def movers(result: "Result") -> np.ndarray:
    """The vertices that are seen in more than one cluster."""
    last = members(result, 0)
    moved = np.zeros(len(last), bool)
    for t in range(1, len(result.times)):
        now = members(result, t)
        moved |= (now != last) & (now >= 0) & (last >= 0)
        last = np.where(now >= 0, now, last)
    return np.flatnonzero(moved)


def header(result: "Result", source: str, times: list[str], moved: int) -> Markup:
    (groups, things), n = nouns(result), result._shape[1]
    kinds = Counter(event["kind"] for event in result.events if event["kind"] not in _MINOR)
    happened = ", ".join(_counted(count, f"{kind}s") for kind, count in kinds.items())
    zone = " UTC" if readable(result.times).dtype != result.times.dtype else ""
    share = f"{moved / n:.0%}" if 100 * moved >= n else "under 1%"
    moves = (
        f"{_counted(moved, things)} ({share}) changed community. " if moved else "No vertex moved. "
    )
    return tag(
        "header",
        tag("p", source, class_="source"),
        tag("h1", f"{_counted(result.n_clusters, groups)} among {_counted(n, things)}"),
        tag(
            "p",
            f"{len(times):,} snapshots, from {times[0]} to {times[-1]}{zone}. ",
            None if is_flow(result) else moves,
            f"{happened}." if happened else "No split, merge, birth or death.",
        ),
    )


def warnings(result: "Result") -> Markup | None:
    items = [tag("li", line) for line in result.summary.get("warnings", [])]
    return section("warnings", "Warnings", tag("ul", items)) if items else None


def _buttons(result: "Result", vertices: np.ndarray) -> list[Markup]:
    """Ids travel as JSON, as an attribute cannot hold every character."""
    return [
        tag("button", shortened(name, 24), type="button", class_="vertex", data_id=to_json(name))
        for name in map(str, result.vertices[vertices[:_EXAMPLES]].tolist())
    ]


def alluvial(result: "Result", diagram: Diagram, moved: np.ndarray, held: int) -> Markup:
    (groups, things), (views, n) = nouns(result), result._shape
    columns, examples = len(diagram.times), moved[moved < held]
    return section(
        "alluvial",
        f"How the {groups} change",
        note(
            _HOW_TO_READ[groups],
            f"{columns} of the {views:,} snapshots are shown. " if columns < views else None,
            "Point at anything for its numbers.",
        ),
        tag("div", diagram.draw(), class_="wide"),
        tag(
            "form",
            tag("label", f"Follow a {_SINGULAR[things]}", for_="vertex"),
            tag("input", id="vertex", type="search", placeholder="its id", autocomplete="off"),
            tag("button", "Follow"),
            tag("span", "Some that move:", class_="source") if len(examples) else None,
            tag("span", _buttons(result, examples[:: max(len(examples) // _EXAMPLES, 1)])),
        ),
        note(f"Only the first {held:,} of {n:,} can be looked up; `stgl export` has all.")
        if held < n
        else None,
        tag("noscript", note("Looking up needs JavaScript.")),
        tag("div", id="found", aria_live="polite"),
    )


def _cut_short(shown: int, total: int, name: str) -> Markup | None:
    more = f"{shown:,} of {total:,} are shown; `stgl export --table {name}` has all."
    return note(more) if shown < total else None


def events(result: "Result", times: list[str]) -> Markup:
    found = result.events
    if not found:
        return section(
            "events", "Events", note("No split, merge, birth, death or marked change of size.")
        )
    kept = sorted(range(len(found)), key=lambda at: found[at]["kind"] in _MINOR)[:_MOST_ROWS]
    rows = (
        (
            times[event["snapshot"]],
            event["kind"] if event["kind"] in _MINOR else tag("b", event["kind"]),
            [(chip(cluster), " ") for cluster in (event["cluster"], *event["others"])],
            describe(event).replace("community", _SINGULAR[nouns(result)[0]]),
        )
        for event in (found[at] for at in sorted(kept))
    )
    listing = table(("When", "Event", "Who", "What happens"), rows)
    return section("events", "Events", listing, _cut_short(len(kept), len(found), "events"))


def sizes(result: "Result", bands: Bands, times: list[str], held: int) -> Markup:
    coherence = result.summary.get("coherence")
    largest = np.argsort(-result.sizes.sum(axis=0), kind="stable")[:_MOST_ROWS]
    rows = []
    for cluster in sorted(largest.tolist()):
        counts = result.sizes[:, cluster]
        seen, peak = np.flatnonzero(counts), int(counts.argmax())
        span = f"{times[seen[0]]} to {times[seen[-1]]}" if len(seen) else "never"
        vertices, labels, confidence = result._present(peak)
        inside = (labels == cluster) & (vertices < held)
        surest = vertices[inside][np.argsort(-confidence[inside], kind="stable")]
        rows.append(
            (
                chip(cluster),
                "throughout" if counts.all() else span,
                f"{np.median(counts[seen]) if len(seen) else 0:,.0f}",
                f"{counts[peak]:,}",
                f"{coherence[cluster]:.2f}" if coherence and coherence[cluster] is not None else "",
                _buttons(result, surest),
            )
        )
    return section(
        "sizes",
        "Sizes over time",
        note(
            f"Sizes count the {nouns(result)[1]} that are active in a snapshot. Coherence is the "
            "share of a cluster's edge weight that stays together; 1 is perfect."
        ),
        tag("div", charts.sizes_chart(result, bands), class_="wide"),
        table(("Cluster", "Seen", "Median size", "Largest", "Coherence", "Some members"), rows),
        _cut_short(len(rows), result.n_clusters, "sizes"),
    )


def evidence(result: "Result") -> Markup:
    choice, figures = result.summary.get("choice_of_k"), []
    scores, k = scores_by_k(result)
    if not choice:
        verdict = "The number of clusters was given, not chosen. Leave k out to have it chosen."
    else:
        others = ", ".join(map(str, choice["runners_up"]))
        verdict = f"k = {k} was chosen by the {choice['criterion']}."
        verdict += f" Next best: {others}." if others else ""
        if choice["no_structure"]:
            verdict += " The edges show no more structure than chance would."
        elif k != result.n_clusters:
            verdict += f" Following them through time gave {result.n_clusters} in all."
    by_length = "levels" in result.summary
    if scores:
        what = (
            "The nats saved at each k, against one community"
            if by_length
            else "The score of each k that was tried"
        )
        caption = f"{what}; higher is better. The large dot is this result."
        figures.append((charts.choice_chart(scores, k), caption))
    if len(result.eigenvalues) and not by_length:
        caption = (
            "The leading spatial eigenvalues; filled ones were used. "
            "A gap after the k-th speaks for k clusters."
        )
        figures.append((charts.spectrum_chart(result), caption))
    pair = (tag("figure", chart, tag("figcaption", text, class_="note")) for chart, text in figures)
    return section("evidence", "Evidence for k", tag("p", verdict), tag("div", pair, class_="pair"))


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(
            f"{key} {_spelled(each)}" for key, each in value.items() if each is not None
        )
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def run(result: "Result") -> Markup:
    summary = result.summary
    usual = {**asdict(Settings()), "method": summary["method"], "engine": summary["engine"]}
    changed = {key: value for key, value in summary["settings"].items() if value != usual.get(key)}
    facts = {
        "Input": [tag("div", line) for line in summary["input"]["info"].get("notes", [])],
        "Edges": "directed" if summary["input"]["directed"] else "undirected",
        "Method": f"{summary['method']}, on {summary['engine']} with "
        + _counted(summary["ranks"], "ranks"),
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
