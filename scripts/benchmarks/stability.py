"""How much the default method's labels depend on its seed, its numbers and its parts."""

from contextlib import ExitStack
from dataclasses import asdict, replace
from itertools import combinations, permutations
from typing import Any
from unittest.mock import patch

import numpy as np

import stgl_dist as stgl
from benchmarks.cases import NESTED, Case, Sample
from stgl_dist.labels.moves import matched_labels
from stgl_dist.methods.spectral import bisection
from stgl_dist.methods.tracked import method, parameters, searches
from stgl_dist.methods.tracked.model.repeats import measure
from stgl_dist.methods.tracked.propose import agglomeration
from stgl_dist.methods.tracked.search import rounds
from stgl_dist.parallel.communicator import Communicator

Table = tuple[list[list[str]], list[str]]  # rows, header first; and what fell short

_REAL = "ncaa", "email_eu", "primary", "high-hour", "high-day"
_MODEL = "prior", "closeness", "horizon", "most_evidence"


def seeds_table(cases: list[Case], _: Any) -> Table:
    """Five seeds with the defaults. A label recurs if another seed's matching community has it."""
    real = {case.key: case for case in [*cases, *NESTED[::-1]] if case.available}
    rows = [["Case", "Mean ARI between seeds", "Runs that warn", "Labels over 0.95", "Recurring"]]
    missed = []
    for case in (real[key] for key in (*_REAL, *(c.key for c in NESTED[1:])) if key in real):
        graph = case.samples(1)[0].graph
        results = [stgl.cluster(graph, random_state=seed) for seed in range(5)]
        active = results[0].active
        labels = [result.labels[active] for result in results]
        sure = [result.confidence[active] > 0.95 for result in results]
        ari = np.mean([stgl.score([a], [b]).ari for a, b in combinations(labels, 2)])
        warned = sum("agree" in " ".join(result.summary["warnings"]) for result in results)
        recurring = []
        for one, other in permutations(range(5), 2):
            counts = results[one].n_clusters, results[other].n_clusters
            match = matched_labels(Communicator(), labels[one], labels[other], *counts)
            recurring.append(np.mean((match[labels[one]] == labels[other])[sure[one]]))
        shares = f"{np.mean(sure):.0%}", f"{np.mean(recurring):.1%}"
        rows.append([case.title, f"{ari:.2f}", str(warned), *shares])
        missed += [f"{case.title}: seeds disagree in silence"] * bool(ari < 0.9 and warned < 5)
    return rows, missed


def _scores(samples: list[Sample], *patches: Any) -> np.ndarray:
    """The ARI on each sample with one search."""
    with ExitStack() as stack:
        for each in patches:
            stack.enter_context(each)
        return np.array([s.ari(stgl.cluster(s.graph, restarts=1).labels) for s in samples])


def _scaled(name: str, factor: float) -> Any:
    """A patch that multiplies one of the numbers, whether it is set or fitted."""
    if name in ("dispersion", "memory"):

        def scaled(*arguments: Any) -> Any:
            found = measure(*arguments)
            return found._replace(**{name: factor * getattr(found, name)})

        return patch.object(method, "measure", scaled)
    if hasattr(parameters.DEFAULTS, name):
        usual = getattr(parameters.DEFAULTS, name)
        changed = replace(parameters.DEFAULTS, **{name: type(usual)(usual * factor)})
        return patch.object(parameters, "DEFAULTS", changed)
    module = bisection if hasattr(bisection, name) else agglomeration
    return patch.object(module, name, factor * getattr(module, name))


def sensitivity_table(cases: list[Case], _: Any) -> Table:
    samples = [case.samples(1)[0] for case in cases if case.key in _REAL]
    base = _scores(samples)
    rows = [["Number", f"Halved: change from {base.mean():.3f}", "Doubled", "1% more: worst case"]]
    numbers = [
        name for name, value in asdict(parameters.DEFAULTS).items() if value % 1 or value > 100
    ]
    numbers += ["_DECAY", "_SHIFT", "_MOMENTUM", "_DAMPING", "_OBSERVATIONS", "_FEW"]
    worst = {}
    for name in (*_MODEL, "dispersion", "memory", *numbers):
        worst[name] = np.abs(_scores(samples, _scaled(name, 1.01)) - base).max()
        if name not in numbers:
            changes = [(_scores(samples, _scaled(name, x)) - base).mean() for x in (0.5, 2)]
            rows.append([f"`{name}`", *(f"{x:+.3f}" for x in changes), f"{worst[name]:.3f}"])
    most = max(numbers, key=worst.__getitem__)
    title = f"{len(numbers)} others; most, `{most.strip('_').lower()}`"
    rows.append([title, "", "", f"{worst[most]:.3f}"])
    return rows, [f"1% of {name} moves a case by {x:.3f}" for name, x in worst.items() if x > 0.03]


def ablation_table(cases: list[Case], _: Any) -> Table:
    """Without the start from ``spectral``, and without its cuts too."""
    samples = [case.samples(1)[0] for case in cases]
    no_start = patch.object(searches, "is_affordable", lambda *_: False)
    no_cut = patch.object(rounds, "where_it_pays", lambda _, whole, *more: (None, whole.plain))
    base = _scores(samples)
    rows = [["Without", f"Mean ARI, from {base.mean():.3f}", "The case that loses most"]]
    for title, patches in (
        ("the start", [no_start]),
        ("the start and the cuts", [no_start, no_cut]),
    ):
        found = _scores(samples, *patches)
        at = int(np.argmin(found - base))
        loss = f"{cases[at].title}: {base[at]:.3f} to {found[at]:.3f}"
        rows.append([title, f"{found.mean():.3f}", loss])
    return rows, []
