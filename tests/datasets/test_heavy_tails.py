import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.cli.main import main
from stgl_dist.datasets import heavy_tailed, heavy_tails


def test_the_graph_has_the_stated_degree_mixing_and_lives():
    graph = heavy_tailed(20_000, 20, 200, degree=8, mixing=0.3, lifetime=0.1)
    alive, W, z = graph.truth >= 0, graph[10].tocoo(), graph.truth[10]
    assert alive.mean() == pytest.approx(0.1, abs=0.02)
    assert W.sum() / alive[10].sum() == pytest.approx(8, rel=0.2)  # loops are dropped
    assert alive[10, W.row].all()
    assert np.average(z[W.row] != z[W.col], weights=W.data) == pytest.approx(0.33, abs=0.06)
    assert not graph.directed


def test_a_store_drawn_in_runs_of_rows_is_the_same_graph(tmp_path, monkeypatch):
    monkeypatch.setattr(heavy_tails, "BATCH_EDGES", 300)
    whole = heavy_tailed(500, 3, 7, lifetime=0.8)
    monkeypatch.setattr(heavy_tails, "HELD_EDGES", 400)
    flags = "--vertices", "500", "--snapshots", "3", "-k", "7", "--lifetime", "0.8"
    assert main(["generate", "heavy-tailed", *flags, "-o", str(tmp_path / "store")]) == 0
    store = stgl.read(tmp_path / "store")
    assert all((one != other).nnz == 0 for one, other in zip(store, whole, strict=True))
    assert (store.truth == whole.truth).all()
