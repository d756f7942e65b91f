"""What the terms of the description length are given, and what they add up to."""

from typing import NamedTuple

import numpy as np

from stgl_dist.methods.tracked.model.cells import Cells


class Fit(NamedTuple):
    """The model's quantities for one labelling. The arrays but ``lives`` are by snapshot."""

    evidence: float  # observations in one unit of stored weight
    pace: float  # the weight of the labels' Markov chain, which is 1 unless edges last long
    afresh: float  # the weight of naming each snapshot's labels by themselves
    prior: float
    closeness: float
    loop_unit: float
    cohesion: float  # fitted: the share of the edges that go to the partner by choice
    change: float  # fitted: the probability of leaving a community that goes on
    totals: np.ndarray  # of the weights
    present: np.ndarray  # active pairs
    draws: np.ndarray  # pairs whose label is not their vertex's last
    alive: np.ndarray  # communities
    lives: np.ndarray  # -1, then each community's born * (M + 1) + its end, ascending


class Score(NamedTuple):
    """``length`` is the cost of the labels, less the ``log_ratio`` of the edges, in nats."""

    cells: Cells  # those that this rank owns
    fit: Fit
    length: float
    log_ratio: float
    log_ratios: np.ndarray  # for each row of the cells
    sums: np.ndarray  # shape (3, k): each community's SIZE, DRAWS and IN, over its whole life

    @property
    def sizes(self) -> np.ndarray:
        return self.sums[0]
