import gc
import json
import re
import subprocess
import sys
import weakref

import numpy as np
import pytest

from tglc_nb import InputError, TGLCCutout, TGLCLightCurve, TGLCWarning
from tglc_nb.widgets import FieldWidget

from .driving import click, control, figure, reproduce, words


def test_tabs_share_the_star_and_the_method(cutout, truth):
    explorer = cutout.explore(truth.target)
    assert explorer.weights.star == truth.target
    click(explorer.field, "field", *truth.position(truth.binary))
    explorer.field.method = "paper"
    for tab in ("weights", "priors", "aperture"):
        explorer.tab = tab
        meta = explorer.lightcurve.meta
        assert (explorer.star, meta["SOURCEID"], meta["METHOD"]) == (truth.binary, truth.binary, "paper")
        assert explorer.code == getattr(explorer, tab).code
    explorer.aperture.method = "joint"
    explorer.priors.star = truth.neighbour
    assert (explorer.field.star, explorer.field.method) == (truth.neighbour, "joint")
    with pytest.raises(InputError, match="tab must be"):
        explorer.tab = "dust"


def test_saving_never_overwrites_unasked(cutout, truth, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    widget = FieldWidget(cutout, truth.target)
    control(widget, "Save light curve").click()
    (path,) = tmp_path.iterdir()
    assert path.name in words(widget, "done")
    first = path.read_bytes()

    widget.detrend = True
    control(widget, "Save light curve").click()
    assert "Tick Overwrite" in words(widget, "error")
    with pytest.raises(FileExistsError):
        widget.save()
    assert path.read_bytes() == first

    control(widget, "Overwrite").value = True
    control(widget, "Save light curve").click()
    np.testing.assert_allclose(TGLCLightCurve.read(path).flux, widget.lightcurve.flux, rtol=1e-6)
    assert not control(widget, "Overwrite").value


def test_editing_the_result_does_not_change_the_widget(cutout, truth):
    widget = FieldWidget(cutout, truth.target)
    widget.lightcurve.flux[:] *= 2
    reproduce(widget, cutout=cutout)


def test_the_code_uses_the_notebooks_name_for_the_cutout(cutout, truth, monkeypatch):
    shell = type("Shell", (), {"user_ns": {"_": cutout, "toi": cutout}})
    monkeypatch.setattr("tglc_nb.widgets.parts.recipe.get_ipython", lambda: shell)
    reproduce(FieldWidget(cutout, truth.target), toi=cutout)


def test_work_shows_that_it_is_busy(cutout, truth, monkeypatch):
    widget, seen, extract = FieldWidget(cutout, truth.target), [], cutout.extract
    monkeypatch.setattr(
        cutout, "extract", lambda *a, **k: seen.append(words(widget, "busy")) or extract(*a, **k)
    )
    widget.star = truth.binary
    assert (seen, words(widget, "busy")) == (["Working…"], "")


def test_slow_work_in_a_tab_that_is_opening_has_a_bar(cutout, monkeypatch):
    explorer, seen = cutout.explore(), []
    monkeypatch.setattr("tglc_nb.progress.WIDGET_SECONDS", 0)
    explorer._pages["precision"].children[0].observe(lambda change: seen.append(change.new), "value")
    explorer.tab = "precision"
    assert re.search(r'<progress value="1.000">.*Precision…', "".join(seen))


def test_a_frame_step_sends_one_image_and_a_new_view_gets_it_again(cutout, truth, monkeypatch):
    widget, sent = FieldWidget(cutout, truth.target), []
    carrier = figure(widget, "field")[1]
    monkeypatch.setattr(carrier, "send", lambda content, buffers=(): sent.extend(buffers))
    widget.stretch = "linear"
    for step in (lambda: setattr(widget, "frame", 3), lambda: carrier.set_state({"_view_count": 1})):
        sent.clear()
        step()
        assert cutout.fit().image(3).value.astype("f4").tobytes() in sent
        assert sum(map(len, sent)) < 3 * 4 * 30 * 30


def test_a_cells_output_is_small_and_closing_twice_is_harmless(cutout):
    explorer = cutout.explore()
    assert len(json.dumps(explorer._repr_mimebundle_())) < 500
    carrier = figure(explorer.field, "field")[1]
    explorer.close()
    explorer.close()
    carrier.close()
    assert carrier.comm is None
    assert cutout.explore().children[0].comm is not None


def test_closing_frees_the_pixels():
    cutout = TGLCCutout.demo(size=15, frames=100)
    explorer, pixels = cutout.explore(), weakref.ref(cutout)
    for tab in ("period", "compare", "precision"):
        explorer.tab = tab
    explorer.close()
    del cutout, explorer
    gc.collect()
    assert pixels() is None


def test_outside_a_notebook_it_says_what_to_do(cutout):
    with pytest.warns(TGLCWarning, match=r"Jupyter notebook.*sweep_priors") as caught:
        explorer = cutout.explore()
    assert len(caught) == 1
    assert "sweep_priors()" in repr(explorer)


def test_other_pixels_are_refused_with_the_way_out(cutout):
    with pytest.raises(InputError, match="from_tpf"):
        FieldWidget(cutout.decontaminated())


def test_without_the_extra_the_error_gives_the_command():
    code = "import sys; sys.modules['jupyter_bokeh'] = None; import tglc_nb.widgets"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "MissingExtraError" in run.stderr
    assert '".[widgets]"' in run.stderr


def test_cotrending_goes_with_the_star_to_the_tabs_that_can(cutout, truth):
    explorer = cutout.explore(truth.target)
    control(explorer.field, "Cotrend").value = True
    assert reproduce(explorer.field, cutout=cutout)["lc"].meta["COTREND"]
    assert "cotrend" not in explorer.weights.code
    with pytest.raises(InputError, match="cannot cotrend"):
        explorer.weights.cotrend = True
    assert explorer.period.lightcurve.meta["COTREND"]
