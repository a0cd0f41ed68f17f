import pytest

from tglc_nb import TGLCWarning
from tglc_nb.io.catalog import read_catalog


def test_a_warning_from_deep_in_the_package_points_at_the_users_line(tmp_path):
    rows = "".join(f"{2**40 + 128 * row + 1},10.{row:03},20,15\n" for row in range(50))
    (tmp_path / "cut.csv").write_text(f"source_id,ra,dec,phot_g_mean_mag\n{rows}")
    with pytest.warns(TGLCWarning, match="50") as caught:
        read_catalog(tmp_path / "cut.csv")
    assert [warning.filename for warning in caught] == [__file__]
