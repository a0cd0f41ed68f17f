"""The field: its images frame by frame, and the light curve of any star that is clicked."""

import warnings

import ipywidgets as ipw
import numpy as np

from ..cutout import FieldFit
from ..display import ORANGE, VERMILION
from ..errors import TGLCWarning
from . import controls
from .base import StarWidget, precision_text
from .controls import Setting, column, key, row
from .image_plot import ImagePlot, percentiles
from .marks import ASTEROID, Marks, first_limit
from .plots import FLUX_UNIT, POINTS, CurvePlot
from .recipe import call, caught_warnings
from .shaping import Shaping

LAYERS = (("Image", "image"), ("Model", "model"), ("Residual", "residual"), ("Sky", "sky"), ("ePSF", "epsf"))
MARKS = (("Stars", "stars"), ("Variables", "variables"), ("Asteroids", "asteroids"), ("Nothing", "nothing"))
COLUMNS = (("Weighted", "flux"), ("PSF", "psf_flux"), ("Aperture", "aperture_flux"))
BRIGHT_END = {"log": 99.7, "linear": 99.5, "deep": 90.0}  # percentile of the pixels
CAPTIONS = {"epsf": "Share of the star's light", "residual": f"Image − model in {FLUX_UNIT}"}
EPSF_FLOOR = 1e-4  # share of a star's light


class FieldWidget(StarWidget, Shaping):
    """The cutout's image, model, residual, sky and ePSF with its stars, beside one star's light curve.

    Click a star for its light curve, and a point of the curve for its frame. The frames play as a film.

    Parameters
    ----------
    cutout : TGLCCutout
        The field.
    target : int, str or SkyCoord, optional
        The star that is shown first, as for `TGLCCutout.extract`.
    method : {"joint", "paper"}
        How its light curves are made.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> from tglc_nb.widgets import FieldWidget
    >>> cutout = TGLCCutout.demo(size=20, frames=200)
    >>> widget = FieldWidget(cutout, cutout.truth.binary)
    >>> widget.layer, widget.period = "residual", 2.17
    >>> print(widget.code)
    lc = cutout.extract(9000000000000000002, method='joint').fold(period=2.17)
    """

    _instead = "cutout.fit().plot() and cutout.extract(target).scatter()"
    layer = Setting('"image", "model", "residual", "sky" or "epsf".')
    stretch = Setting('"log", "linear", or "deep" for the faintest stars.')
    frame = Setting("The frame that is shown, counted from 0.")
    marks = Setting('What is marked on the image: "stars", "variables", "asteroids" or "nothing".')
    max_mag = Setting("The TESS magnitude of the faintest stars that are marked: 10 to 20.")
    column = Setting('"flux", "psf_flux" or "aperture_flux".')

    def _build(self) -> None:
        dark = self._fit().quiet_frame
        self._layer = controls.dropdown("Show", LAYERS, "image")
        self._stretch = controls.dropdown("Stretch", [(name.title(), name) for name in BRIGHT_END], "log")
        self._marks = controls.dropdown("Mark", MARKS, "stars")
        self._max_mag = controls.dropdown("to T", range(10, 21), first_limit(self._scene))
        self._frame = controls.slider(ipw.IntSlider, "Frame", value=dark, max=len(self._scene.cutout) - 1)
        self._column = controls.dropdown("Flux", COLUMNS, "flux")
        self._image, self._curve = ImagePlot("field"), CurvePlot("field-curve", height=372)
        self._marked = Marks(self._image, self._scene)
        self._curve.grow()
        self._plots += [self._image, self._curve]
        self._curve.add("frame", "vspan", line_color=ORANGE, line_width=1, line_alpha=0.6)
        self._curve.add("frame", "scatter", size=10, fill_color=None, line_color=ORANGE, line_width=2)
        self._image_key, self._marks_key, self._curve_key = ipw.HTML(), ipw.HTML(), ipw.HTML()
        self._by_frame = np.empty((3, 0))  # the point's place on the plot, and its BTJD
        self._watch(self._column, *self._build_shaping())
        self._watch(self._frame, work=self._draw_frame)
        self._watch(self._layer, self._stretch, self._marks, self._max_mag, work=self._draw_field)
        self._on_click(self._image, self._image_clicked)
        self._on_click(self._curve, self._point_clicked)

    def _body(self) -> ipw.Widget:
        choices = row(self._layer, self._stretch, self._marks, self._max_mag)
        play, self._link = controls.film(self._frame)
        image = choices, self._image_key, self._image.widget, self._marks_key, row(play, self._frame)
        curve = row(self._column, *self._trend_controls), self._curve_key, self._curve.widget
        return controls.side_by_side(
            column(*image, widest=controls.WIDEST_IMAGE), column(*curve, row(*self._fold_controls))
        )

    def _draw(self) -> None:
        calls = [self._extract()]
        whole = self._run(*calls)
        if self.column != "flux":
            calls.append(call("select_flux", self.column))
        calls += self._detrending()
        unfolded = self._run(*calls)
        calls += self._folding()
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
        self._draw_marks()

    def _draw_field(self) -> None:
        self._draw_marks()
        self._draw_frame()

    def _draw_marks(self) -> None:
        self._marked.clear()
        self._marks_key.value, on_sky = "", self.layer != "epsf"
        self._max_mag.layout.display = None if self.marks == "stars" else "none"
        self._image.label(*(f"{axis} {'' if on_sky else 'offset '}[pixels]" for axis in "xy"))
        self._image.mark_stars_in("#333333" if self.layer == "residual" else "white")
        if on_sky:
            self._marked.select(self._star)
            if self.marks == "stars":
                self._marked.stars(self.max_mag)
            elif self.marks == "variables":
                entries = self._marked.variables(self._scene.variables(self.method))
                self._marks_key.value = key(*entries, hint="" if entries else "No star is seen to vary.")
            elif self.marks == "asteroids":
                movers = self._fit().movers
                self._marked.tracks(movers)
                hint = "Click a track to see its asteroid there." if len(movers) else ""
                self._marks_key.value = key(("╱", ASTEROID, f"asteroids ({len(movers)})"), hint=hint)

    def _fit(self) -> FieldFit:
        with caught_warnings():
            return self._scene.fit(self.method)

    def _draw_frame(self) -> None:
        fit, time = self._fit(), np.nan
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
        hidden = self.layer == "epsf" or self.marks == "nothing"
        self._marked.asteroids(fit.movers, np.nan if hidden else time)
        if np.isnan(image).all():
            text = "This frame has no data"
        hint = "" if self.layer == "epsf" else " Click a star."
        self._image_key.value = key(hint=f"{text}.{hint}")

    def _image_clicked(self, x: float, y: float) -> None:
        if self.layer == "epsf":
            return
        time = self._marked.passage_at(self._fit().movers, x, y) if self.marks == "asteroids" else None
        if time is not None and self._by_frame.size:
            self.frame = int(np.argmin(np.abs(self._by_frame[2] - time)))
            self._draw_frame()
            return
        source_id = self._marked.star_at(x, y)
        if source_id is None:
            return
        self._star = source_id
        if self.marks == "variables":  # which are shown folded, each on its own period
            self.period = self.epoch = None
            variables = self._scene.variables(self.method)
            for star in variables[(variables["source_id"] == source_id) & np.isfinite(variables["period"])]:
                self.period, self.epoch = round(star["period"], 6), round(star["epoch"], 4)
        self._refresh()

    def _point_clicked(self, x: float, y: float) -> None:
        frame = self._curve.nearest(x, y, self._by_frame[0], self._by_frame[1], reach=np.inf)
        if frame is not None:
            self.frame = frame
            self._draw_frame()
