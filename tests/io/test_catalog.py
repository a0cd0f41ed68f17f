import gzip
import warnings

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import Distance, SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time

from tglc_nb.errors import InputError, TGLCWarning
from tglc_nb.io import catalog
from tglc_nb.io.catalog import positions_at, read_catalog

IDS = [5707485527450614657, 5707485527450614659, 65019001634332416]  # a float cannot tell the first two apart
CSV = f"""source_id,ra,dec,pmra,pmdec,phot_g_mean_mag,phot_bp_mean_mag,phot_rp_mean_mag
{IDS[0]},124.60672,-19.66279,-41.959,29.074,15.0,16.5,14.5
{IDS[1]},124.61,-19.67,,,18.0,,
{IDS[2]},124.62,-19.68,1.5,-2.5,,,
"""
VIZIER_NAMES = ["Source", "RA_ICRS", "DE_ICRS", "pmRA", "pmDE", "Gmag", "BPmag", "RPmag"]
T_OF_FIRST = 15.0 - 0.00522555 * 8 + 0.0891337 * 4 - 0.633923 * 2 + 0.0324473


@pytest.fixture
def gaia():
    return Table.read(CSV, format="csv")


@pytest.fixture
def read_text(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "stars.csv").write_bytes(text.encode(encoding))
        return read_catalog(tmp_path / "stars.csv")

    return read


def assert_the_three_stars(stars):
    assert stars["source_id"].tolist() == stars["gaia_id"].tolist() == IDS
    assert stars["tic_id"].tolist() == [0, 0, 0]
    expected = {
        "ra": [124.60672, 124.61, 124.62],
        "dec": [-19.66279, -19.67, -19.68],
        "pmra": [-41.959, 0, 1.5],
        "pmdec": [29.074, 0, -2.5],
        "ref_epoch": [2016] * 3,
        "bp_rp": [2.0, np.nan, np.nan],
        "tess_mag": [T_OF_FIRST, 18 - 0.43, np.nan],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(stars[name], values, rtol=1e-12)
    assert stars.meta["CATALOG"] == "Gaia DR3"
    assert not stars.has_masked_columns and all(column.unit is None for column in stars.itercols())


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("form", ["csv", "ascii.ecsv", "votable", "fits", "ascii.tab", "ascii.basic"])
def test_every_format_whatever_the_file_is_called(gaia, tmp_path, form, packed):
    path = tmp_path / "result"
    gaia.write(path, format=form)
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert_the_three_stars(read_catalog(str(path)))


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
@pytest.mark.parametrize("vizier", [False, True])
def test_column_names(gaia, vizier, case):
    gaia.rename_columns(gaia.colnames, [case(name) for name in (VIZIER_NAMES if vizier else gaia.colnames)])
    assert_the_three_stars(read_catalog(gaia))


def test_frames_and_tables_with_units(gaia):
    frame = gaia.to_pandas()
    for source in (frame, frame.convert_dtypes(), frame.set_index("source_id"), frame.astype(str)):
        assert_the_three_stars(read_catalog(source))
    quantities = QTable(gaia)
    quantities["ra"] = (gaia["ra"].data * u.deg).to(u.rad)
    quantities["pmra"] = gaia["pmra"].filled(np.nan).data / 1000 * u.arcsec / u.yr
    assert_the_three_stars(read_catalog(quantities))
    assert quantities["ra"].unit == u.rad


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_saved_by_a_spreadsheet(read_text, encoding):
    text = "Étoiles: ra; dec; G\n;;\n" + CSV.replace(",", ";").replace(".", ",") + ";;;;;;;\n"
    assert_the_three_stars(read_text(text.replace("\n", "\r\n"), encoding))


def test_vizier_text_with_its_units_and_rule(read_text):
    rows = CSV.split("\n", 1)[1].replace(",", "\t")
    head = ["#RESOURCE=yCat_1355", "#Column\tRA_ICRS\t(F15.11)", "", "\t".join(VIZIER_NAMES)]
    head += [" \tdeg\tdeg\tmas/yr\tmas/yr\tmag\tmag\tmag", "\t".join(["-----"] * 8)]
    assert_the_three_stars(read_text("\n".join([*head, rows])))


def test_colour_in_place_of_two_magnitudes_and_repeated_rows(gaia):
    gaia["bp_rp"] = gaia["phot_bp_mean_mag"] - gaia["phot_rp_mean_mag"]
    gaia.remove_columns(["phot_bp_mean_mag", "phot_rp_mean_mag"])
    assert_the_three_stars(read_catalog(gaia[[0, 1, 0, 2, 1]]))


@pytest.mark.parametrize("form", [None, "csv", "fits"])
def test_its_own_output_reads_the_same(gaia, tmp_path, form):
    stars = read_catalog(gaia)
    if form:
        stars.write(tmp_path / "again", format=form)
    assert_the_three_stars(read_catalog(tmp_path / "again" if form else stars))


@pytest.mark.parametrize(
    "header", ["ID,ra,dec,pmRA,pmDEC,Tmag,GAIA,gmag", "TIC,RAJ2000,DEJ2000,pmRA,pmDE,Tmag,GAIA,gmag"]
)
def test_the_tic_is_at_j2000_and_its_gaia_ids_are_not_dr3(read_text, header):
    stars = read_text(f"{header}\n25155310,63.37,-69.22,5,6,10.61,{IDS[0]},11.4\n7,63.4,-69.2,,,,,15\n")
    for table in (stars, read_catalog(stars)):
        assert table.meta["CATALOG"] == "TIC"
        assert table["source_id"].tolist() == table["tic_id"].tolist() == [25155310, 7]
        assert table["gaia_id"].tolist() == [0, 0]
        assert table["ref_epoch"].tolist() == [2000, 2000]
        np.testing.assert_equal(table["tess_mag"].data, [10.61, np.nan])  # gmag is Sloan's, not Gaia's


def test_other_releases_keep_their_epoch_and_claim_no_dr3_id(gaia):
    gaia["ref_epoch"] = 2015.5
    stars = read_catalog(read_catalog(gaia))
    assert stars.meta["CATALOG"] == "Gaia DR2"
    assert stars["source_id"].tolist() == IDS and not stars["gaia_id"].any()
    assert stars["ref_epoch"][0] == 2015.5


@pytest.mark.parametrize("rounded", ["5.70749E+18", "5.707485527450615e+18", "5707485527450615000.0"])
def test_rounded_ids_are_refused(read_text, rounded):
    with pytest.raises(InputError, match="rounded"):
        read_text(CSV.replace(str(IDS[0]), rounded))


def test_ids_that_passed_through_a_float_or_fifteen_digits_are_refused(gaia):
    with pytest.raises(InputError, match="rounded"):
        read_catalog(gaia.to_pandas().astype(float))
    gaia["source_id"] = [5707485527450610000, 5707485527450730000, 65019001634332400]
    with pytest.raises(InputError, match="rounded"):
        read_catalog(gaia)


def test_nullable_ids_keep_every_digit(gaia):
    frame = gaia.to_pandas()
    frame["source_id"] = pd.array([IDS[0], IDS[1], None], dtype="Int64")
    frame["tic_id"] = [np.nan, np.nan, 12.0]
    stars = read_catalog(frame)
    assert stars["source_id"].tolist() == [IDS[0], IDS[1], 12]
    assert stars["gaia_id"].tolist() == [IDS[0], IDS[1], 0]


@pytest.mark.parametrize("rows", [49, 50, 51, 2000])
def test_a_query_that_was_probably_cut(rows):
    table = Table({"source_id": IDS[0] + np.arange(rows), "ra": np.linspace(1, 2, rows)})
    table["dec"] = table["phot_g_mean_mag"] = 15.0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_catalog(read_catalog(table))
    assert ["probably cut" in str(w.message) for w in caught] == ([True] if rows in (50, 2000) else [])


def test_a_row_without_a_position_is_left_out_with_a_warning(gaia):
    gaia["ra"] = MaskedColumn(gaia["ra"], mask=[False, True, False])
    with pytest.warns(TGLCWarning, match="no position"):
        assert read_catalog(gaia)["source_id"].tolist() == [IDS[0], IDS[2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header"),
        (CSV.split("\n")[0], "no stars"),
        (CSV[:-20], "cut short"),
        (CSV.replace("124.61", "124,61"), "row of 9 values"),
        (CSV.replace("124.61", "08:18:26"), "'08:18:26' in row 2 of column ra"),
        (CSV.replace("-19.67", "-119.67"), "row 2 has a position"),
        (CSV.replace(str(IDS[1]), ""), "row 2 has no id"),
        (CSV.replace(str(IDS[1]), str(IDS[0])), "different positions"),
        (CSV.replace("source_id", "star"), "no column of ids"),
        (CSV.replace("phot_g_", "x_"), "magnitude"),
        ("<html><body>Maintenance</body></html>", "web page"),
        ('<?xml version="1.0"?><VOTABLE><RESOURCE><TABLE>', "cut short"),
        ("PK\x03\x04", "spreadsheet workbook"),
    ],
)
def test_unusable_files_name_the_cause(read_text, text, cause):
    with pytest.raises(InputError, match=cause):
        read_text(text)


def test_other_things_than_catalogues(gaia, tmp_path, monkeypatch):
    fits.PrimaryHDU(np.zeros((3, 3))).writeto(tmp_path / "image.fits")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(CSV.encode())[:-20])
    cases = {
        "image.fits": "not a table of stars",
        "cut.gz": "cut short",
        "none.csv": "Cannot open",
        "": "Cannot open",
    }
    for name, cause in cases.items():
        with pytest.raises(InputError, match=cause):
            read_catalog(tmp_path / name)
    with pytest.raises(InputError, match="not int"):
        read_catalog(3)
    monkeypatch.setattr(catalog, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit is 2"):
        read_catalog(gaia)


@pytest.mark.parametrize(("ra", "dec"), [(269.45, 4.74), (0.001, -60.0), (120.0, 89.99)])
def test_proper_motion_agrees_with_astropy(ra, dec):
    star = {"ra": [ra], "dec": [dec], "pmra": [-4000.0], "pmdec": [9000.0], "ref_epoch": [2016.0]}
    start = SkyCoord(
        ra * u.deg,
        dec * u.deg,
        distance=Distance(2 * u.pc),
        pm_ra_cosdec=-4000 * u.mas / u.yr,
        pm_dec=9000 * u.mas / u.yr,
        obstime=Time(2016.0, format="jyear", scale="tdb"),
    )
    moved = start.apply_space_motion(dt=8 * u.yr)
    assert SkyCoord(*positions_at(star, 2024.0), unit="deg").separation(moved).arcsec[0] < 1e-3


def test_real_catalogues(shared):
    pleiades = read_catalog(shared / "data/pleiades/gaia.csv")
    assert len(pleiades) == 2703 and pleiades["gaia_id"][0] == 65019001634332416
    assert pleiades["tess_mag"][0] == pytest.approx(18.2026, abs=1e-4)
    tic = read_catalog(shared / "data/wasp126/tic.csv")
    assert (tic["tic_id"][0], tic["tess_mag"][0], tic["ref_epoch"][0]) == (25155310, 10.61, 2000)
