import pytest

import stgl_dist as stgl
from tests.faults.helpers import EIGEN, cli, labels


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("faults") / "store"
    sizes = "--vertices", 400, "--snapshots", 5, "-k", 3
    assert cli("generate", "block-model", *sizes, "-o", path, "-q") == 0
    return path


@pytest.fixture(scope="session")
def edge_list(store):
    """The store's graph as a file that must be converted."""
    lines = ["time,source,target,weight"]
    for t, W in enumerate(stgl.read(store)):
        W = W.tocoo()
        lines += [f"{t},{i},{j},{w}" for i, j, w in zip(*W.coords, W.data, strict=True) if i < j]
    path = store.with_name("edges.csv")
    path.write_text("\n".join(lines))
    return path


@pytest.fixture(scope="session")
def expected(store):
    """The labels that one undisturbed process finds."""
    assert cli("cluster", store, *EIGEN, "-o", store.with_name("expected"), "-q") == 0
    return labels(store.with_name("expected"))
