import os
from pathlib import Path

import pytest

from tests.support import cannot_run, mpi_missing


def pytest_runtest_setup(item):
    if item.get_closest_marker("mpi") and (reason := mpi_missing()):
        cannot_run(reason)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which are not ours to ship."""
    if not os.environ.get("STGL_TEST_DATA"):
        pytest.skip("STGL_TEST_DATA does not name a folder with the public data sets")
    return Path(os.environ["STGL_TEST_DATA"]).resolve()


@pytest.fixture(scope="session")
def client():
    """Two worker processes, shared by all tests: one that harms a cluster starts its own."""
    from distributed import Client

    from stgl_dist.parallel.dask_session import local_cluster

    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected
