"""The tracked method's score and marginals against dense oracles, and its search's properties."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import betaln

import stgl_dist as stgl
from stgl_dist.core.jit import kernel
from stgl_dist.core.snapshots import MemorySnapshots
from stgl_dist.methods.tracked.graph.contraction import Rows, contract
from stgl_dist.methods.tracked.graph.reading import read_record
from stgl_dist.methods.tracked.model import links, merging, moving, special
from stgl_dist.methods.tracked.model.cells import LOOPS
from stgl_dist.methods.tracked.model.neighbours import closest
from stgl_dist.methods.tracked.model.repeats import Repeats, measure
from stgl_dist.methods.tracked.model.score import Model
from stgl_dist.methods.tracked.parameters import DEFAULTS
from stgl_dist.methods.tracked.posterior import marginals, rates
from stgl_dist.methods.tracked.propose.spectral import bisect
from stgl_dist.methods.tracked.search import merges
from stgl_dist.methods.tracked.search.rounds import Search
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from tests.methods import tracked_oracle as oracle
from tests.support import ari


def model_of(W, directed=False, **repeats):
    snapshots = MemorySnapshots(W, directed=directed, info={"signed": True})
    return Model(read_record(snapshots, Communicator()), DEFAULTS, Repeats(**repeats))


def on_pairs(model, z):
    return z[model.record.snapshot, model.record.vertex_of_pairs()].astype(np.int32)


def sample(seed, n=48, M=5, k=8):
    """Groups in twos and fours, with absences, moves, a birth, a death, weights, and some signs."""
    rng, directed = np.random.default_rng(seed), bool(seed % 2)
    z = np.tile(np.arange(n) % k, (M, 1))
    z = np.where(rng.random(z.shape) < 0.1, rng.integers(k, size=z.shape), z)
    z[:2][z[:2] == k - 1] = 0
    z[3][z[3] == 2] = 3
    z[3:][z[3:] == 4] = 5
    same, near, far = (x[:, :, None] == x[:, None] for x in (z, z // 2, z // 4))
    W = rng.random((M, n, n)) < 0.02 + 0.1 * far + 0.3 * near + 0.5 * same
    W = W * rng.integers(1, 4, (M, n, n)) - (seed % 3 == 0) * (rng.random((M, n, n)) < 0.05)
    here = rng.random((M, n)) < 0.85
    W = (W * here[:, :, None] * here[:, None]).astype(float)
    W = W if directed else np.triu(W) + np.triu(W, 1).swapaxes(1, 2)
    return W, np.where(W.any(axis=1) | W.any(axis=2), z, -1), directed


@pytest.mark.parametrize("seed", range(12))
def test_the_description_length_is_the_documented_one(seed):
    W, z, directed = sample(seed)
    repeats = {"dispersion": [0.2, 1.0, 0.1][seed // 4], "memory": [1.0, 9.0][seed // 2 % 2]}
    partner = np.array([0, 1, 2, 3, 4, 5, 6, 7] if seed < 8 else [1, 0, 3, 4, 2, 5, 6, 7])
    levels = [np.arange(8) // 2, np.arange(4) // 2] if seed < 8 else []
    model = model_of(W, directed, **repeats)
    partition = model.partition(on_pairs(model, z), partner)
    ancestors = list(itertools.accumulate(levels, lambda below, parent: parent[below]))
    known = links.find_links(model, partition)
    saving = links.family_savings(model, partition.score, known, ancestors)
    expected = oracle.description_length(W, z, partner, levels, directed, *model.repeats, DEFAULTS)
    assert saving > 1 or seed >= 6
    # Weights are in fixed point.
    assert model.baseline + partition.length - saving == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_gain_of_every_merge_is_the_difference_of_two_totals(seed):
    W, z, directed = sample(seed)
    z[4][z[4] == 6] = 8  # a community that is born after another's death
    model = model_of(W, directed, dispersion=0.3, memory=[1.0, 9.0][seed // 2 % 2])
    start = model.partition(on_pairs(model, z))
    known, k = links.find_links(model, start), start.k
    for c in range(k):
        gains = {}
        for d in set(range(k)) - {c}:
            joined = model.partition(np.where(start.own == c, d, start.own))
            names = np.arange(k) - (np.arange(k) > c)
            names[c] = names[d]
            np.testing.assert_equal(links.pooled(model, start.cells, known, names), joined.cells)
            gains[d] = start.length - model.score(joined.cells, like=start.score.fit).length
            gains[d] -= links.family_savings(model, start.score, known, [names])
        alone = links.find_links(model, replace(start, cache={}), np.arange(k) == c)
        times = closest(alone, np.full(k - 1, c), start.sizes, 1).times
        arguments = np.full(k - 1, c), np.array(list(gains)), times
        found = merging.merge_gains(model, start.score, alone, *arguments)[0]
        np.testing.assert_allclose(found, list(gains.values()), atol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_gain_of_every_move_is_the_difference_of_two_totals(seed):
    """With signs, directions, partners and lasting edges. No move here changes a life."""
    W, z, directed = sample(seed, n=96)
    model = model_of(W, directed, dispersion=0.5, memory=[1.0, 9.0][seed // 2 % 2])
    partner = np.array(range(8) if seed < 8 else [1, 0, 3, 4, 2, 5, 6, 7])
    start, first = model.partition(on_pairs(model, z), partner), model.record.first
    rng, k, cells = np.random.default_rng(seed), start.k, start.cells
    found, expected = [], []
    for low, high in itertools.pairwise(first[:30]):
        times = model.record.snapshot[low:high]
        old = start.own[low:high]
        new = np.array(
            [rng.choice(np.flatnonzero((cells.born <= t) & (t < cells.ends))) for t in times]
        )
        labels = start.own.copy()
        labels[low:high] = new
        after = model.partition(labels, partner).cells
        if not (np.array_equal(after.born, cells.born) and np.array_equal(after.ends, cells.ends)):
            continue
        choices = moving.Choices(*np.array([[low], [high], [0], [k]]), np.arange(k, dtype=np.int32))
        savings = moving.Weigher(model, start, choices, start.labels, np.full(k, np.inf))(choices)

        def value(path, savings=savings):
            at, changes = np.arange(len(path)) * k + path, path[1:] != path[:-1]
            steps = savings.leaving[at[:-1]] + savings.drawing[at[1:]]
            return savings.having[at].sum() + savings.drawing[at[0]] + steps @ changes

        found.append(model.pace * (value(new) - value(old)))
        expected.append(start.length - model.score(after, start.score.fit).length)
    assert len(found) > 20
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_counts_that_follow_a_few_moves_equal_those_from_scratch(seed):
    W, z, directed = sample(seed)
    model, rng = model_of(W, directed, dispersion=0.3), np.random.default_rng(seed)
    partner = np.array(range(8) if seed < 4 else [1, 0, 3, 4, 2, 5, 6, 7])
    partition = model.partition(on_pairs(model, z), partner)
    for _ in range(25):  # labels are born, live longer or shorter, and vanish
        labels, k = partition.own.copy(), partition.k
        labels[rng.integers(len(labels), size=3)] = rng.integers(k + 2, size=3)
        if rng.random() < 0.4:
            labels[labels == np.argmin(partition.sizes)] = rng.integers(k)
        fresh = model.partition(labels, np.append(partition.cells.partner, [k, k + 1]))
        partition = model.relabelled(partition, labels)
        np.testing.assert_equal(partition.cells, fresh.cells)
        np.testing.assert_array_equal(partition.labels, fresh.labels)
        np.testing.assert_array_equal(partition.kept, fresh.kept)


@pytest.mark.parametrize(("width", "heaviest"), [(7, 2**31), (10**6, 100)])
def test_contraction_adds_rows_and_never_overflows(width, heaviest):
    rng = np.random.default_rng(0)
    indptr = np.append(0, np.cumsum(rng.integers(9, size=300)))
    columns = rng.choice(np.append(-1, rng.integers(width, size=40)), indptr[-1]).astype(np.int32)
    weights, group = (
        rng.integers(heaviest, size=indptr[-1], dtype=np.int32),
        rng.integers(-1, 5, 300),
    )
    found = contract(Rows(indptr, columns, weights), group, Layout.even(Communicator(), 5), width)
    rows = np.repeat(group, np.diff(indptr))
    real = (rows >= 0) & (columns >= 0)
    expected = sp.coo_array((weights[real].astype(int), (rows[real], columns[real])), (5, width))
    summed = sp.csr_array((found.weights.astype(int), found.columns, found.indptr), (5, width))
    assert len(found.columns) < real.sum()
    assert not (summed - expected).count_nonzero()


def test_the_sums_of_a_vast_hub_are_exact():
    """A star of 300 million leaves, in whose hub out times in would pass 64 bits."""
    model = model_of([np.ones((2, 2)) - np.eye(2)])
    weight = np.full(2, 300_000_000 * 1024)
    vars(model.record)["degrees"] = weight, weight
    loops = model.undivided.cells.counts[0, LOOPS] * model.record.loop_unit
    assert loops == pytest.approx(2 * int(weight[0]) ** 2, rel=1e-12)


def test_the_special_functions_are_scipys():
    rng = np.random.default_rng(0)
    log, log_beta_binomial = kernel(special.log), kernel(special.log_beta_binomial)
    for x in np.exp(rng.uniform(-25, 25, 200)):
        assert log(x) == pytest.approx(np.log(x), rel=1e-14)
    for (hits, misses, prior), mean in zip(
        rng.exponential(20, (200, 3)), rng.random(200), strict=True
    ):
        a, b = prior * mean, prior * (1 - mean)
        expected = betaln(a + hits, b + misses) - betaln(a, b)
        assert log_beta_binomial(hits, misses, mean, prior) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_no_accepted_step_lengthens_the_description(seed):
    W, z, directed = sample(seed, n=64, M=7)
    model, lengths = model_of(W, directed, dispersion=0.5), []
    search, rng = Search(model, seed), np.random.default_rng(seed)
    start = model.partition(on_pairs(model, rng.integers(5, size=z.shape)))
    assert search.move(start).length < start.length
    assert merges.merge(model, start).length < start.length
    search.restart(start)

    def from_scratch(search):
        fresh = model.partition(search.partition.own.copy())
        known = links.find_links(model, fresh)
        lengths.append(
            fresh.length - links.family_savings(model, fresh.score, known, [search.family])
        )
        assert search.length == pytest.approx(lengths[-1], abs=1e-6)

    from_scratch(search)
    assert search.run(DEFAULTS.rounds, from_scratch)
    assert (np.diff(lengths) <= 1e-6).all()
    assert -model.baseline < lengths[-1] < 0 < lengths[0]


def set_partitions(size):
    if size == 0:
        yield []
        return
    for rest in set_partitions(size - 1):
        for label in range(max(rest, default=-1) + 2):
            yield [*rest, label]


@pytest.mark.parametrize(
    "snapshots",
    [
        pytest.param([[(0, 1), (2, 3)], [(0, 1), (1, 2), (0, 2)]], id="a vertex moves"),
        pytest.param([[(0, 1), (2, 3), (3, 4)], [(0, 1)]], id="a group leaves"),
        pytest.param(
            [[(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (5, 6), (4, 6)], []], id="bridge"
        ),
        pytest.param([[(0, 1), (1, 2), (0, 2)], [(0, 1), (1, 2), (0, 2), (0, 3)]], id="nothing"),
    ],
)
def test_the_search_comes_near_the_optimum_of_a_tiny_graph(snapshots):
    """It is a local search, and no cut proposes some labellings that are all but tied."""
    W = np.zeros((2, 7, 7))
    for t, edges in enumerate(snapshots):
        for i, j in edges:
            W[t, i, j] = W[t, j, i] = 1
    model = model_of(W, dispersion=0.125)
    search = Search(model, 0)
    search.begin([search.agglomerated()])
    search.run(DEFAULTS.rounds)
    everything = (model.partition(np.array(z, np.int32)) for z in set_partitions(model.record.size))
    assert search.length == pytest.approx(min(each.length for each in everything), abs=0.5)


@pytest.mark.parametrize("directed", [False, True])
def test_marginals_on_a_tree_are_those_of_enumeration(directed, monkeypatch):
    """Only vertex 0 is in both snapshots, so the pairs form a tree. The rates are held still."""
    W = np.zeros((2, 8, 8))
    for t, i, j, w in [(0, 0, 1, 1), (0, 1, 2, 2), (0, 3, 1, 1), (1, 4, 0, 3), (1, 4, 5, -1)]:
        W[t, i, j] = w
    W[1, 5, 6] = W[1, 0, 7] = 1
    W = W if directed else W + W.swapaxes(1, 2)
    model = model_of(W, directed)
    model = replace(model, parameters=replace(DEFAULTS, negligible=0))
    record, edges = model.record, model.record.edges
    start = model.partition(np.array([0, 0, 0, 1, 2, 1, 2, 2, 0], np.int32))
    table = np.random.default_rng(0).uniform(-1e-3, 1e-3, (7, 7))
    table[:, rates.COUPLING] += 1e-3
    table[:, rates.LEAVES] = np.linspace(0.1, 0.4, 7)
    table[:6, rates.DRAWN] = [0.2, 0.5, 0.3, 0.4, 0.5, 0.1]
    table[-1, rates.PER_MEMBER] = -1e3  # there is no other label
    monkeypatch.setattr(marginals, "rates_of", lambda *_: table)
    found = marginals.propagate(model, start, np.ones(9), np.arange(9), start.score.fit, 30)

    z = np.array(list(itertools.product(range(3), repeat=9)))
    own = table[2 * z + record.snapshot]
    drawn, leaves = own[..., rates.DRAWN], own[:, 0, rates.LEAVES]
    other = drawn[:, 1] / (1 - table[2 * z[:, 0] + 1, rates.DRAWN])
    log = np.log(np.where(z[:, 0] == z[:, 1], 1 - leaves, leaves * other))
    log += np.log(np.delete(drawn, 1, axis=1)).sum(axis=1) + own[..., rates.PER_MEMBER].sum(axis=1)
    log += own[..., rates.PER_OUT] @ record.degrees[0] + own[..., rates.PER_IN] @ record.degrees[1]
    log += own[..., rates.PER_AGAINST] @ record.against
    for a in range(9):
        for e in range(edges.indptr[a], edges.middle[a]):
            same = z[:, a] == z[:, edges.neighbours[e]]
            log += same * own[:, a, rates.COUPLING] * edges.weights[e]
    chance = np.exp(log) / np.exp(log).sum()
    expected = [[chance[z[:, a] == c].sum() for c in found.names[a, 1:]] for a in range(9)]
    np.testing.assert_allclose(found.beliefs[:, 1:], expected, atol=1e-5)
    field = chance @ (own[..., rates.PER_IN] @ record.degrees[1])
    assert found.evidence == pytest.approx(np.log(np.exp(log).sum()) - field, abs=1e-3)


@pytest.mark.parametrize(("copies", "memory"), [(1, 1.0), (6, 6.0)])
def test_dispersion_and_memory_are_recovered(copies, memory):
    graph = stgl.datasets.block_model(1500, 4, 3, degree=8, redrawn=0)
    found = measure(model_of([W for W in graph for _ in range(copies)]).record, DEFAULTS)
    assert found == pytest.approx((1, memory), rel=0.1)


def test_the_spectral_cut_halves_every_community_at_once():
    graph = stgl.datasets.block_model(800, 6, 4, mixing=0.1, redrawn=0)
    model = model_of(graph)
    whole = model.partition(on_pairs(model, graph.truth // 2))
    assert ari(bisect(model, whole, whole.plain, 0)[0], on_pairs(model, graph.truth)) > 0.95


def test_a_search_that_runs_out_of_rounds_says_so(monkeypatch):
    monkeypatch.setattr(
        "stgl_dist.methods.tracked.parameters.DEFAULTS", replace(DEFAULTS, rounds=1)
    )
    with pytest.warns(stgl.StglWarning, match="still improving after its 1 rounds"):
        stgl.cluster(stgl.datasets.block_model(200, 20, 4, redrawn=0.3))
