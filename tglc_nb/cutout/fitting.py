"""Making the fit of a whole cutout, or restoring a saved one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, TGLCError, warn
from ..io.fit_file import read_fit, upgraded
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
from .cotrending import ensemble_of
from .observation import Observation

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
