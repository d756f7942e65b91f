"""Results as users have them on disk. Every release must open them: never remake."""

from pathlib import Path

import numpy as np
import pytest

import stgl_dist as stgl
from tests.storage.test_version_1 import DAYS, PEOPLE

FOLDER = Path(__file__).parent / "version_2"


@pytest.mark.parametrize(("name", "rows"), [("result", 18), ("active-result", 17)])
def test_the_result_opens_whole(name, rows, tmp_path):
    result = stgl.load_result(FOLDER / name)
    assert result.summary["format_version"] == 2
    assert result.labels.tolist() == [[0, 0, 0, 1, 1, 1]] * 3
    assert (result.vertices.tolist(), result.events, result.n_clusters) == (PEOPLE, [], 2)
    np.testing.assert_array_equal(result.times, DAYS)
    assert np.argwhere(~result.active).tolist() == [[1, 0]]
    assert result.confidence.min() > 0.5
    assert result.embedding.shape == (3, 6, 2)
    assert len(result.to_pandas()) == rows
    assert "Ada" in stgl.report(result, tmp_path / "report.html").read_text()
