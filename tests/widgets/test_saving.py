import numpy as np
import pandas as pd
import pytest
from PIL import Image

from tglc_nb import TGLCLightCurve, TGLCWarning
from tglc_nb.widgets import FieldWidget, PrecisionWidget
from tglc_nb.widgets.parts.saving import write_table

from .driving import HOSTILE, control, plotted, words


@pytest.mark.parametrize("period", [None, 1.3])
@pytest.mark.parametrize(("suffix", "start"), [("csv", b"time,"), ("ecsv", b"# %ECSV"), ("FITS", b"SIMPLE")])
def test_the_suffix_chooses_the_curves_format(cutout, truth, tmp_path, suffix, start, period):
    widget = FieldWidget(cutout, truth.target)
    widget.period = period
    path = widget.save(tmp_path / f"mine.{suffix}")
    assert path.read_bytes().startswith(start)
    again = TGLCLightCurve.read(path)
    np.testing.assert_allclose(again.flux.value, widget.lightcurve.flux.value, rtol=1e-6)
    np.testing.assert_allclose(again.time.value, widget.lightcurve.time.value, atol=1e-8, rtol=0)
    with pytest.raises(FileExistsError):
        widget.save(path)


def test_an_unknown_suffix_gives_fits_as_in_release_2_and_a_warning(cutout, truth, tmp_path):
    with pytest.warns(TGLCWarning, match=r"\.xlsx names no format.*FITS.*\.csv"):
        path = FieldWidget(cutout, truth.target).save(tmp_path / "mine.xlsx")
    assert path.read_bytes().startswith(b"SIMPLE")


@pytest.mark.slow
def test_every_plot_of_every_tab_can_be_saved(cutout, truth, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tglc_nb.widgets.parts.saving.PRINT_DPI", 40)
    explorer = cutout.explore(truth.target)
    explorer.field.marks, explorer.field.masked = "variables", [(1495, 1496)]
    explorer.period.which_star_varies()
    for name in ("field", "period", "transit", "compare", "aperture", "precision", "weights", "priors"):
        tab = getattr(explorer, name)
        for plot in tab._figure.options:
            tab._figure.value = plot
            control(tab, "File").value = name
            control(tab, "Save figure").click()
            assert not words(tab, "error")
    files = list(tmp_path.glob("*/*.png"))
    assert len(files) == 17
    assert all(np.asarray(Image.open(file).convert("L")).std() > 10 for file in files)


def test_a_figure_has_the_plots_points_and_a_name_stays_text(cutout, tmp_path):
    widget = FieldWidget(cutout, HOSTILE)
    curve, sky, _ = widget._figures["Light curve"]().axes
    np.testing.assert_array_equal(
        curve.collections[0].get_offsets()[:, 1], plotted(widget, "field-curve.good")
    )
    assert sky.get_ylabel().startswith("Sky")
    assert b"/Type3" not in widget.save(tmp_path / "a.pdf").read_bytes()


def test_a_table_keeps_its_ids_and_digits_and_runs_no_formula(cutout, truth, tmp_path):
    widget = PrecisionWidget(cutout, truth.target)
    control(widget, "File").value = str(tmp_path / "stars.png")
    control(widget, "Save table").click()
    table, saved = widget.precision.table.copy(), pd.read_csv(tmp_path / "stars.csv")
    assert saved["source_id"].tolist() == table["source_id"].tolist()
    np.testing.assert_allclose(saved["weighted"], table["weighted"], rtol=1e-9)
    table["name"][0] = "=1+1"
    assert pd.read_csv(write_table(table, tmp_path / "b.csv", False))["name"][0] == "'=1+1"
