import gc
import json

import numpy as np
import pandas as pd
import pytest

import stgl_dist as stgl


@pytest.fixture(scope="module")
def result():
    return stgl.cluster(stgl.datasets.benchmark1(), 3, method="eigen")


def test_a_saved_result_opens_whole(result, tmp_path):
    result.save(tmp_path / "out")
    loaded = stgl.load_result(tmp_path / "out")
    for name in ("labels", "embedding", "eigenvalues", "active", "confidence", "sizes", "times"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    assert loaded.events == result.events
    assert loaded.embedding.shape == (10, 300, 3)
    assert "3 clusters in 10 snapshots" in loaded._repr_html_()


def test_other_programs_can_read_the_files(result):
    table = pd.read_parquet(result.path / "labels.parquet")
    assert list(table) == ["snapshot", "time", "vertex", "cluster", "active", "confidence"]
    wide = table.pivot(index="snapshot", columns="vertex", values="cluster")
    np.testing.assert_array_equal(wide, result.labels)
    pd.testing.assert_frame_equal(table, result.to_pandas())
    summary = json.loads((result.path / "summary.json").read_text())
    assert {"eigenvalues", "engine", "ranks", "residuals", "settings", "mended"} <= set(summary)
    assert summary["seconds"]["eigensolve"] > 0
    assert len(pd.read_csv(result.path / "events.csv")) == len(result.events)


def test_nothing_is_overwritten_unasked(result, tmp_path):
    result.save(tmp_path / "out")
    with pytest.raises(stgl.StorageError, match="overwrite"):
        result.save(tmp_path / "out")
    stgl.cluster(stgl.datasets.line_graph(), 2, method="eigen").save(
        tmp_path / "out", overwrite=True
    )
    assert stgl.load_result(tmp_path / "out").labels.shape == (4, 6)
    with pytest.raises(stgl.StorageError, match="never replaced"):
        result.save(tmp_path, overwrite=True)


def test_a_temporary_folder_goes_with_its_result():
    result = stgl.cluster(stgl.datasets.line_graph(), 2, method="eigen")
    path, embedding = result.path, result.embedding
    del result
    gc.collect()
    assert not path.parent.exists()
    np.testing.assert_allclose(embedding[:, :, 0], 1)


@pytest.mark.parametrize(
    ("name", "attribute"),
    [("embedding.npy", "embedding"), ("labels.parquet/part-00000.parquet", "labels")],
)
def test_a_flipped_byte_is_refused(result, tmp_path, name, attribute):
    result.save(tmp_path / "out")
    content = bytearray((tmp_path / "out" / name).read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / "out" / name).write_bytes(content)
    with pytest.raises(stgl.StorageError, match=name):
        getattr(stgl.load_result(tmp_path / "out"), attribute)
