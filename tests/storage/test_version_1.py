"""A store and a result as users have them on disk. Every release must open them: never remake."""

from pathlib import Path

import numpy as np

import stgl_dist as stgl

FOLDER = Path(__file__).parent / "version_1"
PEOPLE = ["007", "Ada", "Bo", "Cy", "NA", "Zoë"]
DAYS = np.array(["2024-03-01", "2024-03-02", "2024-03-03"], "datetime64[D]")


def test_the_store_opens_whole():
    store = stgl.read(FOLDER / "store")
    assert (store.vertices.tolist(), store.directed) == (PEOPLE, False)
    np.testing.assert_array_equal(store.times, DAYS)
    for t, W in enumerate(store):
        expected = np.kron(np.eye(2), 1 - np.eye(3)) * (t + 1)
        expected[2, 3] = expected[3, 2] = 0.25
        np.testing.assert_array_equal(W.toarray(), expected)


def test_the_result_opens_whole(tmp_path):
    result = stgl.load_result(FOLDER / "result")
    assert result.labels.tolist() == [[0, 0, 0, 1, 1, 1]] * 3
    assert (result.vertices.tolist(), result.events, result.n_clusters) == (PEOPLE, [], 2)
    np.testing.assert_array_equal(result.times, DAYS)
    assert result.active.all()
    assert result.confidence.min() > 0.5
    assert result.sizes.tolist() == [[3, 3]] * 3
    assert result.transitions["count"].tolist() == [3] * 4
    again = stgl.cluster(FOLDER / "store", 2, method="eigen")
    np.testing.assert_allclose(result.eigenvalues, again.eigenvalues)
    np.testing.assert_allclose(abs(result.embedding), abs(again.embedding), atol=1e-6)
    assert "Ada" in stgl.report(result, tmp_path / "report.html").read_text()


def test_a_flow_opens_whole():
    flow, result = stgl.read(FOLDER / "flow"), stgl.load_result(FOLDER / "flow-result")
    np.testing.assert_array_equal(flow[1].sum(axis=1), np.full(32, 9))
    grid = result.to_xarray()
    assert dict(grid["cluster"].sizes) == {"time": 2, "x": 8, "y": 4}
    assert result.memberships.shape == (2, 32, 2)
    np.testing.assert_allclose(result.eigenvalues, stgl.cluster(flow, 2).eigenvalues)
