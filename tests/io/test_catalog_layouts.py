"""The layouts that the archives and TOPCAT write, Gaia's releases, and the TIC's rows that are no stars."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given, settings
from hypothesis import strategies as st

from tglc_nb.errors import InputError, TGLCWarning
from tglc_nb.io.catalog import read_catalog

pytestmark = pytest.mark.filterwarnings("error::tglc_nb.errors.TGLCWarning")
A, B = 5707485527450614657, 5707485527450614659  # a float cannot tell them apart
NAMES = ["source_id", "ra", "dec", "pmra", "phot_g_mean_mag"]
ROWS = [[A, 124.5, -0.25, None, 15.5], [B, 124.75, -0.5, -41.5, 18.0]]
CSV = f"{','.join(NAMES)}\n{A},124.5,-0.25,,15.5\n{B},124.75,-0.5,-41.5,18.0\n"
VIZIER = (
    f"Source;RA_ICRS;DE_ICRS;pmRA;Gmag\n ;deg;deg;mas/yr;mag\n--;--;--;--;--\n{CSV.partition(chr(10))[2]}"
)
VIZIER = VIZIER.replace(",", ";")
OTHER_TABLE = f"#Name: I/355/paramp\nSource;Teff\n ;K\n--;--\n{A};3300\n"
DESCRIPTION = """Byte-by-byte Description of file: stars.dat
--------------------------------------------------------------------------------
   Bytes Format Units   Label     Explanations
--------------------------------------------------------------------------------
   1- 19  I19   ---     GaiaDR3   Identifier
  21- 22  I2    h       RAh       Right ascension
  24- 25  I2    min     RAm       Right ascension
  27- 30  F4.1  s       RAs       Right ascension
      32  A1    ---     DE-       Sign of the declination
  33- 34  I2    deg     DEd       Declination
  36- 37  I2    arcmin  DEm       Declination
  39- 40  I2    arcsec  DEs       Declination
  42- 46  F5.1  mas/yr  pmRA      ? Proper motion
  48- 51  F4.1  mag     Gmag      Magnitude
--------------------------------------------------------------------------------
"""
DESCRIBED = f"{A} 08 18 00.0 -00 15 00       15.5\n{B} 08 19 00.0 -00 30 00 -41.5 18.0\n"
LAYOUTS = {
    "ESA's bulk ECSV": "# %ECSV 1.0\n# ---\n# delimiter: ','\n# datatype:\n"
    + "".join(f"# - {{name: {n}, datatype: {'int64' if '_id' in n else 'float64'}}}\n" for n in NAMES)
    + CSV.replace(",,", ",null,"),
    "Gaia's JSON": json.dumps({"metadata": [{"name": name} for name in NAMES], "data": ROWS}),
    "MAST's JSON": json.dumps(
        {"status": "COMPLETE", "data": [dict(zip(NAMES, r, strict=True)) for r in ROWS]}
    ),
    "MAST's types": "# Gaia\n" + CSV.replace("\n", "\nstring,ra,dec,float,float\n", 1),
    "IRSA": f"""\\fixlen = T
\\ a comment
|          source_id|     ra|   dec|  pmra|phot_g_mean_mag|
|               long| double|double|double|         double|
|                   |    deg|   deg|mas/yr|            mag|
|               null|   null|  null|  null|           null|
 {A}   124.5  -0.25   null            15.5
 {B}  124.75   -0.5  -41.5            18.0
""",
    "VizieR, two tables": f"#Name: I/355/gaiadr3\n{VIZIER}\n{OTHER_TABLE}",
    "VizieR, stars second": f"{OTHER_TABLE}\n#Table\tx:\n{VIZIER}",
    "VizieR's text": f"""#Title: Gaia DR3 Part 1
------------------- ---------- --------- ----- ----
                                         pmRA  Gmag
                    RA_ICRS    DE_ICRS   (mas  (ma
Source              (deg)      (deg)     /yr)  g)
------------------- ---------- --------- ----- ----
{A} 08 18 00.0 -00 15 00       15.5
{B} 08 19 00.0 -00 30 00 -41.5 18.0
------------------- ---------- --------- ----- ----
#END#
""",
    "a journal's table": f"Title: Stars\n{'=' * 80}\n{DESCRIPTION}{DESCRIBED}",
    "CDS cross-match": "ra,dec," + CSV.replace("ra,dec", "RAdeg,DEdeg").replace("\n57", "\n1,2,57"),
    "TOPCAT's match": "ra_1,dec_1," + CSV.replace("ra,dec", "ra_2,dec_2").replace("\n57", "\n1,2,57"),
    "pandas' merge": CSV.replace("ra,dec", "RA_x,DEC_x")
    .replace("\n", ",1,2\n")
    .replace("1,2", "ra_y,dec_y", 1),
    "TOPCAT's ASCII": "# " + CSV.replace(",,", ',"",').replace(",", "   ").replace("\n", "\n  "),
    "TOPCAT's text": "+---+--+\n| {} |\n+---+--+\n| {} |\n| {} |\n+---+--+\n".format(
        *(line.replace(",", " | ") for line in CSV.splitlines())
    ),
    "TOPCAT's TST": "stars\n\n# made by STIL\nra_col: 1\n"
    + CSV.replace("\n", "\n--,--,--,--,--\n", 1).replace(",", "\t")
    + "[EOD]\n",
    "other units": CSV.replace("pmra", "pmRA (arcsec/yr)").replace("-41.5", "-0.0415"),
    "sexagesimal": CSV.replace("124.5,-0.25", "08:18:00,-00:15:00").replace(
        "124.75,-0.5", "8h19m0s,-0d30m0s"
    ),
}


@pytest.fixture
def read_text(tmp_path):
    def read(text, name="stars"):
        (tmp_path / name).write_text(text)
        return read_catalog(tmp_path / name)

    return read


def assert_both_stars(stars, catalog="Gaia DR3", epoch=2016.0):
    assert stars["source_id"].tolist() == [A, B] and stars.meta["CATALOG"] == catalog
    assert stars["gaia_id"].tolist() == ([A, B] if catalog == "Gaia DR3" else [0, 0])
    expected = [[124.5, -0.25, 0, 15.5, epoch], [124.75, -0.5, -41.5, 18, epoch]]
    np.testing.assert_allclose(list(stars[[*NAMES[1:], "ref_epoch"]].iterrows()), expected, rtol=1e-12)


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_in_text(read_text, name):
    assert_both_stars(read_text(LAYOUTS[name]))


@pytest.mark.parametrize(
    "form", ["ipac", "html", "latex", "rst", "fixed_width", "fixed_width_two_line", "commented_header"]
)
def test_layouts_that_astropy_writes(tmp_path, form):
    Table.read(CSV, format="csv").write(tmp_path / "stars", format=f"ascii.{form}")
    assert_both_stars(read_catalog(tmp_path / "stars"))


def test_rows_beside_their_readme(read_text, tmp_path):
    (tmp_path / "ReadMe").write_text(f"J/X/1/2  Stars\n{DESCRIPTION}")
    assert_both_stars(read_text(DESCRIBED, "stars.dat"))


def test_parquet_feather_zip_and_column_fits(tmp_path):
    frame = pd.DataFrame({name: pd.array([row[n] for row in ROWS]) for n, name in enumerate(NAMES)})
    frame["tic_id"] = pd.array([None, 7], "Int64")
    frame.to_parquet(tmp_path / "parquet")
    frame.to_feather(tmp_path / "feather")
    with zipfile.ZipFile(tmp_path / "zip", "w") as archive:
        archive.writestr("result.csv", CSV)
    table = Table.read(CSV, format="csv").filled(0)
    columns = fits.table_to_hdu(Table({name: [table[name]] for name in NAMES}))
    fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(Table({"x": [1]})), columns]).writeto(
        tmp_path / "colfits"
    )
    for name in ("parquet", "feather", "zip", "colfits"):
        assert_both_stars(read_catalog(tmp_path / name))


def test_of_two_tables_of_stars_the_first_is_read_with_its_own_release(read_text):
    with pytest.warns(TGLCWarning, match="holds 2 tables"):
        stars = read_text(f"#Name: I/345/gaia2\n{VIZIER}\n#Name: I/355/gaiadr3\n{VIZIER}")
    assert_both_stars(stars, "Gaia DR2", 2015.5)


@pytest.mark.parametrize(
    ("names", "epoch"),
    [("RAdeg,DEdeg", 2016), ("ra,decl", 2016), ("RA (J2000),Dec (J2000)", 2016), ("_RA.icrs,_DE.icrs", 2000)],
)
def test_names_of_coordinates(read_text, names, epoch):
    assert_both_stars(read_text(CSV.replace("ra,dec", names, 1)), epoch=epoch)


def with_column(name, value):
    header, *rows = CSV.splitlines()
    return "\n".join([f"{header},{name}", *(f"{row},{value}" for row in rows)])


@pytest.mark.parametrize(
    ("text", "catalog", "epoch"),
    [
        (f"#Name: I/345/gaia2\n#Title: Gaia DR2 (Gaia Collaboration, 2018)\n{VIZIER}", "Gaia DR2", 2015.5),
        (f"#Name: I/350/gaiaedr3\n#Column\tRVDR2\tvelocity from Gaia DR2\n{VIZIER}", "Gaia DR3", 2016),
        (f"#Column\tRA_ICRS\tRight ascension (ICRS) at Ep=2015.5\n{VIZIER}", "Gaia DR2", 2015.5),
        (f"# SELECT * FROM gaiadr4.gaia_source\n{CSV}", "Gaia DR4", 2017.5),
        (CSV.replace("source_id", "GaiaDR2"), "Gaia DR2", 2015.5),
        (CSV.replace("\n57", "\nGaia DR2 57"), "Gaia DR2", 2015.5),
        (with_column("solution_id", 1635721458409799680), "Gaia DR2", 2015.5),
        (with_column("gaia_dr2_id", 5), "Gaia DR3", 2016),
        (with_column("teff_val", 3300), "Gaia DR2", 2015.5),
        (with_column("ref_epoch", 2015.0), "Gaia DR1", 2015),
        (with_column("ref_epoch", 2017.5), "Gaia DR4", 2017.5),
        (with_column("ref_epoch", 2020.0), "Gaia", 2020),
        (with_column("ref_epoch", 2019.07), "Gaia DR3", 2019.07),
        ("# matched to my Gaia DR2 list\n" + with_column("ref_epoch", 2016), "Gaia DR3", 2016),
    ],
)
def test_ids_and_epochs_stay_with_their_release(read_text, text, catalog, epoch):
    stars = read_text(text)
    assert_both_stars(stars, catalog, epoch)
    assert_both_stars(read_catalog(stars), catalog, epoch)


def test_the_release_in_a_files_name_or_a_tables_own_words(read_text, tmp_path):
    assert_both_stars(read_text(CSV, "ngc2477_gaia_dr2.csv"), "Gaia DR2", 2015.5)
    table = Table.read(CSV, format="csv")
    table["ra"].description = "Barycentric right ascension (ICRS) at Ep=2015.5"
    table.write(tmp_path / "table", format="votable")
    assert_both_stars(read_catalog(tmp_path / "table"), "Gaia DR2", 2015.5)
    table = Table.read(CSV, format="csv")
    table.meta["name"] = "I/345/gaia2"  # as astroquery's VizieR gives it
    assert_both_stars(read_catalog(table), "Gaia DR2", 2015.5)


def test_releases_that_are_mixed_or_have_no_known_epoch(read_text):
    with pytest.raises(InputError, match="mixes stars of Gaia DR2 and DR3"):
        read_text(CSV.replace(f"{A}", f"Gaia DR2 {A}").replace(f"{B}", f"Gaia DR3 {B}"))
    with pytest.raises(InputError, match="Gaia DR5, whose epoch is not known"):
        read_text(CSV.replace("\n57", "\nGaia DR5 57"))
    stacked = read_text(with_column("ref_epoch", 2016).replace("2016", "2015.5", 1))
    assert stacked["gaia_id"].tolist() == [0, B]


@pytest.mark.parametrize("header", ["ID,ra,dec,Tmag,disposition", "TIC,RAJ2000,DEJ2000,Tmag,Disp"])
def test_the_tics_artifacts_and_duplicates_are_not_stars(read_text, header):
    kinds = ["", "ARTIFACT", "duplicate ", "SPLIT", "NULL"]
    rows = [f"{number},10.{number},20,12,{kind}" for number, kind in enumerate(kinds, 1)]
    assert read_text("\n".join([header, *rows]))["tic_id"].tolist() == [1, 4, 5]


def test_a_table_of_the_tic_stays_one_beside_a_column_of_gaia_ids(read_text):
    stars = read_text(f"ID,GaiaDR2,ra,dec,Tmag\n7,{A},10,20,12\n")
    assert (stars.meta["CATALOG"], stars["source_id"][0], stars["ref_epoch"][0]) == ("TIC", 7, 2000)


def test_a_fault_in_one_place_does_not_condemn_the_file(read_text):
    with pytest.raises(InputError, match=r"starts as ECSV.*pmra") as caught:
        read_text(LAYOUTS["ESA's bulk ECSV"].replace("null", "fast"))
    assert "damaged" not in str(caught.value)


LINKS = ["GAIA", "GAIA ID", "gaia_id", "GaiaID", "gaia_source_id", "Gaia DR2", "dr2_source_id"]
AS_THE_TIC = {"Tmag": 14.4, "disposition": "", "GAIAmag": 15.5, "objType": "STAR", "Epoch (BJD)": 2458491.9}
AS_GAIA = {"phot_g_mean_mag": 15.5, "bp_rp": 2.5, "parallax": 8.7, "ruwe": 1.0}


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    own=st.sampled_from(["ID", "TIC", "TIC ID", "tic_id"]),
    link=st.sampled_from([*LINKS, "Gaia DR3 ID"]),
    more=st.sets(st.sampled_from(sorted(AS_THE_TIC)), min_size=1),
    order=st.randoms(),
)
def test_the_tic_is_known_by_all_its_columns_in_any_order(own, link, more, order):
    row = {own: 7, link: A, "ra": 10.0, "dec": 20.0, "pmRA": 900.0, "TESS Mag": 14.4}
    row |= {name: AS_THE_TIC[name] for name in sorted(more | {"objType", "disposition"})}
    stars = read_catalog(Table([row])[order.sample(list(row), len(row))])
    for table in (stars, read_catalog(stars), read_catalog(stars.to_pandas())):
        assert (table.meta["CATALOG"], table["source_id"][0], table["ref_epoch"][0]) == ("TIC", 7, 2000)
        assert table["gaia_id"][0] == (A if "DR3" in link else 0)


@pytest.mark.parametrize("ids", ["source_id", "gaia_id", "gaia_dr3_id", "gaia_source_id"])
@pytest.mark.parametrize("added", [{"TIC": 7}, {"TIC": 7, "Tmag": 14.4}, {"ID": 1, "Tmag": 14.4}])
def test_gaias_table_stays_one_beside_columns_of_the_tic(ids, added):
    star = read_catalog(Table([added | {ids: A, "ra": 10.0, "dec": 20.0, "pmra": 900.0} | AS_GAIA]))[0]
    assert (star["gaia_id"], star["tic_id"], star["ref_epoch"]) == (A, added.get("TIC", 0), 2016)


def test_a_match_of_the_two_catalogues_keeps_position_and_epoch_together(read_text):
    names, row = "ID,ra_1,dec_1,Tmag,GAIA,source_id,ra_2,dec_2,phot_g_mean_mag", f"7,1,2,9,5,{A},3,4,9"
    for text in (f"{names}\n{row}", f"{names},ref_epoch\n{row},2016", f"{names},objType\n{row},STAR"):
        star = read_text(text)[0]
        assert (star["ra"], star["ref_epoch"]) in [(1, 2000), (3, 2016)]


def test_a_table_that_could_be_either_says_how_it_was_read(read_text):
    with pytest.warns(TGLCWarning, match="read as TIC, with positions for 2000.*ref_epoch"):
        assert read_text(f"TIC,source_id,ra,dec,pmra,Tmag\n7,{A},10,20,900,12\n")["gaia_id"][0] == 0


def test_the_tics_ids_stand_where_gaias_columns_bring_none(read_text):
    stars = read_text(f"ID,GAIA,ra,dec,Tmag,parallax,bp_rp\n7,{A},10,20,12,5,1\n")
    assert (stars.meta["CATALOG"], stars["source_id"][0], stars["gaia_id"][0]) == ("TIC", 7, 0)
