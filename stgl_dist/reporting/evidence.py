"""The sections that say how far to trust the result: the evidence for k, and each snapshot's."""

from typing import Any

import numpy as np
import pyarrow as pa

from stgl_dist.core.wording import counted
from stgl_dist.reporting import charts
from stgl_dist.reporting.sections import figures
from stgl_dist.results.contents import Contents
from stgl_dist.results.markup import Markup, note, section, table, tag
from stgl_dist.results.tables.api import Tables
from stgl_dist.results.tables.modularity import over_slices
from stgl_dist.results.tables.surprise import UNUSUAL
from stgl_dist.results.timeline import scores_by_k

_NEAR_TIE = 2 / 3  # of the best gap, for a method that does not judge its own choice
_MOST_UNUSUAL = 100
_WHAT_DIFFERS = {
    "volume": "the total weight of the edges",
    "labels": "the number of vertices that change community",
    "cohesion": "the share of the weight inside communities",
    "block": "the weight inside one community, or between two",
    "vertex": "the weight of one vertex",
}


def _verdict(result: Contents, choice: dict[str, Any]) -> str:
    """Whether the choice of k is clear, and by how much it won."""
    scores, k = scores_by_k(result)
    k = choice["chosen"] if len(result.hierarchy) > 1 else k
    text = f"k = {k} was chosen by the {choice['criterion']}."
    if choice["no_structure"]:
        return f"{text} The edges show no more structure than chance would."
    clear = choice.get("clear")
    rivals = [other for other in choice.get("runners_up", []) if other in scores and other != k]
    margin = ""
    if rivals and k in scores:
        best, second = scores[k], scores[rivals[0]]
        if "levels" in result.summary:  # whose scores are the nats saved
            gap, way = abs(best - second), "more" if best >= second else "fewer"
            margin = f" Of those tried, k = {rivals[0]} is next, with {gap:,.1f} nats {way}."
        else:
            margin = f" It scores {best:.3g}, and the next best, k = {rivals[0]}, {second:.3g}."
            if second > best and "correlations" in result.summary:
                margin += " But some snapshots have their own largest gap at the larger k."
            clear = second < _NEAR_TIE * best if clear is None else clear
    judged = "" if clear is None else f" The choice is {'clear' if clear else 'not clear'}."
    return text + judged + margin


def _agreement(summary: dict[str, Any]) -> str:
    if (agreement := summary.get("agreement")) is not None:
        return f" The restarts agree at a mean ARI of {agreement:.2f}, where 1 is fully."
    if "agreement" in summary:
        return " There was one search, so nothing says whether another would agree; see --restarts."
    return ""


def for_k(result: Contents) -> Markup:
    summary, pictures = result.summary, []
    scores, k = scores_by_k(result)
    first = summary.get("runs", [summary])[0]
    if choice := summary.get("choice_of_k"):
        verdict = _verdict(result, choice)
        if k != summary.get("n_found", first["n_clusters"]) and not choice["no_structure"]:
            verdict += f" Following them through time gave {first['n_clusters']} in all."
    elif summary["settings"].get("k_range"):
        verdict = "The number of clusters was given, not chosen. Leave k out to have it chosen."
    else:
        verdict = "The method kept every cluster that it found."
    if len(result.hierarchy) > 1:
        verdict += (
            f" The communities nest in levels of {', '.join(map(str, result.hierarchy))}, "
            f"and this is level {summary['level']}."
        )
    verdict += _agreement(summary)
    if "runs" in summary:
        verdict += (
            f" That was for the first {first['n_snapshots']:,} snapshots; after "
            f"{counted(len(summary['runs']) - 1, 'updates')} there are {result.n_clusters:,}."
        )
    by_length = "levels" in summary
    if scores:
        what = "The nats saved against one community" if by_length else "The score"
        caption = (
            f"{what}, at each k that was tried; higher is better. The large dot is this result."
        )
        pictures.append((charts.choice_chart(scores, k), caption))
    if len(result.eigenvalues) and not by_length:
        caption = (
            "The leading spatial eigenvalues; filled ones were used. "
            "A gap after the k-th speaks for k clusters."
        )
        pictures.append((charts.spectrum_chart(result), caption))
    if correlations := summary.get("correlations"):
        caption = (
            "The canonical correlations in each snapshot. The dashed line is the largest that "
            "shuffled vertices give; each one clearly above it speaks for one more group."
        )
        pictures.append((charts.correlation_chart(result, correlations), caption))
    return section("evidence", "Evidence for k", tag("p", verdict), figures(pictures))


def by_snapshot(tables: Tables, times: list[str], remark: str) -> Markup:
    """Surprise, moves and modularity over time. ``remark`` says why there are no edges."""
    result, rows = tables.result, pa.concat_tables(tables.snapshots())
    surprise, changed, modularity = (
        rows[name].to_numpy() for name in ("surprise", "changed", "modularity")
    )
    pictures, unusual = [], []
    if np.isfinite(changed).any():
        caption = "The percentage of the vertices seen before that have changed community."
        pictures.append((charts.series_chart(result, 100 * changed, "Percentage changed"), caption))
    if np.isfinite(modularity).any():
        whole = over_slices(tables.modularity_terms, tables.n, len(tables.stays.moves.count))
        caption = f"Modularity. The multislice modularity, with a coupling of 1, is {whole:.3f}."
        pictures.append((charts.series_chart(result, modularity, "Modularity"), caption))
    if np.isfinite(surprise).any():
        found = tables.surprise
        cycle = f", allowing for a cycle of {found.cycle} steps" * (found.cycle > 1)
        odd = [t for t in np.argsort(-surprise).tolist() if found.anomaly[t]]
        remark = (
            f"Surprise is how much a snapshot differs from the two before it, in standard "
            f"deviations of this record{cycle}. {len(odd) or 'None'} of {len(times):,} "
            f"{'is' if len(odd) < 2 else 'are'} over {UNUSUAL:g}. "
        )
        remark += "A change lasts, and an outlier does not. " * bool(odd)
        remark += f"The first {_MOST_UNUSUAL} are listed." * (len(odd) > _MOST_UNUSUAL)
        listed = [
            (times[t], f"{surprise[t]:.1f}", found.anomaly[t], _WHAT_DIFFERS[str(found.factor[t])])
            for t in odd[:_MOST_UNUSUAL]
        ]
        unusual.append(charts.series_chart(result, surprise, "Surprise", limit=UNUSUAL))
        if listed:
            heads = "When", "Surprise", "Kind", "What differs most"
            unusual.append(table(heads, listed, id="unusual"))
    remark = remark or "The record is too short to tell a surprising snapshot from a usual one."
    return section(
        "snapshots", "Which snapshots stand out", note(remark), unusual, figures(pictures)
    )
