import pytest

from tests.standin.small import small_services


@pytest.fixture
def services():
    with small_services() as running:
        yield running
