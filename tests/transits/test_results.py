import json

import numpy as np
import pytest

from tests.transits.samples import observe
from tglc_nb.errors import InputError
from tglc_nb.transits import Estimate, fit_lightcurve, load_transit, transit_model


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(1.26523295, 4.1e-7, 4.3e-7), "1.26523295 ± 0.00000042"),
        (Estimate(11.93, 1.3, 0.8), "11.9 +0.8 −1.3"),
        (Estimate(0.46292913, 0.0, 0.0), "0.46292913 (fixed)"),
    ],
)
def test_estimates_show_the_digits_that_matter(estimate, text):
    assert str(estimate) == text


def test_summary_and_reprs(fit):
    row = fit.summary().loc["period"]
    assert (row["value"], row["unit"]) == (fit.period, "d")
    assert row["text"] in repr(fit)
    assert "&lt;b&gt;" in fit._repr_html_()


def test_plot_draws_each_sector_apart_with_its_own_model_and_the_values(fit):
    top, bottom = fit.plot()
    top.figure.canvas.draw()
    offsets = []
    for sector, cadence in ((7, 1800), (34, 200)):
        (line,) = (line for line in top.lines if line.get_label() == f"Sector {sector}, {cadence} s")
        expected = transit_model(fit.epoch + line.get_xdata() / 24, exposure=cadence, **fit.parameters)
        offsets.append(1 - line.get_ydata()[0])
        np.testing.assert_allclose(line.get_ydata() + offsets[-1], expected, atol=1e-7)
    assert offsets[0] == 0 and offsets[1] > fit.depth
    assert any(str(fit.estimates["radius_ratio"]) in text.get_text() for text in top.texts)
    assert fit.plot(ax=bottom) is bottom


def test_a_saved_fit_comes_back_whole(tmp_path):
    fit = fit_lightcurve(observe(), min_period=2, stellar_radius=(0.5, 0.02))
    loaded = load_transit(fit.save(tmp_path / "fit.npz"))
    assert loaded.estimates == fit.estimates
    assert (repr(loaded.checks()), repr(loaded.vet())) == (repr(fit.checks()), repr(fit.vet()))
    np.testing.assert_array_equal(loaded.search.power, fit.search.power)
    with np.load(tmp_path / "fit.npz", allow_pickle=False) as file:
        assert all(file[name].dtype != object for name in file)
    with pytest.raises(FileExistsError):
        fit.save(tmp_path / "fit.npz")


def test_newer_damaged_and_foreign_files_are_refused(fit, tmp_path):
    path = fit.save(tmp_path / "fit.npz")
    whole = path.read_bytes()
    with np.load(path) as file:
        header = json.loads(str(file["header"]))
    np.savez(path, header=json.dumps(header | {"version": 4}))
    with pytest.raises(InputError, match="format version 4"):
        load_transit(path)
    for content in (whole[: len(whole) // 2], b"", b"time,flux\n", whole[:3000] + bytes(500) + whole[3500:]):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a saved transit result"):
            load_transit(path)
