"""The fit of a whole cutout as users see it."""

import os
from dataclasses import asdict, dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..display import Summary
from ..errors import InputError
from ..instrument import FLUX_AT_MAG_10
from ..io.fit_file import write_fit
from ..lightcurve.columns import FLUX_UNIT
from ..model.joint.format1.solution import Format1Solution
from ..model.joint.solution import JointSolution
from ..model.solution import Solution
from ..types import Array
from .fitting import FitOptions as FitOptions  # the pickles of releases 1 and 2 look for it here
from .fitting import FittedField
from .movers import mover_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fitted_field(fit: "FieldFit") -> FittedField:
    """What is behind a user's fit. For use within the package."""
    return fit._fitted


@dataclass(frozen=True, eq=False, repr=False)
class FieldFit(Summary):
    """The fitted stars and sky of a cutout, from `TGLCCutout.fit`.

    Frames count as in the cutout. Images are in e-/s, and NaN for a frame without data.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> fit = TGLCCutout.demo(size=20, frames=200).fit()
    >>> fit.method
    'joint'
    >>> fit.residual(fit.quiet_frame).shape
    (20, 20)
    >>> axes = fit.plot()
    """

    _fitted: FittedField

    @property
    def method(self) -> str:
        return self._fitted.options.method

    @property
    def oversampling(self) -> int:
        """Samples of `epsf` in a pixel."""
        return self._fitted.options.oversampling

    @property
    def epsf(self) -> Array:
        """The effective PSF of the dark frames: the share of a star's light in a pixel at each offset.

        The star is at the middle sample, and samples are 1 / `oversampling` pixels apart.
        """
        return self._solution.grid.sampled(self._solution.epsf).copy()

    def frame_epsf(self, frame: int) -> Array:
        """`epsf` in one frame.

        Parameters
        ----------
        frame : int
            Counted as in the cutout.

        Returns
        -------
        numpy.ndarray
        """
        return self._solution.grid.sampled(self._solution.frame_epsf(int(self._frame(frame)[0])))

    @property
    def zero_point(self) -> u.Quantity:
        """The flux measured for TESS magnitude 10. The paper assumes 15,000 e-/s."""
        return FLUX_AT_MAG_10 * self._solution.zero_point * FLUX_UNIT

    @property
    def mask(self) -> Array:
        """True at the pixels left out of the fit: saturated, bleeding, dim, missing or collateral."""
        return ~self._solution.baseline.valid.reshape(self._solution.field.shape)

    @property
    def straps(self) -> Array:
        """Each column's excess sky from the CCD's straps, as a share of the sky."""
        return self._solution.baseline.straps.copy()

    @property
    def movers(self) -> Table:
        """The asteroids that crossed the field, in order of time. Only the joint method looks for them.

        ``start`` and ``stop`` are when each entered and left, in BTJD, and ``x_start`` to ``y_stop`` where,
        in pixels from 0. ``speed`` is in pixels a day, ``tess_mag`` its median magnitude, and ``snr`` that of
        its whole track. Their light is subtracted, and the points that they touch carry `TGLCFlags.ASTEROID`.
        """
        return mover_table(self._solution)

    @property
    def quiet_frame(self) -> int:
        """A frame with no flag and little scattered light, near the middle."""
        dark = np.flatnonzero(self._solution.baseline.dark)
        return int(dark[len(dark) // 2])

    def image(self, frame: int) -> u.Quantity:
        """The pixels that were fitted, sky included.

        Parameters
        ----------
        frame : int
            Counted as in the cutout.

        Returns
        -------
        astropy.units.Quantity
            An image in e-/s.
        """
        return self._as_image(self._solution.field.frames.read(self._frame(frame)))

    def background(self, frame: int) -> u.Quantity:
        """The sky, with its straps.

        Parameters
        ----------
        frame : int
            Counted as in the cutout.

        Returns
        -------
        astropy.units.Quantity
            An image in e-/s.
        """
        return self._as_image(self._solution.sky(self._frame(frame), self._pixels))

    def model(self, frame: int) -> u.Quantity:
        """The stars and the sky.

        Parameters
        ----------
        frame : int
            Counted as in the cutout.

        Returns
        -------
        astropy.units.Quantity
            An image in e-/s.
        """
        return self._as_image(self._solution.model(self._frame(frame), self._pixels))

    def residual(self, frame: int) -> u.Quantity:
        """The image less the model; NaN where `mask` is set.

        Parameters
        ----------
        frame : int
            Counted as in the cutout.

        Returns
        -------
        astropy.units.Quantity
            An image in e-/s.
        """
        residual = self.image(frame) - self.model(frame)
        residual[self.mask] = np.nan * FLUX_UNIT
        return residual

    def plot(self, frame: int | None = None) -> "list[Axes]":
        """Show the image, the model, the residual and the ePSF of a frame, by default a dark one.

        Parameters
        ----------
        frame : int, optional
            Counted as in the cutout.

        Returns
        -------
        list of matplotlib.axes.Axes
        """
        from .plots import plot_fit

        return plot_fit(self, self.quiet_frame if frame is None else frame)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the fit, without the pixels, for `TGLCCutout.load_fit`.

        Parameters
        ----------
        path : str or Path
        overwrite : bool
            Whether to replace an existing file.

        Returns
        -------
        pathlib.Path
        """
        observation = self._fitted.observation
        observation.require_unchanged()
        description = {"options": asdict(self._fitted.options), "pixels": observation.pixel_digest}
        return write_fit(path, description, self._fitted.arrays(), overwrite)

    @property
    def _solution(self) -> Solution:
        return self._fitted.solution

    @property
    def _pixels(self) -> Array:
        return np.arange(self._solution.field.pixel_count)

    def _frame(self, frame: int) -> Array:
        count = len(self._solution.field.frames)
        if not isinstance(frame, Integral) or not -count <= frame < count:
            raise InputError(f"frame must be a whole number from 0 to {count - 1}, not {frame!r}.")
        frames = np.array([frame % count])
        self._fitted.observation.require_unchanged(frames)
        return frames

    def _as_image(self, values: Array) -> u.Quantity:
        return u.Quantity(values.reshape(self._solution.field.shape), FLUX_UNIT, dtype=float)

    def _rows(self) -> dict[str, str]:
        solution, options = self._solution, self._fitted.options
        base, (rows, columns) = solution.baseline, solution.field.shape
        described = {
            "frames": f"{base.usable.sum():,} of {len(base.usable):,} fitted"
            + (f", {base.odd.sum():,} too odd to learn from" if base.odd.any() else ""),
            "pixels": f"{columns} x {rows}, {(~base.valid).sum():,} masked",
            "stars": f"{len(solution.field.x):,}",
            "ePSF": f"{options.psf_size} x {options.psf_size} pixels, {options.oversampling}x oversampled",
            "zero point": f"{self.zero_point.value:,.0f} e-/s at T = 10",
            "straps": f"{(base.straps > 0.5 * base.straps.max()).sum()} columns"
            if base.straps.any()
            else "none",
        }
        if isinstance(solution, JointSolution | Format1Solution):
            described["stars"] += f", {len(solution.learnt.floating):,} seen to vary"
            described["cosmic rays"] = f"{solution.learnt.hits.shape[1]:,} pixels masked"
        if isinstance(solution, JointSolution):
            described["asteroids"] = f"{len(self.movers):,}"
        return described

    def _title(self) -> str:
        return f"Fit by the {self.method} method"
