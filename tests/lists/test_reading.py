"""Lists as people save them."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table

from tglc_nb import InputError, TGLCWarning
from tglc_nb.lists.reading import read_list

pytestmark = pytest.mark.filterwarnings("error::tglc_nb.errors.TGLCWarning")
A, B = 5707485527450614656, 4472832130942575872
GAIA, TIC = [f"Gaia DR3 {A}", f"Gaia DR3 {B}"], ["TIC 218795833", "TIC 25155310"]
NAMES, PLACES = ["Vega", "TOI 519"], ["124.607000 -19.663000", "10.500000 +0.000010"]
SEXAGESIMAL = ["124.606750 -19.662778", "10.500000 -0.500000"]


def labels(given):
    return [getattr(entry.target, "label", None) for entry in read_list(given)[0]]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "list.txt").write_bytes(text.encode(encoding))
        return str(tmp_path / "list.txt")

    return save


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Vega\nTOI-519 b\n", NAMES),
        ('# my stars\r\n\r\nVega  # bright\r\n"TOI 519",\r\n', NAMES),
        ("Vega, TOI 519", NAMES),
        ("Vega,bright\nTOI 519,host\n", NAMES),
        ("Name\nVega\nTOI 519", NAMES),
        ("Source,Note\nVega,\nTOI 519,host", NAMES),
        ("Targets;;\n;;\nNo;Object Name;V\n;Vega;\n2;TOI 519;15,7\n", NAMES),
        ("id,name\n1,Vega\n2,TOI 519\n", NAMES),
        ("218795833\n25155310\n", TIC),
        ("TIC 218795833\nTIC 25155310\n", TIC),
        ("TOI 519\nGJ 3929\n", ["TOI 519", "GJ 3929"]),
        (f"Gaia DR3 {A}\nGaia DR3 {B}\n", GAIA),
        ("my targets\nTOI 519\nTOI 114\n", ["my targets", "TOI 519", "TOI 114"]),
        ("tic Tmag\n218795833 14.4\n25155310 10.6\n", TIC),
        ("218795833,14.4\n25155310,10.6\n", TIC),
        ("TIC ID\n218795833\nTIC 25155310\n", TIC),
        ("# tic\n218795833.0\n25155310.0\n", TIC),
        ('TIC,note\n"218,795,833",a\n"25,155,310",b\n', TIC),
        (f"ID,GAIA,Tmag,ra,dec\n218795833,{A},14.4,1,2\n25155310,{B},10.6,3,4\n", TIC),
        ("TOI,TIC ID,Period (days)\n519.01,218795833,1.27\n114.01,25155310,3.29\n", TIC),
        ("TOI\n519.01\n114\n", ["TOI 519", "TOI 114"]),
        (f"{A}\n{B}\n", GAIA),
        (f",source_id,Source of data\n0,{A},a\n1,{B},b\n", GAIA),
        (f'Gaia ID\tP\n="{A}"\t1\nGaia DR3 {B}\t2\n', GAIA),
        (
            f"#Column\tSource\t(I19)\tId\n#Column\tGmag\t(F9.6)\tG\n\n"
            f"Source\tGmag\n \tmag\n---\t--\n{A}\t15\n{B}\t9\n",
            GAIA,
        ),
        (f"GaiaDR2,Pmem\n{A},1\n{B},0.5\n", [label.replace("DR3", "DR2") for label in GAIA]),
        (f"source_id,ref_epoch\n{A},2015.5\n{B},2015.5\n", [label.replace("DR3", "DR2") for label in GAIA]),
        (f"source_id,ref_epoch,ra,dec\n{A},2017.5,124.607,-19.663\n{B},2017.5,10.5,1e-5\n", PLACES),
        (f"source_id,tic,name\n{A},,\n,25155310,\n,,Vega\n", [GAIA[0], TIC[1], "Vega"]),
        ("TIC,name\n#N/A,Vega\n25155310,\n", ["Vega", TIC[1]]),
        ('name,note\nVega,"two\nlines"\nTOI 519,\n', NAMES),
        ("124.607 -19.663\n10.5 0.00001\n", PLACES),
        ("124,607;-19,663;a\n10,5;0,00001;b\n", PLACES),
        ("one,124.607,-19.663\ntwo,10.5,0.00001\n", PLACES),
        ("# ra dec\n124.607 -19.663\n10.5 1e-5\n", PLACES),
        ("id;RA (deg);Dec (deg)\n1;124,607;-19,663\n2;10,5;0,00001\n", PLACES),
        ("name,RAJ2000,DEJ2000\nM4,08 18 25.62,−19 39 46.0\nB2,00:42:00,-00:30:00\n", SEXAGESIMAL),
        ("RA Dec\n08 18 25.62 -19 39 46.0\n00 42 00 -00 30 00\n", SEXAGESIMAL),
        (f"source_id\n{A}\n5.70749E+18\nsee notes\n", [GAIA[0], None, None]),
        ("ra,dec\n124.607,-19.663\n400,0\n,5\n", [PLACES[0], None, None]),
    ],
)
def test_text(saved, text, expected):
    assert labels(saved(text)) == expected
    assert labels(saved(text, "utf-16")) == expected


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("TOI 519", ["TOI 519"]),
        ((124.607, -19.663), PLACES[:1]),
        ((218795833, 25155310), TIC),
        (np.array([A, B]), GAIA),
        ((name for name in NAMES), NAMES),
        (np.array([[124.607, -19.663], [10.5, -0.5]]), [PLACES[0], SEXAGESIMAL[1]]),
        (SkyCoord([124.607, 10.5], [-19.663, 1e-5], unit="deg").galactic, PLACES),
        (["Vega", None, np.nan, "", float(A)], ["Vega", None, None, None, None]),
        (pd.Series([A, B], name="gaia_dr2"), [label.replace("DR3", "DR2") for label in GAIA]),
        (pd.Series([218795833.0, np.nan]), [TIC[0], None]),
        (pd.DataFrame({"Gaia": pd.array([A, None], "Int64"), "name": [None, "Vega"]}), [GAIA[0], "Vega"]),
        (pd.DataFrame({"P": [1, 2]}, index=pd.Index([218795833, 25155310], name="TIC")), TIC),
        (
            {"tic_id": MaskedColumn([218795833, 7], mask=[False, True]), "star": [b"x", b"Vega"]},
            [TIC[0], "Vega"],
        ),
        ([{"target": "Vega", "V": 0}, {"target": 218795833, "V": 15}], ["Vega", TIC[0]]),
        (QTable({"ra": ([124.607, 10.5] * u.deg).to(u.rad), "dec": [-19.663, 1e-5] * u.deg}), PLACES),
        (Table({"where": SkyCoord([124.607, 10.5], [-19.663, 1e-5], unit="deg"), "n": [1, 2]}), PLACES),
    ],
)
def test_objects(given, expected):
    assert labels(given) == expected


@pytest.mark.parametrize(
    "form",
    ["csv", "ascii.ecsv", "fits", "votable", "parquet", "ascii.ipac", "ascii.fixed_width_two_line", "ascii"],
)
def test_the_other_columns_keep_their_names_and_values(tmp_path, form):
    table = Table(
        {
            "Source": [A, B],
            "Pmem": [0.5, 1.0],
            "Note": ["007", "a b"],
            "Age": ["1,200", "3"],
            "Other_id": [B, A],
        }
    )
    table.write(tmp_path / "list", format=form)
    entries, columns = read_list(tmp_path / "list")
    assert [entry.target.label for entry in entries] == GAIA
    assert {name: columns[name].tolist() for name in columns.colnames} == {
        name: table[name].tolist() for name in table.colnames
    }


@pytest.mark.parametrize("ids", [("5.70749E+18", "4.47283E+18"), (5707485527450610000, 4472832130942570000)])
def test_rounded_ids_name_no_star(saved, ids):
    for header in ("", "source_id\n"):
        with pytest.raises(InputError, match=r"rounded|whole id"):
            read_list(saved(f"{header}{ids[0]}\n{ids[1]}\n"))
    with pytest.warns(TGLCWarning, match="2 ids that have been rounded"):
        assert labels(saved(f"source_id,ra,dec\n{ids[0]},124.607,-19.663\n{ids[1]},10.5,1e-5\n")) == PLACES


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([], "no stars"),
        ("missing.csv", "Cannot open"),
        (Table({"mass": [1], "age": [2]}), "only the columns mass, age"),
        (pd.DataFrame({"source_id": [float(A), np.nan]}), "rounded"),
        (None, "Cannot use"),
    ],
)
def test_what_is_no_list(given, words):
    with pytest.raises(InputError, match=words):
        read_list(given)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no stars"),
        ("name,V\n", "no stars"),
        ("mass,age\n1.0,2\n", "only the columns"),
        ("\0\0\1\0\0", "not text"),
    ],
)
def test_a_file_that_is_no_list(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_list(saved(text))
