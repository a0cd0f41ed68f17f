"""If one of these fails after an upgrade, mend astropy_hooks.py or lightkurve_hooks.py."""

import pickle
from copy import deepcopy

import lightkurve as lk
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable, Table, vstack

from tests.lightcurve.samples import make_curve
from tglc_nb.astropy_hooks import columns_or_makers, fill_table


def test_astropy_still_lists_a_mapped_tables_columns_where_we_forget_them(tmp_path):
    Table({"a": [1.0]}).write(tmp_path / "table.fits")
    with fits.open(tmp_path / "table.fits") as hdus:
        assert hasattr(hdus[1].data, "_col_weakrefs"), "see forget_mapped_columns"


def test_a_filled_table_has_the_state_of_one_from_lightkurves_constructor():
    ours, theirs = make_curve(), lk.TessLightCurve(time=[1.0], flux=[1.0])
    for name in ("_required_columns_relax", "_new_attributes_relax"):
        assert vars(ours)[name] == vars(theirs).get(name), "see fill_table and finish_construction"
    with pytest.raises(ValueError, match="expected"):
        ours.remove_column("flux")
    with pytest.warns(UserWarning, match="new attribute"):
        make_curve().airmass = 1


@pytest.mark.parametrize(
    "read",
    [
        lambda table: table["late"],
        lambda table: table.columns[1],
        lambda table: table.columns[1:]["late"],
        lambda table: table.columns.get("late"),
        lambda table: table.columns.pop("late"),
        lambda table: table.columns.copy()["late"],
        lambda table: dict(table.columns)["late"],
        lambda table: dict(table)["late"],
        lambda table: list(table.itercols())[1],
        lambda table: [row["late"] for row in table],
        lambda table: [late for _, late in table.iterrows()],
        lambda table: table[:]["late"],
        lambda table: table.as_array()["late"],
        lambda table: table.to_pandas()["late"],
        lambda table: (table.rename_column("late", "new"), table["new"])[1],
        lambda table: deepcopy(table)["late"],
        lambda table: QTable(table)["late"],
        lambda table: vstack([table, table])["late"][:2],
        lambda table: pickle.loads(pickle.dumps(table))["late"],
    ],
)
def test_astropy_finds_a_deferred_column_by_every_way(read):
    table = QTable()
    fill_table(
        table, {"first": Table.Column([1, 2]), "late": lambda name: {"late": Table.Column([3, 4])}[name]}
    )
    assert len(table) == 2 and table.colnames == ["first", "late"]
    assert callable(columns_or_makers(table)["late"])
    assert np.array_equal(read(table), [3, 4]), "see DeferredColumns"


def test_vstack_still_lets_a_column_and_the_meta_follow_it():
    both = vstack([make_curve(sector=7), make_curve(sector=8)], metadata_conflicts="silent")
    assert both.meta.get("SECTORS") == [7, 8], "see lightcurve/sectors.py, which relies on vstack's order"
