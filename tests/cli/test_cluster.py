import json

import numpy as np
import pytest

from stgl_dist import load_result
from stgl_dist.cli.main import main
from tests.support import stgl


def test_the_demo_finds_its_communities(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    assert "split" in capsys.readouterr().out.split("Events")[1]
    assert main(["demo", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["ari"] > 0.95


def test_a_mistake_gets_a_message_and_leaves_nothing(tmp_path, capsys):
    assert main(["generate", "line-graph", "-o", f"{tmp_path}/line"]) == 0
    assert main(["cluster", f"{tmp_path}/line", "-k", "9", "-o", f"{tmp_path}/out"]) == 2
    assert "only 6 vertices" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["line"]


@pytest.mark.mpi
@pytest.mark.dask
def test_the_high_school_is_the_same_on_ranks_and_workers(public_data, client, tmp_path):
    source = public_data / "graphs" / "High-School_data_2013.csv.gz"
    words = ["cluster", str(source), "--columns", "time,source,target", "--window", "1d"]
    words += ["-k", "9", "--method", "eigen", "-o"]
    assert main([*words, f"{tmp_path}/one"]) == 0
    stgl(*words, tmp_path / "dask", "--scheduler", client.scheduler.address, ranks=2)
    one, dask = (load_result(tmp_path / name) for name in ("one", "dask"))
    assert one.labels.shape == (5, 327)
    assert (dask.summary["ranks"], dask.summary["dask_workers"]) == (2, 2)
    np.testing.assert_array_equal(dask.labels, one.labels)
    np.testing.assert_allclose(dask.eigenvalues, one.eigenvalues, atol=1e-10)
    np.testing.assert_array_equal(dask.vertices, one.vertices)
