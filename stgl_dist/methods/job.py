"""What a method is given, and what it gives back.

A method is a function ``run(job)`` that returns a labelling, and its stages are its own. It times
them with ``job.timed``, and saves one that a signal stops through ``job.checkpoint``. It hands the
stage that makes the result's vectors to ``job.embedded``, so that a later run can reuse them.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from stgl_dist.core.snapshots import Snapshots
from stgl_dist.labels.paths import LabelledPaths
from stgl_dist.linalg.checkpoint import Checkpoint
from stgl_dist.linalg.kmeans import TOL, Centres, Fit, assign, find_centres
from stgl_dist.linalg.points import RankPoints, Selection
from stgl_dist.linalg.problem import Eigenpairs, Problem
from stgl_dist.linalg.solve import leading_eigenpairs
from stgl_dist.methods.settings import Settings
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout


@dataclass
class Embedding:
    """Local rows of ``layout``, which spans all snapshots, or has one that stands for them all.

    ``vectors`` has shape (rows, d), and ``active`` marks the rows that have an edge. ``summary``
    goes into ``summary.json``, is the same on all ranks, and has ``eigenvalues``, ``residuals``
    and ``mended`` at least. All of it is saved, so that labels can be made in a later run.
    """

    layout: Layout
    vectors: np.ndarray
    active: np.ndarray
    summary: dict[str, Any]
    folder: Path | None = None  # where these very vectors are saved
    pairs: np.ndarray | None = None  # t * n + i of each row, if only the active pairs have rows


@dataclass
class Labelling:
    """For each local row of ``layout``, a label (-1 for none) and a confidence in [0, 1].

    ``active`` marks the rows that have an edge. The pipeline renumbers the labels by first
    appearance.
    """

    layout: Layout
    active: np.ndarray
    labels: np.ndarray
    confidence: np.ndarray
    summary: dict[str, Any] = field(default_factory=dict)
    memberships: np.ndarray | None = None


@dataclass
class PathLabelling:
    """Labels for the active pairs alone, numbered by appearance, and each label's coherence."""

    paths: LabelledPaths
    coherence: np.ndarray
    summary: dict[str, Any]


@dataclass
class Job:
    """One run, on one rank.

    ``keep_embedding(job, embed)``, if given, stands behind :meth:`embedded`.
    ``remote_centres(embedding, selection, k, **options)``, if given, finds the centres of k-means
    in place of the ranks. ``check_width(d)`` refuses d vectors if the memory cannot hold them.
    """

    comm: Communicator
    snapshots: Snapshots
    settings: Settings
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    keep_embedding: Callable[["Job", "Embed"], Embedding] | None = None
    remote_centres: Callable[..., Centres] | None = None
    check_width: Callable[[int], None] = lambda _: None
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # for the user; the same on all ranks
    # For "initial" and "fixed", if given: every vertex's label by snapshot; and their digest.
    known: dict[str, Callable[[], Iterator[np.ndarray]]] = field(default_factory=dict)
    known_key: str = ""

    def embedded(self, embed: "Embed") -> Embedding:
        """An earlier run's embedding, or else ``embed(self)``, which is then saved. Collective.

        Every method calls it once. Under ``--stop-after embedding`` the run ends here.
        """
        return self.keep_embedding(self, embed) if self.keep_embedding else embed(self)

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[stage] = self.seconds.get(stage, 0.0) + time.perf_counter() - began

    def solve(
        self,
        problem: Problem,
        wanted: int,
        *,
        tol: float | None = None,
        guess: Callable[[np.ndarray], None] | None = None,
        width: int | None = None,
    ) -> Eigenpairs:
        """The leading eigenpairs, on the chosen engine. Collective."""
        with self.timed("eigensolve"):
            return leading_eigenpairs(
                problem,
                wanted,
                engine=self.settings.engine,
                tol=tol or self.settings.tol,
                seed=self.settings.seed,
                checkpoint=self.checkpoint,
                guess=guess,
                width=width,
            )

    def kmeans(
        self,
        embedding: Embedding,
        k: int,
        *,
        columns: int | None = None,
        normalise: bool = False,
        active_only: bool = False,
        rough: bool = False,
    ) -> Fit:
        """k-means on the embedding. Collective.

        It sees the leading ``columns``, with rows scaled to length 1 if ``normalise``. Every row
        gets a label, but with ``active_only`` the others do not move the centres. A ``rough``
        run has a tenth of the restarts, and stops sooner.
        """
        selection = Selection(columns, normalise, active_only)
        mine = selection.block(embedding.vectors, embedding.active, embedding.layout.start)
        restarts = self.settings.n_init
        options: dict[str, Any] = {"seed": self.settings.seed, "restarts": restarts}
        if rough:
            options |= {"restarts": -(-restarts // 10), "tol": TOL**0.5}
        with self.timed("kmeans"):
            if self.remote_centres:
                found = self.remote_centres(embedding, selection, k, **options)
            else:
                found = find_centres(RankPoints(self.comm, mine), k, **options)
            self.warnings += [] if rough else found.warnings
            return assign(mine, found)


Embed = Callable[[Job], Embedding]
