import gzip
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from sklearn.metrics import normalized_mutual_info_score

import stgl_dist as stgl
from stgl_dist.cli.main import main
from stgl_dist.core.snapshots import MemorySnapshots
from stgl_dist.parallel.communicator import Communicator
from stgl_dist.parallel.layout import Layout
from stgl_dist.results.scores import coherence
from tests import oracle, support
from tests.worlds import on_ranks

IDS = ["ann", "bob", "cy", "dee", "007", "7"]
CLASSES = ["red", "red", "blue", "blue", "blue", "red"]
DAYS = np.array(["2020-01-01", "2020-01-02", "2020-01-04"], "datetime64[s]")


def clustered(**options):
    """Two triangles; the last vertex is absent from the last snapshot."""
    W = np.kron(np.eye(2), 1 - np.eye(3)) + 0.01
    last = W * (np.arange(6) < 5) * (np.arange(6) < 5)[:, None]
    return stgl.cluster(MemorySnapshots([W, W, last], **options), 2, method="eigen")


@pytest.fixture(scope="module")
def result():
    return clustered(times=DAYS, ids=pa.array(IDS))


def expected_ari(result, truth):
    truth = np.broadcast_to(truth, result.labels.shape)
    scored = result.active & (truth != "")
    return pytest.approx(support.ari(result.labels[scored], truth[scored]))


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    arrays(int, st.tuples(st.just(2), st.just(3), st.integers(1, 12)), elements=st.integers(0, 3))
)
def test_scores_equal_those_of_scikit_learn(both):
    labels, truth = both[0] - 1, both[1] * 10**12
    scores = stgl.score(labels, truth)
    pairs = [(labels.ravel(), truth.ravel()), *zip(labels, truth, strict=True)]
    ari = [support.ari(*pair) for pair in pairs]
    nmi = [normalized_mutual_info_score(*pair) for pair in pairs]
    assert_allclose([scores.ari, *scores.ari_by_snapshot], ari, atol=1e-12)
    assert_allclose([scores.nmi, *scores.nmi_by_snapshot], nmi, atol=1e-12)


def test_labels_that_do_not_persist_lower_only_the_overall_score():
    scores = stgl.score([[0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 0, 1]], [[0, 0, 1, 1]] * 2 + [[-1] * 4])
    assert_allclose(scores.ari_by_snapshot, [1, 1, np.nan])
    assert scores.ari < 0
    assert scores.n_scored == 8


@pytest.mark.parametrize(
    ("name", "head", "line"),
    [
        ("a.csv", "", "{},{}\n"),
        ("a.csv", "\ufeffvertex,label\r\n", '"{}", {}\r\n'),
        ("a.csv", "person;team\n", "{};{}\n"),
        ("a.csv", "class,id\n", "{1},{0}\n"),
        ("a.csv", "id,age,class,town\n", "{},3,{},x\n"),
        ("a.tsv", "# who is where\nstranger\tred\n", "{}\t{}\n"),
        ("a.txt.gz", "", "  {}   {}\n\n"),
    ],
)
def test_text_tables_are_matched_by_id(result, tmp_path, name, head, line):
    text = head + "".join(line.format(*row) for row in sorted(zip(IDS, CLASSES, strict=True)))
    (tmp_path / name).write_bytes((gzip.compress if ".gz" in name else bytes)(text.encode()))
    scores = stgl.score(result, tmp_path / name)
    assert (scores.ari, scores.n_scored) == (expected_ari(result, CLASSES), 17)


def test_a_table_with_more_columns_says_or_asks_which_are_used(result, tmp_path, caplog, capsys):
    def saved(head, line, encoding="utf-8"):
        rows = (
            line.format(v, f"{c}\u00fc", k % 2)
            for k, (v, c) in enumerate(zip(IDS, CLASSES, strict=True))
        )
        (tmp_path / "a").write_text("\n".join([head, *rows]), encoding)
        return tmp_path / "a"

    ari = expected_ari(result, CLASSES)
    for encoding in ("cp1252", "utf-16"):
        scores = stgl.score(result, saved("id;team;floor", "{};{};{}", encoding))
        assert (scores.ari, scores.columns) == (ari, {"vertex": "'id'", "label": "'team'"})
    assert stgl.score(result, saved("", "{}\t{}\t{}")).ari == ari
    assert "taken from column 2. Choose with --label" in caplog.text
    assert stgl.score(result, saved("", "{2} {1} {0}"), vertex=3, label=2).ari == ari
    for head, line in [("id,floor,wing", "{0},{2},{1}"), ("Id,Label,wing", "{0},{0},{1}")]:
        with pytest.raises(stgl.InputError, match=r"--label among '\w+', 'wing'"):
            stgl.score(result, saved(head, line))
    assert main(["score", str(result.path), "--truth", str(tmp_path / "a"), "--label", "wing"]) == 0
    assert "label: 'wing'; vertex: 'Id'" in capsys.readouterr().out


def test_a_truths_times_and_sides_are_read_as_the_graphs(tmp_path):
    noon = 1_711_969_200  # on 1 April 2024, in Lisbon
    pairs = [(u, i) for u in range(4) for i in range(4) if u // 2 == i // 2] + [(0, 3)]
    data = [(u, i, noon + day * 86_400) for u, i in pairs for day in (0, 1)]
    read = {"bipartite": True, "window": "1d", "timezone": "Europe/Lisbon"}
    result = stgl.cluster(data, 2, method="eigen", **read)
    truth = [
        f"{time},{side},{v},{result.labels[t, 4 * s + v]}\n"
        for t, time in enumerate(["2024-03-31T23:30Z", "2024-04-01T23:30Z"])
        for s, side in enumerate(["left", "right"])
        for v in range(4)
    ]
    (tmp_path / "a.csv").write_text("time,side,vertex,label\n" + "".join(truth))
    scores = stgl.score(result, tmp_path / "a.csv")
    assert (scores.ari, scores.n_scored) == (1, 16)


def test_objects_and_binary_files_serve_as_truth(result, tmp_path):
    frame = pd.DataFrame({"vertex": IDS, "label": CLASSES})[::-1]
    frame.to_parquet(tmp_path / "a.parquet")
    np.save(tmp_path / "a.npy", np.array(CLASSES) == "red")
    series = frame.set_index("vertex")["label"]
    for truth in CLASSES, frame, series, dict(series), tmp_path / "a.parquet", tmp_path / "a.npy":
        assert stgl.score(result, truth).ari == expected_ari(result, CLASSES)
    for itself in result, result.path, result.path / "labels.parquet":
        assert stgl.score(result, itself).ari == 1


@pytest.mark.parametrize(
    ("header", "whens", "times"),
    [
        ("snapshot,vertex,label", [0, 1, 2], DAYS),
        ("", [0, 1, 2], DAYS),
        ("", ["2020-01-01", "2020-01-02 13:00", "2020-01-04T00:00:00Z"], DAYS),
        ("time,vertex,label", [100, 125.5, 140], [100, 120, 140]),
        ("", [1, 2, 3], [1, 2, 3]),
        ("", ["may", "june", "july"], ["may", "june", "july"]),
    ],
)
def test_changing_truth_goes_by_snapshot_or_time(tmp_path, header, whens, times):
    result = clustered(times=times)
    truth = np.array([list("aaabbb"), list("aabbbb"), ["a", "b", "", "b", "c", "c"]])
    rows = [f"{whens[t]},{i}.0,{label}" for (t, i), label in np.ndenumerate(truth)]
    (tmp_path / "a.csv").write_text("\n".join([header, *rows[::-1]]))
    assert stgl.score(result, tmp_path / "a.csv").ari == expected_ari(result, truth)


def test_ignored_and_missing_labels_are_left_out(result):
    assert stgl.score(result, CLASSES, ignore="blue").n_scored == 8
    assert stgl.score(result, [5, 5, 5, 9, 9, -1], ignore=[9]).n_scored == 9
    assert stgl.score(result, [1.0, np.nan, -1.0, 2, 2, 3], ignore=3).n_scored == 9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,a\n2,b\n", "no vertex of the truth"),
        ("ann,a\nann,b\n", "'ann' two labels"),
        ("ann\nbob\n", "1 column"),
        ("ann,a\nbob,b,c\n", "cannot read"),
        ("", "cannot read"),
        ("vertex,label\n", "no rows"),
        ("snapshot,vertex,label\n3,ann,a\n", "numbered from 0 to 2"),
        ("time,vertex,label\nsoon,ann,a\n", "time column"),
        ("time,vertex,label\n86400,ann,a\n", "time column"),
        ("ann,\nbob,-1\n", "nothing to score"),
    ],
)
def test_bad_tables_are_explained(result, tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(stgl.InputError, match=cause):
        stgl.score(result, tmp_path / "a.csv")


def test_other_bad_truths_are_explained(result, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}] * 6))
    for truth, cause in [
        (np.zeros((2, 6), int), r"shape \(2, 6\)"),
        (tmp_path / "nothing.csv", "does not exist"),
        (tmp_path / "objects.npy", "cannot read"),
        (stgl.datasets.line_graph(), "4 snapshots"),
        (stgl.datasets.block_model(20, 3), "other vertices"),
    ]:
        with pytest.raises(stgl.InputError, match=cause):
            stgl.score(result, truth)


def coherence_on(layout, graph, labels):
    mine = labels.ravel()[layout.start : layout.stop]
    return coherence(graph, layout, mine, np.ones(layout.size, bool), labels.max() + 1)


def coherence_cases():
    """Snapshots, labels, and the share that each label keeps, from dense sums."""
    blocks = oracle.random_snapshots(30, 3, directed=True)
    groups = np.tile(np.arange(30) % 3, (3, 1))
    total, member = sum(blocks), np.eye(3)[groups[0]]
    kept = np.diag(member.T @ total @ member) / (member.T @ total.sum(axis=1))
    yield MemorySnapshots(blocks), groups, kept
    yield MemorySnapshots([np.roll(W, 1, axis=1) for W in blocks]), groups, kept
    # A flow carries each set along by t + 1 boxes; its last snapshot leads nowhere.
    places = np.cumsum([0, 1, 2, 3])
    moved = [np.roll(blocks[0], places[t : t + 2], axis=(0, 1)) for t in range(2)]
    kept = np.diag(member.T @ blocks[0] @ member) / (member.T @ blocks[0].sum(axis=1))
    flow = MemorySnapshots([*moved, np.ones((30, 30))], info={"flow": {}})
    yield flow, np.array([np.roll(groups[0], place) for place in places[:3]]), kept


def test_coherence_of_plain_off_diagonal_and_moving_groups():
    for graph, labels, kept in coherence_cases():
        assert_allclose(coherence_on(Layout.even(Communicator(), 30, 3), graph, labels), kept)


ON_RANKS = """
import numpy as np
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.mpi import open_communicator
from tests.results.test_scores import coherence_cases, coherence_on

with open_communicator() as comm:
    for cuts in [30, 60], [7, 19], [45, 45], [0, 70]:
        layout = Layout(comm, 30, np.array([0, *cuts, 90]))
        for graph, labels, kept in coherence_cases():
            print(np.allclose(coherence_on(layout, graph, labels), kept, rtol=1e-12))
"""


@pytest.mark.mpi
def test_coherence_is_the_same_however_ranks_share_the_rows():
    assert on_ranks(3, ON_RANKS).count("True") == 3 * 4 * 3


def test_score_command(tmp_path, capsys):
    store, out = str(tmp_path / "store"), str(tmp_path / "out")
    graph = stgl.datasets.benchmark1(output=store)
    result = stgl.cluster(store, 3, method="eigen", output=out)
    ari = support.ari(result.labels, graph.truth)
    assert main(["score", out, "--truth", store, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["ari"] == pytest.approx(ari)
    assert main(["score", out, "--truth", f"{store}/truth.npy"]) == 0
    assert f"ARI {ari:.3f} and NMI" in capsys.readouterr().out
    assert main(["score", out]) == 0
    shares = [float(line.split()[2]) for line in capsys.readouterr().out.splitlines()[1:4]]
    assert_allclose(shares, 0.9, atol=0.05)


@pytest.mark.mpi
def test_a_rank_that_sees_few_vertices_gives_the_same_coherence():
    code = """
import numpy as np, scipy.sparse as sp, stgl_dist as stgl
from stgl_dist.parallel.layout import Layout
from stgl_dist.parallel.mpi import open_communicator
from stgl_dist.results.scores import coherence
W = sp.diags_array([1.0, 2.0], offsets=[-2, 1], shape=(120, 120))
labels, A = np.arange(120) // 7 % 2, W.toarray()
expected = [A[labels == c][:, labels == c].sum() / A[labels == c].sum() for c in (0, 1)]
with open_communicator() as comm:
    layout = Layout(comm, 120, np.array([0, 40, 50, 240]))
    mine = np.tile(labels, 2)[layout.start : layout.stop]
    print(np.allclose(coherence(stgl.read([W, W]), layout, mine, mine >= 0, 2), expected))
"""
    assert on_ranks(3, code).count("True") == 3
