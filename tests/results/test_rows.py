"""Results that keep the active pairs alone, and readers that never build the dense arrays."""

import pyarrow.parquet as pq
import pytest

import stgl_dist as stgl
from stgl_dist.pipeline import checks
from stgl_dist.results import label_table
from tests.worlds import on_ranks

GRAPH = "stgl.datasets.heavy_tailed(900, 8, 6, lifetime=0.3)"
DENSE = {"labels", "active", "confidence"}


@pytest.fixture(scope="module")
def graph():
    return eval(GRAPH)


@pytest.mark.filterwarnings("ignore::stgl_dist.StglWarning")
@pytest.mark.parametrize("method", ["tracked", "eigen"])
def test_active_rows_are_those_of_the_full_table(graph, method, monkeypatch):
    monkeypatch.setattr(label_table, "_GROUP_ROWS", 500)
    full, some = (stgl.cluster(graph, 6, method=method, rows=rows) for rows in ("all", "active"))
    table = some.to_pandas()
    assert len(table) == full.active.sum() < full.active.size / 2
    assert table.drop(columns="position").equals(full.to_pandas(active_only=True))
    assert (some.vertices[table["position"]] == table["vertex"]).all()
    assert (some.active == full.active).all()
    known = full.active | (method == "tracked")
    assert (some.labels[known] == full.labels[known]).all()
    assert (some.labels[~known] == -1).all()
    assert (some.confidence[known] == full.confidence[known]).all()


@pytest.mark.parametrize("rows", ["all", "active"])
def test_what_follows_a_run_needs_no_dense_array(graph, rows, tmp_path):
    result = stgl.cluster(graph, rows=rows)
    assert stgl.score(result, graph).ari > 0.97
    assert stgl.score(result, result).ari == 1
    stgl.report(result, tmp_path / "report.html")
    stgl.export(result, tmp_path / "graph.gexf", data=graph)
    lines = stgl.export(result, tmp_path / "labels.csv").read_text().splitlines()
    assert len(lines) - 1 == (900 * 8 if rows == "all" else result.sizes.sum())
    assert not DENSE & set(vars(result))


def test_a_huge_table_is_announced(graph, monkeypatch, caplog):
    monkeypatch.setattr(checks, "_HUGE_TABLE", 7000)
    stgl.cluster(graph, rows="active")
    assert "--rows active" not in caplog.text
    stgl.cluster(graph)
    assert "will have 7,200 rows" in caplog.text


@pytest.mark.mpi
def test_ranks_write_the_same_table(graph, tmp_path):
    code = f"""
import stgl_dist as stgl
from stgl_dist.results import label_table
patch(label_table, "_GROUP_ROWS", 500)
for rows in ("all", "active"):
    stgl.cluster({GRAPH}, rows=rows, output=rows)
"""
    on_ranks(3, code, cwd=tmp_path)
    for rows in ("all", "active"):
        alone = stgl.cluster(graph, rows=rows)
        tables = (pq.read_table(path / "labels.parquet") for path in (tmp_path / rows, alone.path))
        assert next(tables).equals(next(tables))
