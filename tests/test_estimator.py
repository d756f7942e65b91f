import itertools
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_clusterer
from sklearn.pipeline import make_pipeline

import stgl_dist as stgl
from tests import support

PAIRS = [pair for group in ("abcd", "wxyz") for pair in itertools.combinations(group, 2)]
FRAME = pd.DataFrame(
    [(*pair, year) for year in (2020, 2021, 2022) for pair in [*PAIRS, ("d", "w")]],
    columns=["p", "q", "when"],
)
OPTIONS = {"source": "p", "target": "q", "time": "when"}


def test_fit_uses_the_users_ids():
    model = clone(stgl.SpatioTemporalClustering(2, method="eigen", options=OPTIONS))
    assert not hasattr(model, "labels_")
    labels = make_pipeline(model).fit_predict(FRAME)
    assert support.ari(labels, np.tile([0] * 4 + [1] * 4, (3, 1))) == 1
    assert model.vertices_.tolist() == list("abcdwxyz") and model.times_[0] == 2020
    assert model.embedding_.shape == (3, 8, 2) and model.n_clusters_ == 2
    assert set(model.result_.to_pandas().vertex) == set("abcdwxyz")
    assert not hasattr(clone(model), "labels_")
    assert np.array_equal(pickle.loads(pickle.dumps(model)).labels_, labels)


def test_parameters():
    uncopyable = threading.Lock()
    model = stgl.SpatioTemporalClustering(3, client=uncopyable).set_params(window="1h")
    assert clone(model).get_params() == model.get_params() and is_clusterer(model)
    assert (
        repr(model.set_params(client=None)) == "SpatioTemporalClustering(n_clusters=3, window='1h')"
    )
    with pytest.raises(ValueError, match="invalid parameter 'k'"):
        model.set_params(k=3)


def test_scikit_learn_is_not_imported():
    code = (
        "import sys, stgl_dist as s; s.SpatioTemporalClustering(); print('sklearn' in sys.modules)"
    )
    assert support.python(code).stdout.strip() == "False"
