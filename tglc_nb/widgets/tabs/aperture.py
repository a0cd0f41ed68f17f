"""Choosing an aperture by clicking the pixels of a star's decontaminated image."""

from typing import Any

import ipywidgets as ipw
import numpy as np

from ...display import VERMILION
from ...errors import InputError
from ..parts import controls
from ..parts.controls import column, row
from ..parts.recipe import Chain, call, caught_warnings
from ..parts.scene import APERTURE_FLUX
from ..plots.curves import FLAGGED, CurvePlot
from ..plots.image import ImagePlot, percentiles
from ..plots.plot import FLUX_UNIT, INK, POINTS
from .star_widget import StarWidget, precision_text

SIDE = 11  # pixels, unless the automatic aperture needs more
MOST_FRAMES = 500  # in the median image


class ApertureWidget(StarWidget):
    """A star's image without its neighbours and the sky. Click pixels to choose its aperture.

    The ``flux`` of `lightcurve` is the aperture's.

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
    >>> from tglc_nb.widgets import ApertureWidget
    >>> cutout = TGLCCutout.demo(size=20, frames=200)
    >>> widget = ApertureWidget(cutout)
    >>> widget.mask = [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
    >>> int(widget.lightcurve.meta["APERTURE_MASK"].sum())
    5
    """

    _can_cotrend = False
    _instead = "cutout.decontaminated(target).plot() and cutout.extract(target, aperture=mask)"

    @property
    def mask(self) -> np.ndarray | None:
        """The aperture in the cutout's shape. Set it as for `extract`, or to None for automatic."""
        return None if self._lightcurve is None else self._lightcurve.meta["APERTURE_MASK"].copy()

    @mask.setter
    def mask(self, mask: Any) -> None:
        if mask is not None:
            with caught_warnings():
                mask = self._scene.cutout.extract(self._star, method=self.method, aperture=mask).meta[
                    "APERTURE_MASK"
                ]
        self._choose(mask)

    def _build(self) -> None:
        self._automatic, self._pixels = Chain(), Chain()
        self._cube: Any = None
        self._image, self._curve = ImagePlot("aperture"), CurvePlot("aperture-curve", height=330)
        self._add_plots({"Light curve": self._curve, "Image": self._image})
        outline = {"width": 0.88, "height": 0.88, "fill_color": None}
        self._image.add("mask", "rect", line_color="white", line_width=3, **outline)
        self._image.add("mask", "rect", line_color=VERMILION, line_width=1.8, **outline)
        self._reset = self._button("Automatic aperture", lambda: self._choose(None))
        self._on_click(self._image, self._pixel_clicked)

    def _body(self) -> ipw.Widget:
        image = column(self._image.key, self._image.widget, row(self._reset), widest=controls.WIDEST_IMAGE)
        return controls.side_by_side(image, column(self._curve.key, self._curve.widget))

    def _choose(self, mask: np.ndarray | None) -> None:
        self._scene.apertures[self._star] = None if mask is None else self._written(mask)
        self._refresh()

    def _draw(self) -> None:
        chosen = self._scene.apertures.get(self._star)
        calls = [
            call("extract", self._star, method=self.method),
            APERTURE_FLUX,
            *self._scene.cuts(self._star),
        ]
        lc = automatic = self._run(*calls, chain=self._automatic)
        self._draw_image(automatic)
        if chosen is not None:
            calls = self._steps_to_curve()
            lc = self._run(*calls)
        self._keep(lc, *self._lines("lc", *calls))
        y, x = np.nonzero(lc.meta["APERTURE_MASK"])
        self._image.put("mask", x, y)
        share = f", with {lc.meta['APSHARE']:.0%} of the light" if "APSHARE" in lc.meta else ""
        self._image.explain(
            ("▦", VERMILION, f"{len(x)} pixel{'s' * (len(x) != 1)}{share}"),
            hint=f"Median {FLUX_UNIT}. Click pixels.",
        )
        entries = [("●", POINTS, f"{'Automatic' if chosen is None else 'Yours'}: {precision_text(lc)}")]
        if chosen is None:
            self._curve.clear("behind")
        else:
            entries.append(("●", INK, f"Automatic: {precision_text(automatic)}"))
        self._curve.draw(lc, behind=None if chosen is None else automatic)
        self._curve.explain(*entries, FLAGGED)
        self._reset.disabled = chosen is None

    def _blank(self) -> None:
        super()._blank()
        self._cube = None

    def _draw_image(self, automatic: Any) -> None:
        scene, meta = self._scene, automatic.meta
        side = min(max(SIDE, 2 * self._reach(meta["APERTURE_MASK"]).max() + 3), 99)
        step = call("decontaminated", self._star, method=self.method, size=int(side))
        cube = self._run(step, chain=self._pixels)
        if cube is self._cube:
            return
        header, frames = cube.hdu[0].header, cube.hdu[1].data["FLUX"]
        self._corner = round(meta["X_PIXEL"] - header["STAR_X"]), round(meta["Y_PIXEL"] - header["STAR_Y"])
        with caught_warnings():
            self._median = np.nanmedian(frames[:: len(frames) // MOST_FRAMES + 1], axis=0)
        brightest = percentiles(self._median, 0, 100)[1]
        scale, limits = (
            ("log", (brightest / 300, brightest))
            if brightest > 0
            else ("linear", percentiles(self._median, 0, 100))
        )
        self._image.draw(self._median, self._corner, limits, scale=scale)
        near = np.maximum(np.abs(scene.x - meta["X_PIXEL"]), np.abs(scene.y - meta["Y_PIXEL"])) < side
        rows = np.flatnonzero(near & ~(scene.tess_mag > meta.get("TESSMAG", 16) + 4))
        self._image.put("stars", **scene.columns(rows, self._star))
        self._image.orient(scene.compass())
        self._cube = cube

    def _centre(self) -> np.ndarray:
        """The row and column of the star's pixel."""
        star = self._scene.row(self._star)
        return np.floor(np.array([self._scene.y[star], self._scene.x[star]]) + 0.5).astype(int)

    def _reach(self, mask: np.ndarray) -> np.ndarray:
        return np.abs(np.argwhere(mask) - self._centre()).max(axis=0, initial=0)

    def _written(self, mask: np.ndarray) -> list[list[int]]:
        """The smallest box around the star that `extract` takes for `mask`."""
        reach = self._reach(mask)
        reach += tuple(2 * reach + 1) == mask.shape  # which would be taken for the whole cutout
        box = np.zeros(2 * reach + 1, int)
        box[tuple((np.argwhere(mask) - self._centre() + reach).T)] = 1
        return box.tolist()

    def _pixel_clicked(self, x: float, y: float) -> None:
        mask, pixel = self.mask, (round(y), round(x))
        if mask is None:
            return
        within = pixel[0] - self._corner[1], pixel[1] - self._corner[0]
        if not all(0 <= index < len(self._median) for index in within):
            return
        if np.isnan(self._median[within]):
            raise InputError("That pixel is masked or off the cutout, so it cannot join the aperture.")
        mask[pixel] = ~mask[pixel]
        if not mask.any():
            raise InputError("An aperture needs a pixel. Add another before you drop this one.")
        self._choose(mask)
