from dataclasses import replace

import pytest
from astropy.table import Table

from tests.standin.small import SMALL
from tglc_nb import cli
from tglc_nb.simulate import Planet


@pytest.mark.slow
@pytest.mark.parametrize("planet", [Planet(), None], ids=["a planet", "none"])
def test_planets_get_a_table_and_a_page_each(planet, tmp_path, capsys):
    field = replace(SMALL, options=SMALL.options | {"frames": 300, "planet": planet})
    field.cutout(7, field.ra, field.dec, 20, 20).writeto(tmp_path / "cutout.fits")
    field.stars.write(tmp_path / "stars.ecsv")
    given = [tmp_path / "cutout.fits", "--catalog", tmp_path / "stars.ecsv", "--out", tmp_path / "out"]
    assert cli.main(["extract", *map(str, given), "--planets"]) == 0

    table = Table.read(*(tmp_path / "out").glob("*_planets.ecsv"))
    assert list(table["period"]) == pytest.approx([planet.period] if planet else [], rel=1e-3)
    assert all(table["passed"])
    assert list(table["page"]) == [path.name for path in (tmp_path / "out").glob("*_planet?.png")]
    assert "not validation" in capsys.readouterr().out
