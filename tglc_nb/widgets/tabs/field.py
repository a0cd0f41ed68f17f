"""The field: its images frame by frame, and the light curve of any star that is clicked."""

import ipywidgets as ipw
import numpy as np
from astropy.table import Table

from ...cutout import FieldFit
from ...display import ORANGE
from ...errors import InputError, warn
from ..parts import controls
from ..parts.controls import Setting, column, row
from ..parts.recipe import Cut, call, caught_warnings
from ..parts.scene import APERTURE_FLUX
from ..plots.image import TARGET, ImagePlot, percentiles
from ..plots.marks import ASTEROID, Marks, first_limit
from ..plots.plot import FLUX_UNIT, POINTS
from .shaping import Masking
from .star_widget import StarWidget, precision_text

LAYERS = (("Image", "image"), ("Model", "model"), ("Residual", "residual"), ("Sky", "sky"), ("ePSF", "epsf"))
MARKS = (("Stars", "stars"), ("Variables", "variables"), ("Asteroids", "asteroids"), ("Nothing", "nothing"))
COLUMNS = (("Weighted", "flux"), ("PSF", "psf_flux"), ("Aperture", "aperture_flux"))
BRIGHT_END = {"log": 99.7, "linear": 99.5, "deep": 90.0}  # percentile of the pixels
CAPTIONS = {"epsf": "Share of the star's light", "residual": f"Image − model in {FLUX_UNIT}"}
EPSF_FLOOR = 1e-4  # share of a star's light


class FieldWidget(StarWidget, Masking):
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
        self._image = ImagePlot("field")
        self._build_curve("field-curve", height=210)
        self._marked, self._compass = Marks(self._image, self._scene), self._scene.compass()
        self._add_plots({"Light curve": self._curve, "Image": self._image})
        self._offer_table("variables or asteroids", self._marked_table)
        self._curve.add("frame", "vspan", line_color=ORANGE, line_width=1, line_alpha=0.6)
        self._curve.add("frame", "scatter", marker="cross", size=14, line_color=ORANGE, line_width=2)
        self._marks_key: tuple[list[tuple[str, str, str]], str] = [], ""
        self._had_aperture = False
        self._by_frame = np.empty((3, 0))  # the point's place on the plot, and its BTJD
        self._watch(self._column)
        self._watch(self._frame, work=self._draw_frame)
        self._watch(self._layer, self._stretch, self._marks, self._max_mag, work=self._draw_field)
        self._on_click(self._image, self._image_clicked)
        self._on_click(self._curve, self._point_clicked)

    def _body(self) -> ipw.Widget:
        choices = row(self._layer, self._stretch, self._marks, self._max_mag)
        play, self._link = controls.film(self._frame)
        image = choices, self._image.key, self._image.widget, row(play, self._frame)
        above, below = self._curve_controls(self._column)
        curve = column(above, self._curve.key, self._curve.widget, below)
        curve.layout.flex = "1.15 1 380px"
        return controls.side_by_side(column(*image, widest=controls.WIDEST_IMAGE), curve)

    def _cuts(self) -> list[Cut]:
        return self._scene.cuts(self._star)

    def _marked_table(self) -> Table:
        if self.marks not in ("variables", "asteroids"):
            raise InputError("Choose Variables or Asteroids under Mark, to save their table.")
        return self._fit().movers if self.marks == "asteroids" else self._scene.variables(self.method)

    def _draw(self) -> None:
        self._hear()
        extract, *others = self._steps_to_curve()
        if self._had_aperture != (APERTURE_FLUX in others):
            self._had_aperture = APERTURE_FLUX in others
            self.column = "aperture_flux" if self._had_aperture else "flux"
        whole = self._run(extract)
        calls = [extract, *[call("select_flux", self.column)] * (self.column != "flux"), *self._cuts()]
        calls += self._detrending()
        unfolded = self._run(*calls)
        calls += self._folding()
        lc = self._run(*calls)
        if self.column == "psf_flux" and np.isnan(lc.flux.value).all():
            warn("This method gives the star no PSF flux. Choose Aperture.")
        self._keep(lc, *self._lines("lc", *calls))
        entries = ("●", POINTS, precision_text(unfolded)), ("+", ORANGE, "frame")
        self._draw_curve(lc, *entries, hint="Click a point for its frame.")
        # Folding sorts the points; their cadence numbers tell their frames.
        frames = np.flatnonzero(np.isin(whole.time.value, unfolded.time.value))
        frames = frames[np.argsort(unfolded["cadenceno"], kind="stable")]
        order = np.argsort(lc["cadenceno"], kind="stable")
        self._by_frame = np.array([*np.full((2, len(whole)), np.nan), whole.time.value])
        self._by_frame[:2, frames] = lc.time.value[order], lc.flux.value[order]
        self._draw_field()

    def _blank(self) -> None:
        self._curve.clear()
        self._by_frame = np.empty((3, 0))
        self._draw_marks()

    def _draw_field(self) -> None:
        self._draw_marks()
        self._draw_frame()

    def _draw_marks(self) -> None:
        self._marked.clear()
        self._marks_key, on_sky = ([], "Click a star."), self.layer != "epsf"
        controls.show(self._max_mag, self.marks == "stars")
        self._image.label(*(f"{axis} {'' if on_sky else 'offset '}[pixels]" for axis in "xy"))
        if on_sky:
            self._marked.select(self._star)
            if self.marks == "stars":
                self._marked.stars(self.max_mag)
            elif self.marks == "variables":
                entries = self._marked.variables(self._scene.variables(self.method))
                self._marks_key = entries, "Click one to fold it." if entries else "No star is seen to vary."
            elif self.marks == "asteroids":
                movers = self._fit().movers
                self._marked.tracks(movers)
                hint = "Click a track to see its asteroid there." if len(movers) else ""
                self._marks_key = [("╱", ASTEROID, f"asteroids ({len(movers)})")], hint

    def _fit(self) -> FieldFit:
        with caught_warnings():
            return self._scene.fit(self.method)

    def _draw_frame(self) -> None:
        fit, time = self._fit(), np.nan
        text = CAPTIONS.get(self.layer, f"Flux in {FLUX_UNIT}")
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
            self._image.draw(image, (corner, corner), (low, limits[1]), scale=scale, step=step, unit=text)
        elif self.layer == "residual":
            image = fit.residual(frame).value
            limit = percentiles(np.abs(image), 0, min(bright, 99.5))[1]
            self._image.draw(image, (0, 0), (-limit, limit), scale="diverging", unit=text)
        else:
            image = getattr(fit, "background" if self.layer == "sky" else self.layer)(frame).value
            # The model takes the image's limits, so that the two can be compared.
            low, high = percentiles(fit.image(frame).value if self.layer == "model" else image, 1, bright)
            self._image.draw(image, (0, 0), (low, high), scale=scale if 0 < low < high / 3 else "linear")
        if self._by_frame.size:
            x, y, time = self._by_frame[:, frame]
            self._curve.put("frame", x, y)
            text += f" at BTJD {time:.4f}"
        hidden = self.layer == "epsf" or self.marks == "nothing"
        self._marked.asteroids(fit.movers, np.nan if hidden else time)
        if np.isnan(image).all():
            text = "This frame has no data"
        if self.layer == "epsf":
            self._image.clear("compass", "directions")
            self._image.explain(hint=f"{text}.")
        else:
            entries, hint = self._marks_key
            self._image.orient(self._compass)
            self._image.explain(TARGET, *entries, hint=f"{text}. {hint}")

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
                self._tell()
        self._refresh()

    def _point_clicked(self, x: float, y: float) -> None:
        frame = self._curve.nearest(x, y, self._by_frame[0], self._by_frame[1], reach=np.inf)
        if frame is not None:
            self.frame = frame
            self._draw_frame()
