"""The fit of a whole cutout: making it, looking at it, saving it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from ..display import Summary
from ..errors import InputError, TGLCError, warn
from ..instrument import FLUX_AT_MAG_10
from ..io.fit_file import read_fit, upgraded, write_fit
from ..lightcurve.columns import FLUX_UNIT
from ..model.baseline import Baseline
from ..model.cotrend import Ensemble
from ..model.epsf import EPSFGrid
from ..model.joint.fit import fit_joint
from ..model.joint.format1.solution import Format1Solution
from ..model.joint.solution import JointSolution
from ..model.paper import PAPER_WEIGHT_POWER
from ..model.paper.solution import PaperSolution
from ..model.solution import Solution
from ..progress import progress_bar
from ..threads import polite_blas
from ..types import Array
from .cotrending import ensemble_of
from .movers import mover_table
from .observation import Observation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

METHODS = ("joint", "paper")
PSF_SIZE = {"paper": 11, "joint": 13}  # pixels
MOST_NODES = 5000  # the design matrix of a 150 x 150 cutout then takes 450 MB
POOR_FIELD = 0.5  # share of the ePSF's core that the data must decide


def checked_method(method: object) -> str:
    if method not in METHODS:
        raise InputError(f"method must be 'joint' or 'paper', not {method!r}.")
    return str(method)


@dataclass(frozen=True)
class FitOptions:
    method: str
    psf_size: int
    oversampling: int
    weight_power: float | None
    """For the paper's method only."""

    @classmethod
    def checked(
        cls, method: str, psf_size: Any = None, oversampling: Any = None, weight_power: Any = None
    ) -> "FitOptions":
        psf_size = PSF_SIZE[checked_method(method)] if psf_size is None else psf_size
        oversampling = 2 if oversampling is None else oversampling
        if not isinstance(psf_size, Integral) or int(psf_size) < 5 or int(psf_size) % 2 == 0:
            raise InputError(f"psf_size must be an odd number of pixels, 5 or more, not {psf_size!r}.")
        if not isinstance(oversampling, Integral) or int(oversampling) < 1:
            raise InputError(f"oversampling must be a whole number, 1 or more, not {oversampling!r}.")
        if method == "paper":
            weight_power = PAPER_WEIGHT_POWER if weight_power is None else weight_power
            if not isinstance(weight_power, Real) or not 0 <= float(weight_power) <= 3:
                raise InputError(
                    f"weight_power must be from 0 to 3 (the paper's is {PAPER_WEIGHT_POWER}), "
                    f"not {weight_power!r}."
                )
        elif weight_power is not None:
            raise InputError("weight_power belongs to method='paper'; the joint method weights by the noise.")
        options = cls(
            method, int(psf_size), int(oversampling), None if weight_power is None else float(weight_power)
        )
        if options.grid.nodes > MOST_NODES:
            raise InputError(
                f"That ePSF has {options.grid.nodes:,} unknowns, and the limit is {MOST_NODES:,}. "
                "Lower psf_size or oversampling."
            )
        return options

    @property
    def paper_power(self) -> float:
        return PAPER_WEIGHT_POWER if self.weight_power is None else self.weight_power

    @property
    def blas_threads(self) -> int | None:
        """The joint method shares out its own work."""
        return 1 if self.method == "joint" else None

    @property
    def grid(self) -> EPSFGrid:
        return EPSFGrid(self.psf_size, self.oversampling, cubic=self.method == "joint")


@dataclass(frozen=True, eq=False)
class FittedField:
    """A fit as the package's own steps use it. Users get a `FieldFit`, which promises less."""

    options: FitOptions
    observation: Observation
    solution: Solution
    warned: set[str] = field(default_factory=set)
    """What has been said once, and need not be said for every star."""

    @property
    def stray_light_ok(self) -> bool:
        """Whether the fit follows scattered light, and flags the points where it cannot."""
        return isinstance(self.solution, JointSolution)

    @cached_property
    def ensemble(self) -> Ensemble:
        return ensemble_of(self.solution, self.stray_light_ok)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "odd" not in vars(self.solution.baseline):  # pickled by release 2
            vars(self)["solution"] = self.restore(self.options, self.observation, self.arrays()).solution

    def arrays(self) -> dict[str, Any]:
        """All that was fitted."""
        arrays = {f"baseline_{name}": value for name, value in vars(self.solution.baseline).items()}
        arrays |= {f"star_{name}": getattr(self.observation.field, name) for name in ("x", "y", "flux")}
        return arrays | self.solution.arrays()

    @classmethod
    def restore(cls, options: FitOptions, observation: Observation, arrays: dict[str, Any]) -> "FittedField":
        """The inverse of `arrays`."""
        arrays = upgraded(arrays)
        baseline = Baseline(**{part.name: arrays[f"baseline_{part.name}"] for part in fields(Baseline)})
        start = observation.field, baseline, options.grid
        if options.method == "joint":
            kind = Format1Solution if "amplitudes" in arrays else JointSolution
            return cls(options, observation, kind.restore(*start, arrays))
        return cls(options, observation, PaperSolution.restore(*start, options.paper_power, arrays))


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


@contextmanager
def failure_explained(method: str) -> Iterator[None]:
    """Turn a failure of the linear algebra into an error with a way out."""
    try:
        yield
    except TGLCError:
        raise
    except (ArithmeticError, ValueError, IndexError) as error:  # LinAlgError is a ValueError
        other = next(name for name in METHODS if name != method)
        raise InputError(
            f"The {method} method cannot fit these pixels ({type(error).__name__}: {error}). Look for spoilt "
            f"frames and slice them off, or try a larger cutout or method={other!r}. cutout.to_lightcurve() "
            "gives a plain aperture sum without any fit."
        ) from error


def fit_field(observation: Observation, options: FitOptions, *, progress: bool = True) -> FittedField:
    solution: Solution
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    bar = progress_bar(f"Fitting ({options.method})", 1.0001, show=progress, bar_format=layout)
    with bar, polite_blas(options.blas_threads), failure_explained(options.method):
        baseline = observation.baseline
        if options.method == "joint":
            solution = fit_joint(observation.field, baseline, options.grid, bar.update)
        else:
            solution = PaperSolution.fit(
                observation.field, baseline, options.grid, options.paper_power, bar.update
            )
    if isinstance(solution, PaperSolution) and solution.data_share < POOR_FIELD:
        warn(
            "This field has too few stars to fix the paper's ePSF, which here is mostly an assumed smooth "
            "profile. Use method='joint', or a larger cutout."
        )
    if isinstance(solution, JointSolution) and solution.learnt.refused:
        warn(
            "More stars vary here than the pixels can tell apart. The "
            f"{len(solution.learnt.floating):,} that vary most are fitted in every frame; "
            f"{solution.learnt.refused:,} more are held constant, and may leak into their neighbours. "
            "Check a signal with cutout.which_star_varies() before trusting it."
        )
    return FittedField(options, observation, solution)


def load_fit(observation: Observation, path: str | os.PathLike[str]) -> FittedField:
    description, arrays = read_fit(path)
    scene, name = observation.field, Path(path).name
    if description["pixels"] != observation.pixel_digest:
        raise InputError(
            f"{name} was made from other pixels than this cutout's. Load it on the same file, with the same "
            "quality_bitmask and slice, or fit this cutout with cutout.fit()."
        )
    saved = np.array([arrays[f"star_{part}"] for part in ("x", "y", "flux")])
    here = np.array([scene.x, scene.y, scene.flux])
    if saved.shape != here.shape or not np.allclose(saved, here, rtol=1e-4, atol=1e-3):
        raise InputError(
            f"{name} was made with other stars than this cutout's. Use the same catalogue and the same "
            "with_source calls, or fit this cutout with cutout.fit()."
        )
    return FittedField.restore(FitOptions(**description["options"]), observation, arrays)
