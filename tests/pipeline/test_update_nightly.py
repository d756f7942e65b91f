"""Updates that are left alone: what they find in sparse, bursty records, and when they warn."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import stgl_dist as stgl

pytestmark = pytest.mark.filterwarnings("error::stgl_dist.StglWarning")

TEAMS = np.repeat([0, 0, 1, 2], 15)
PAST = 20


def mail(teams, days, seed=0, inside=0.9, threads=3):
    """Most threads go to one of a person's four contacts, and get an answer. -1 is no team."""
    rng, rows = np.random.default_rng(seed), []

    def someone(person):
        fits = ((teams == teams[person]) == (rng.random() < inside)) & (teams >= 0)
        return rng.choice(np.setdiff1d(np.flatnonzero(fits), person))

    contacts = {u: [someone(u) for _ in range(4)] for u in np.flatnonzero(teams >= 0)}
    for day in days:
        for u in rng.choice(list(contacts), int(threads * len(contacts))):
            v = rng.choice(contacts[u]) if rng.random() < 0.7 else someone(u)
            rows += [(u, v, day), (v, u, day)]
    return pd.DataFrame(rows, columns=["source", "target", "time"])


def begin(folder, table):
    table.to_csv(folder / "old.csv", index=False)
    return stgl.cluster(folder / "old.csv", directed=True, output=folder / "out")


def nightly(result, table):
    for _, day in table.groupby("time"):
        result = stgl.update(result, day)
    return result


def turns(result):
    return [(event["kind"], event["snapshot"]) for event in result.events]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    result = begin(tmp_path_factory.mktemp("mail"), mail(TEAMS, range(PAST)))
    assert result.n_clusters == 3 and result.summary["model"]["memory"] > 4
    return result


def test_steady_teams_give_no_event_and_no_warning(first):
    later = mail(TEAMS, range(PAST + 8)).query("time >= @PAST")
    quiet = pd.DataFrame({"source": [0, 1], "target": [40, 50], "time": PAST + 8})
    result = nightly(first, pd.concat([later, quiet]))
    assert turns(result) == [] and (result.labels[PAST:] == first.labels[-1]).all()


def test_a_split_a_birth_and_a_move_are_found_within_three_days(first):
    teams = np.append(TEAMS, [4] * 15)
    teams[:12], teams[59] = 3, 1
    result = nightly(first, mail(teams, range(PAST, PAST + 6), seed=1))
    assert sorted(kind for kind, _ in turns(result)) == ["birth", "split"]
    assert max(t for _, t in turns(result)) <= PAST + 3
    assert (stgl.score(result, dict(enumerate(teams))).ari_by_snapshot[PAST + 3 :] == 1).all()


def test_strangers_become_a_community_only_if_they_go_on_meeting(first):
    later = mail(TEAMS, range(PAST + 4)).query("time >= @PAST")
    days = range(PAST, PAST + 4)
    once = [(100 + 2 * day, 101 + 2 * day, day) for day in days]
    result = nightly(first, pd.concat([later, pd.DataFrame(once, columns=later.columns)]))
    assert result.n_clusters == 3 and not result.confidence[PAST:, 60:].any()
    again = [(u, 100 + (u + 1) % 4, day) for u in range(100, 104) for day in days]
    result = nightly(first, pd.concat([later, pd.DataFrame(again, columns=later.columns)]))
    assert turns(result) == [("birth", PAST + 1)] and (result.labels[-1, 60:] == 3).all()


@pytest.mark.parametrize("k", [2, 8])
def test_a_poor_fit_is_warned_of_once_it_is_no_chance(tmp_path, k):
    graph = stgl.datasets.block_model(400, 8, k, degree=12, mixing=0.05, output=tmp_path / "store")
    result = stgl.cluster(graph)

    def noise(edges, seed):
        W = sp.random_array((400, 400), density=edges / 400**2, rng=seed) > 0
        return [W + W.T]

    with pytest.warns(stgl.StglWarning, match="much worse.*--refit"):
        stgl.update(result, noise(2400, 0))
    result = stgl.update(result, noise(4, 0))  # which proves nothing yet
    with pytest.warns(stgl.StglWarning, match="much worse.*--refit"):
        for seed in range(1, 5):
            result = stgl.update(result, noise(30, seed))
    stgl.update(result, [graph[7]])  # the old regime is back


def test_newcomers_are_born_and_leave_their_host_its_number(tmp_path):
    teams = np.append(TEAMS, [3] * 20)
    later = mail(teams, range(PAST, PAST + 4), seed=1)
    table = pd.concat([mail(TEAMS, range(PAST)), later[later.time == PAST]])
    table.to_csv(tmp_path / "old.csv", index=False)
    hosted = dict(enumerate(np.minimum(teams, 2)))
    old = stgl.cluster(tmp_path / "old.csv", directed=True, fixed=hosted)
    result = nightly(old, later[later.time > PAST])
    assert (result.labels[-1, :60] == old.labels[-1, :60]).all()
    assert [(e["kind"], e["cluster"]) for e in result.events if e["snapshot"] > PAST] == [
        ("birth", 3)
    ]
