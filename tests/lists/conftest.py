import pytest

from tests.lists.cluster import cluster_services


@pytest.fixture
def services():
    with cluster_services() as running:
        yield running
