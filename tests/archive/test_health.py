import pytest

import tglc_nb
from tests.standin import refusing
from tests.standin.small import small_services


@pytest.fixture
def services():
    with small_services() as running:
        yield running


def test_one_working_mirror_is_enough_and_a_silent_one_is_not_waited_for(services):
    services.fail("esa", "hang")
    services.fail("aip", "html")
    assert tglc_nb.services_answer(seconds=600)


@pytest.mark.parametrize("route", ["sector", "resolver", "tic", "gaia"])
@pytest.mark.parametrize("fault", ["503", "html"])
def test_any_service_that_is_down_is_noticed_in_spite_of_the_cache(services, route, fault):
    tglc_nb.list_sectors("TOI 519", size=20)
    services.fail(route, fault)
    assert not tglc_nb.services_answer(seconds=600)


@pytest.mark.parametrize("fault", ["hang", "trickle"])
def test_silence_ends_at_the_limit(services, fault):
    services.fail("sector", fault)
    assert not tglc_nb.services_answer(seconds=0.3)


def test_a_closed_port_and_a_bad_limit():
    with refusing():
        assert not tglc_nb.services_answer(seconds=600)
        with pytest.raises(tglc_nb.InputError, match="positive number"):
            tglc_nb.services_answer(seconds=0)
