"""The field: its images frame by frame, and the light curve of any star that is clicked."""

import warnings

import ipywidgets as ipw
import numpy as np

from ..display import ORANGE, VERMILION
from ..errors import InputError, TGLCWarning
from . import controls
from .base import StarWidget, precision_text
from .controls import Setting, column, key, row
from .plots import FLUX_UNIT, POINTS, CurvePlot, ImagePlot, percentiles
from .recipe import call, caught_warnings

LAYERS = (("Image", "image"), ("Model", "model"), ("Residual", "residual"), ("Sky", "sky"), ("ePSF", "epsf"))
COLUMNS = (("Weighted", "flux"), ("PSF", "psf_flux"), ("Aperture", "aperture_flux"))
BRIGHT_END = {"log": 99.7, "linear": 99.5, "deep": 90.0}  # percentile of the pixels
CAPTIONS = {"epsf": "Share of the star's light", "residual": f"Image − model in {FLUX_UNIT}"}
EPSF_FLOOR = 1e-4  # share of a star's light


class FieldWidget(StarWidget):
    """The cutout's image, model, residual, sky and ePSF with its stars, beside one star's light curve.

    Click a star for its light curve, and a point of the curve for its frame.
    """

    _instead = "cutout.fit().plot() and cutout.extract(target).scatter()"
    layer = Setting('"image", "model", "residual", "sky" or "epsf".')
    stretch = Setting('"log", "linear", or "deep" for the faintest stars.')
    frame = Setting("The frame that is shown, counted from 0.")
    max_mag = Setting("The TESS magnitude of the faintest stars that are marked: 10 to 20.")
    column = Setting('"flux", "psf_flux" or "aperture_flux".')
    detrend = Setting("Whether the curve is divided by its trend.")
    period = Setting("Days to fold on, or None.")
    epoch = Setting("The BTJD of phase zero, or None.")

    def _build(self) -> None:
        with caught_warnings():
            quiet = self._scene.fit(self.method).quiet_frame
        self._layer = controls.dropdown("Show", LAYERS, "image")
        self._stretch = controls.dropdown("Stretch", [(name.title(), name) for name in BRIGHT_END], "log")
        self._max_mag = controls.dropdown("Stars to T", range(10, 21), 16)
        self._frame = controls.slider(ipw.IntSlider, "Frame", value=quiet, max=len(self._scene.cutout) - 1)
        self._column = controls.dropdown("Flux", COLUMNS, "flux")
        self._detrend = controls.checkbox("Detrend", "Divide by a biweight trend of one day")
        self._period = controls.text_box("Fold on period [d]", 205, "none")
        self._epoch = controls.text_box("Epoch [BTJD]", 185, "first point")
        self._image, self._curve = ImagePlot("field"), CurvePlot("field-curve", height=372)
        self._plots += [self._image, self._curve]
        self._curve.add("frame", "vspan", line_color=ORANGE, line_width=1, line_alpha=0.6)
        self._curve.add("frame", "scatter", size=10, fill_color=None, line_color=ORANGE, line_width=2)
        self._image_key, self._curve_key = ipw.HTML(), ipw.HTML()
        self._by_frame = np.empty((3, 0))  # the point's place on the plot, and its BTJD
        self._watch(self._column, self._detrend, self._period, self._epoch)
        self._watch(self._frame, work=self._draw_frame)
        self._watch(self._layer, self._stretch, self._max_mag, work=self._draw_field)
        self._on_click(self._image, self._star_clicked)
        self._on_click(self._curve, self._point_clicked)

    def _body(self) -> ipw.Widget:
        image = row(self._layer, self._stretch, self._max_mag), self._image_key, self._image.widget
        curve = row(self._column, self._detrend), self._curve_key, self._curve.widget
        return controls.side_by_side(
            column(*image, row(self._frame), width=ImagePlot.WIDTH),
            column(*curve, row(self._period, self._epoch)),
        )

    def _draw(self) -> None:
        calls = [self._extract()]
        whole = self._run(*calls)
        if self.column != "flux":
            calls.append(call("select_flux", self.column))
        if self.detrend:
            calls.append(call("calibrated"))
        unfolded = self._run(*calls)
        if self.period is not None:
            if self.period <= 0:
                raise InputError("The period must be above zero. Empty its box to unfold the curve.")
            epoch = self.epoch if self.epoch is None or self.epoch < 2e6 else self.epoch - 2457000
            calls.append(call("fold", period=self.period, epoch_time=epoch))
        lc = self._run(*calls)
        if self.column == "psf_flux" and np.isnan(lc.flux.value).all():
            warnings.warn(
                "This method gives the star no PSF flux. Choose Aperture.", TGLCWarning, stacklevel=1
            )
        self._keep(lc, self._line("lc", *calls))
        self._curve.draw(lc)
        marks = ("●", POINTS, precision_text(unfolded)), ("×", VERMILION, "flagged"), ("○", ORANGE, "frame")
        self._curve_key.value = key(*marks, hint="Click a point for its frame.")
        # Folding sorts the points; their cadence numbers tell their frames.
        order = np.empty(len(lc), int)
        order[np.argsort(whole["cadenceno"], kind="stable")] = np.argsort(lc["cadenceno"], kind="stable")
        self._by_frame = np.array([lc.time.value[order], lc.flux.value[order], whole.time.value])
        self._draw_field()

    def _blank(self) -> None:
        self._curve.clear()
        self._by_frame, self._curve_key.value = np.empty((3, 0)), ""
        self._draw_stars()

    def _draw_field(self) -> None:
        self._draw_stars()
        self._draw_frame()

    def _marked(self) -> np.ndarray:
        scene = self._scene
        return np.flatnonzero(
            (scene.tess_mag <= self.max_mag) | (scene.source_id < 0) | (scene.source_id == self._star)
        )

    def _draw_stars(self) -> None:
        scene, selected = self._scene, self._scene.row(self._star)
        if self.layer == "epsf":
            self._image.clear("stars", "selected")
            self._image.label("x offset [pixels]", "y offset [pixels]")
        else:
            self._image.put("stars", **scene.columns(self._marked()))
            self._image.put("selected", scene.x[selected], scene.y[selected])
            self._image.label("x [pixels]", "y [pixels]")
        self._image.mark_stars_in("#333333" if self.layer == "residual" else "white")

    def _draw_frame(self) -> None:
        with caught_warnings():
            fit = self._scene.fit(self.method)
        frame, scale, bright = (
            self.frame,
            "log" if self.stretch == "log" else "linear",
            BRIGHT_END[self.stretch],
        )
        if self.layer == "epsf":
            image, step = fit.frame_epsf(frame), 1 / fit.oversampling
            limits = percentiles(image, 0, bright if self.stretch == "deep" else 100)
            corner = -step * (len(image) - 1) / 2
            low = EPSF_FLOOR if scale == "log" else limits[0]
            self._image.draw(image, (corner, corner), (low, limits[1]), scale=scale, step=step)
        elif self.layer == "residual":
            image = fit.residual(frame).value
            limit = percentiles(np.abs(image), 0, min(bright, 99.5))[1]
            self._image.draw(image, (0, 0), (-limit, limit), scale="diverging")
        else:
            image = getattr(fit, "background" if self.layer == "sky" else self.layer)(frame).value
            # The model takes the image's limits, so that the two can be compared.
            low, high = percentiles(fit.image(frame).value if self.layer == "model" else image, 1, bright)
            self._image.draw(image, (0, 0), (low, high), scale=scale if 0 < low < high / 3 else "linear")
        text = CAPTIONS.get(self.layer, f"Flux in {FLUX_UNIT}")
        if self._by_frame.size:
            x, y, time = self._by_frame[:, frame]
            self._curve.put("frame", x, y)
            text += f" at BTJD {time:.4f}"
        if np.isnan(image).all():
            text = "This frame has no data"
        hint = "" if self.layer == "epsf" else " Click a star."
        self._image_key.value = key(hint=f"{text}.{hint}")

    def _star_clicked(self, x: float, y: float) -> None:
        scene, marked = self._scene, self._marked()
        index = self._image.nearest(x, y, scene.x[marked], scene.y[marked])
        if index is not None and self.layer != "epsf":
            self._select(int(scene.source_id[marked[index]]))

    def _point_clicked(self, x: float, y: float) -> None:
        frame = self._curve.nearest(x, y, self._by_frame[0], self._by_frame[1], reach=np.inf)
        if frame is not None:
            self.frame = frame
            self._draw_frame()
