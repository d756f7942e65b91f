"""A made-up mail log: sparse, bursty, full of habits, and with planted changes."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

FIRST, DAYS = 60, 160  # the days of the first run, and of the whole log
SPLIT, BIRTH = 85, 115  # their days
_TEAM, _TEAMS = 20, 8
_INSIDE = 0.8  # the share of the threads that stay in the team
_HABIT, _CONTACTS = 0.7, 5  # the share that go to one of a person's few contacts


@dataclass
class Log:
    """``days`` has a table of messages for each day, and ``truth`` has shape (days, people)."""

    days: list[pa.Table]
    truth: np.ndarray
    events: list[tuple[str, int]]


def _teams(rng: np.random.Generator, changing: bool) -> np.ndarray:
    """Team 0 is twice the usual size. The last people have no team until they are hired."""
    old = _TEAM * _TEAMS
    truth = np.tile(np.maximum(np.arange(old + _TEAM) // _TEAM, 1) - 1, (DAYS, 1))
    truth[: BIRTH if changing else DAYS, old:] = -1
    if changing:
        truth[SPLIT:, : _TEAM * 4 // 5] = _TEAMS  # the smaller part, so the other keeps the label
        for day in range(FIRST + 2, DAYS, 5):
            mover = rng.integers(2 * _TEAM, old)
            truth[day:, mover] = rng.choice(np.setdiff1d(range(1, _TEAMS - 1), truth[day, mover]))
    return truth


def mail_log(threads: float, changing: bool, seed: int) -> Log:
    """People begin so many ``threads`` a day on average, each of about two messages.

    Activity is log-normal between people, and exponential from day to day. If ``changing``, a team
    splits, one is hired, and every fifth day someone moves.
    """
    rng = np.random.default_rng(seed)
    truth = _teams(rng, changing)
    n = truth.shape[1]
    activity = threads * rng.lognormal(-0.32, 0.8, n)
    contacts, inside = np.full((n, _CONTACTS), -1), rng.random((n, _CONTACTS)) < _INSIDE

    def someone(team: np.ndarray, person: int, mate: bool) -> int:
        fits = ((team == team[person]) == mate) & (team >= 0)
        fits[person] = False
        return int(rng.choice(np.flatnonzero(fits)))

    days = []
    for day, team in enumerate(truth):
        # A contact in the team is replaced when the two are no longer in one.
        stale = (contacts < 0) | inside & (team[contacts] != team[:, None])
        for person, slot in np.argwhere(stale & (team >= 0)[:, None]):
            contacts[person, slot] = someone(team, person, inside[person, slot])
        counts = rng.poisson(activity * rng.exponential(size=n) * (team >= 0))
        rows = []
        for person in np.repeat(np.arange(n), counts):
            other = contacts[person, rng.integers(_CONTACTS)]
            if rng.random() > _HABIT:
                other = someone(team, person, rng.random() < _INSIDE)
            rows += [(person, other)[:: (-1) ** turn] for turn in range(rng.geometric(0.5))]
        source, target = np.transpose(rows)
        days.append(pa.table({"source": source, "target": target, "day": np.full(len(rows), day)}))
    return Log(days, truth, [("split", SPLIT), ("birth", BIRTH)] * changing)
