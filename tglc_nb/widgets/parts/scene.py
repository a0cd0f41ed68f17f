"""What tabs show: a cutout with its stars, or one light curve."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from astropy import units as u
from IPython import get_ipython

from ...analysis import VariableTable
from ...cutout import FieldFit, TGLCCutout
from ...errors import InputError, TGLCWarning, UnknownTargetError
from ...instrument import PIXEL_SCALE
from .choices import Choices
from .recipe import Call, Cut, Step, call, caught_warnings, name_in_notebook

Aperture: TypeAlias = list[list[int]]  # a box around the star, as `extract` takes it
APERTURE_FLUX = call("select_flux", "aperture_flux")
CLOCK_SLACK = 0.01  # days by which a star's times can differ from its cutout's
ROOMY = 60  # marks on an image; the more there are beyond this, the smaller they are


def about_star(tess_mag: float) -> str:
    return f"TESS magnitude {tess_mag:.2f}" if np.isfinite(tess_mag) else "TESS magnitude unknown"


def advice(name: str, instead: str) -> str:
    return f"{name} shows only in a running Jupyter notebook, as a cell's last line. Elsewhere use {instead}."


def warn_outside_notebook(name: str, instead: str) -> None:
    if not hasattr(get_ipython(), "kernel"):
        warnings.warn(advice(name, instead), TGLCWarning, stacklevel=4)


def extraction(star: int | None, aperture: Aperture | None, **options: Any) -> list[Call]:
    """The calls that give a star's curve from a cutout. With a drawn aperture, its flux is the curve's."""
    extract = call("extract", *[star] * (star is not None), **options, aperture=aperture)
    return [extract, *[APERTURE_FLUX] * (aperture is not None)]


class Scene:
    """The cutout, one copy of its stars, and what was chosen for each, which the explorer's tabs share.

    `made_by` is the code that makes the cutout, if the user has not.
    """

    def __init__(self, cutout: TGLCCutout, made_by: str = "") -> None:
        if not isinstance(cutout, TGLCCutout):
            raise InputError(
                f"This widget needs a TGLCCutout, not a {type(cutout).__name__}. "
                "For a Lightkurve pixel file use TGLCCutout.from_tpf(tpf)."
            )
        self.cutout, self.shape, self.made_by = cutout, cutout.shape[1:], made_by
        self.origin = ("import tglc_nb", f"cutout = {made_by}") if made_by else ()
        self.choices: dict[int | None, Choices] = defaultdict(Choices)
        self.apertures: dict[int, Aperture | None] = {}
        stars = cutout.stars
        x, y = stars["x"], stars["y"]
        stars = stars[(x >= -1) & (x < self.shape[1]) & (y >= -1) & (y < self.shape[0])]
        self.source_id, self.x, self.y, self.tess_mag, self.name = (
            np.asarray(stars[name]) for name in ("source_id", "x", "y", "tess_mag", "name")
        )
        self.tic_id = np.array(stars["tic_id"])
        time = cutout.time.value
        self._span = np.nanmin(time) - CLOCK_SLACK, np.nanmax(time) + CLOCK_SLACK
        self._caveats: dict[FieldFit, list[warnings.WarningMessage]] = {}
        self._variables: dict[FieldFit, VariableTable] = {}

    @property
    def variable(self) -> str:
        """What the lines of code call the cutout."""
        return "cutout" if self.origin else name_in_notebook(self.cutout, "cutout")

    @property
    def fields(self) -> "Mapping[int, Callable[[], Scene]]":
        return {0: lambda: self}

    def cuts(self, star: int) -> list[Cut]:
        """The star's masked stretches, but for those in other sectors."""
        first, last = self._span
        return [cut for cut in self.choices[star].cuts if cut.start < last and cut.end > first]

    def steps(self, star: int, **options: Any) -> list[Step]:
        return [*extraction(star, self.apertures.get(star), **options), *self.cuts(star)]

    def start(self, method: str) -> tuple[Any, object]:
        """What `steps` are run on, and what their results last as long as."""
        return self.cutout, self.fit(method)

    def compass(self) -> np.ndarray:
        """The x and y in pixels of a step of one arcminute to the north, and of one to the east."""
        wcs, middle = self.cutout.wcs, np.array(self.shape[::-1]) / 2
        moved = wcs.pixel_to_world(*middle).directional_offset_by([0, 90] * u.deg, 1 * u.arcmin)
        return np.transpose(wcs.world_to_pixel(moved)) - middle

    def fit(self, method: str) -> FieldFit:
        """The cutout's fit. What it warned of when it was made is said again."""
        with caught_warnings() as caught:
            fit = self.cutout.fit(method)
        if caught:
            self._caveats[fit] = caught
        for warning in self._caveats.get(fit, []):
            warnings.warn(warning.message, stacklevel=2)
        return fit

    def variables(self, method: str) -> VariableTable:
        """The field's variable stars, which are sought once for each fit."""
        with caught_warnings():
            fit = self.fit(method)
            if fit not in self._variables:
                self._variables[fit] = self.cutout.find_variables(method=method)
        return self._variables[fit]

    def find(self, target: Any, method: str) -> int:
        """The ``source_id`` of `target`. For None, the cutout's own target or else its brightest star."""
        if target is None:
            try:
                return self.cutout.target_id
            except UnknownTargetError:
                if not len(self.source_id):
                    raise
                return int(self.source_id[0])
        if isinstance(target, int | np.integer) and target in self.source_id:
            return int(target)
        with caught_warnings():
            self.fit(method)
            return int(self.cutout.extract(target, method=method).meta["SOURCEID"])

    def row(self, source_id: int) -> int:
        return int(np.argmax(self.source_id == source_id))

    def about(self, row: int, target: int) -> str:
        """What a hover says of a star, below its name."""
        centre = self.row(target)
        away = PIXEL_SCALE * np.hypot(self.x[row] - self.x[centre], self.y[row] - self.y[centre])
        facts = [f"TIC {self.tic_id[row]}"] if self.tic_id[row] > 0 else []
        place = "the target" if row == centre else f"{away:.0f}″ from the target"
        return " · ".join([*facts, about_star(self.tess_mag[row]), place])

    def columns(self, rows: np.ndarray, target: int) -> dict[str, Any]:
        """Stars for the browser, where an id must be text: its numbers have too few digits."""
        magnitude = self.tess_mag[rows]
        crowding = min(ROOMY / max(len(magnitude), 1), 1) ** 0.35
        return {
            "x": self.x[rows],
            "y": self.y[rows],
            "name": self.name[rows].tolist(),
            "about": [self.about(row, target) for row in rows],
            "size": crowding * np.clip(5 + 1.4 * (16 - np.nan_to_num(magnitude, nan=14)), 4, 16),
        }


@dataclass(eq=False)
class OneCurve:
    """A light curve in the place of a `Scene`: a user's own, or the stitched one of a star's sectors."""

    lc: Any
    given: Any = None  # the user's, of which `lc` is a copy
    origin: Sequence[str] = ()  # the lines of code that make it, as ``lc``
    fields: Mapping[int, Callable[[], Scene]] = field(default_factory=dict)  # each sector's pixels
    choices: dict[int | None, Choices] = field(default_factory=lambda: defaultdict(Choices))

    @property
    def variable(self) -> str:
        return "lc" if self.given is None else name_in_notebook(self.given, "lc")

    def steps(self, star: int, **_: Any) -> list[Step]:
        return list(self.choices[star].cuts)

    def start(self, _: str) -> tuple[Any, object]:
        return self.lc, self.lc
