"""Starts one cluster for all tests, and refuses to unless the network is cut off."""

import pytest

from local_cluster import LocalCluster, require_isolation

require_isolation()


@pytest.fixture(scope="session", autouse=True)
def cluster():
    cluster = LocalCluster()
    yield cluster
    cluster.close()
