"""A program written against release 1 keeps working: names may be added, and none removed or changed."""

import json
from pathlib import Path

import pytest

from tests.released import interface

RECORDED = json.loads(Path(__file__).with_name("interface.json").read_text())
# Every call still works. The size is now chosen, and a cutout that is cached at 90 is still used.
INTENDED = {
    f"tglc_nb:{name}: size was 90 by default, and is None" for name in ("lightcurves", "list_sectors")
}


@pytest.mark.parametrize("module", sorted({name.partition(":")[0] for name in RECORDED["names"]}))
def test_every_released_name_is_there_and_takes_the_same_arguments(module):
    names = {name: entry for name, entry in RECORDED["names"].items() if name.startswith(f"{module}:")}
    broken = {f"{name}: {why}" for name in names for why in interface.broken_name(name, names[name])}
    assert broken - INTENDED == set()


def test_every_released_command_takes_the_same_options():
    assert list(interface.broken_commands(RECORDED["commands"], interface.commands())) == []


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        (lambda star, size=9, mask=None, *, plot=True, more=0: None, None),
        (lambda star=None, size=9, plot=True: None, None),
        (lambda star, size=9: None, "plot is gone"),
        (lambda star, size=9, **options: None, "plot is gone"),
        (lambda star, mask=None, size=9, *, plot=True: None, "size is no longer argument 2"),
        (lambda star, *, size=9, plot=True: None, "size is no longer argument 2"),
        (lambda star, /, size=9, *, plot=True: None, "star can no longer be given by name"),
        (lambda star, size=11, *, plot=True: None, "size was 9 by default, and is 11"),
        (lambda star, size=9, *, plot=True, mask: None, "mask is new and has no default"),
    ],
)
def test_the_check_allows_additions_only(later, complaint):
    released = interface.arguments(lambda star, size=9, *, plot=True: None)
    found = list(interface.broken_arguments(released, interface.arguments(later)))
    assert found == ([complaint] if complaint else [])
