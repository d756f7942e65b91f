import numpy as np
import pytest

import stgl_dist as stgl
from stgl_dist.methods.eigen import coarse
from tests.worlds import on_ranks

# The threshold is lowered, so that a small flow takes the path of a fine one.
FROM_COARSE = """
import sys, stgl_dist as stgl
from stgl_dist.methods.eigen import method as eigen
patch(eigen, "worthwhile", lambda *_: True)
stgl.cluster(sys.argv[1], 4, tol=1e-6, output=sys.argv[2])
"""


@pytest.fixture(scope="module")
def gyre(tmp_path_factory):
    path = tmp_path_factory.mktemp("flow") / "gyre"
    stgl.ulam("double-gyre", boxes=(102, 51), particles=20, times=range(6), output=path)
    return stgl.read(path)


def test_counts_are_summed_over_blocks_of_boxes(gyre):
    merged = coarse.Coarsened(gyre)
    x, y = np.divmod(np.arange(102 * 51), 51)
    blocks = np.eye(26 * 13)[x // 4 * 13 + y // 4]
    expected = blocks.T @ (gyre[2] @ blocks)
    np.testing.assert_array_equal(merged[2].toarray(), expected)
    np.testing.assert_array_equal(merged._rows(2, 17, 200).toarray(), expected[17:200])


@pytest.mark.mpi
def test_a_coarse_start_gives_the_same_answer_in_fewer_products(gyre, tmp_path):
    on_ranks(2, FROM_COARSE, gyre.path, tmp_path / "out")
    warm, cold = stgl.load_result(tmp_path / "out"), stgl.cluster(gyre, 4, tol=1e-6)
    np.testing.assert_allclose(warm.eigenvalues, cold.eigenvalues, atol=1e-8, rtol=0)
    assert warm.summary["solver"]["block_products"] < cold.summary["solver"]["block_products"]
