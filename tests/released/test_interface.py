"""A program written against a release keeps working: names may be added, and none removed or changed."""

import json
from pathlib import Path

import pytest

from tests.released import interface

RELEASES = {
    release: json.loads(Path(__file__).with_name(name).read_text())
    for release, name in {1: "interface.json", 2: "interface-2.json"}.items()
}
MODULES = sorted(
    {(n, name.partition(":")[0]) for n, recorded in RELEASES.items() for name in recorded["names"]}
)
# Every call still works. The size is now chosen, and a cutout that is cached at 90 is still used.
INTENDED = {
    f"tglc_nb:{name}: size was 90 by default, and is None" for name in ("lightcurves", "list_sectors")
}


@pytest.mark.parametrize(("release", "module"), MODULES)
def test_every_released_name_is_there_and_takes_the_same_arguments(release, module):
    names = {
        name: entry for name, entry in RELEASES[release]["names"].items() if name.startswith(f"{module}:")
    }
    broken = {f"{name}: {why}" for name in names for why in interface.broken_name(name, names[name])}
    assert broken - INTENDED == set()


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_command_takes_the_same_options(release):
    assert list(interface.broken_commands(RELEASES[release]["commands"], interface.commands())) == []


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
