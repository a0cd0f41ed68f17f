"""The table of a field's variable stars, and its gallery."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from astropy.table import Table

from ..display import BLUE, GREY, percent, plain_text
from ..errors import InputError
from ..statistics import median
from ..types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .variables.search import Variable

__all__ = ["VariableTable"]

FORMATS = {"tess_mag": ".2f", "x": ".1f", "y": ".1f", "period": ".5f", "epoch": ".4f"}
FORMATS |= {"amplitude": ".4f", "significance": ".1f"}
TYPES = {"source_id": np.int64, "name": str}
GALLERY_COLUMNS = 4
PANEL = 2.9, 2.0  # inches
GALLERY_BINS = 60


class VariableTable(Table):
    """The stars that vary, most significant first, from `TGLCCutout.find_variables`.

    It is an astropy Table, with a `plot`. Beside ``source_id``, ``name``, ``tess_mag``, ``x`` and ``y``:

    ``kind``
        "eclipses" (contact binaries too), "smooth" (pulsation, rotation), "flares", "event" (one outburst
        or eclipse), or "trend" (slow change with no period).
    ``period``
        Days; NaN for the last three. Two equal eclipses or humps in one orbit give half of it.
    ``epoch``
        The BTJD of least light, of the highest flare or of the event's peak; NaN for a trend.
    ``amplitude``
        From least to most light, over the median flux: an eclipse's depth, twice a sinusoid's
        semi-amplitude. NaN if the median flux is not positive.
    ``significance``
        The signal over the noise on its own time scales, slow noise included.
    ``blended``
        True if a neighbour shows the signal too, nearly as well or from within a pixel.
        `TGLCCutout.which_star_varies` can tell more.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> variables = TGLCCutout.demo(size=20, frames=400).find_variables()
    >>> sorted(variables["kind"].tolist())
    ['eclipses', 'eclipses', 'smooth']
    >>> axes = variables[variables["kind"] == "eclipses"].plot()
    """

    _curves: "Mapping[int, Variable]" = MappingProxyType(
        {}
    )  # by source_id; not in meta, which goes into files

    def plot(self, *, most: int = 24) -> "list[Axes]":
        """A gallery of the first rows' curves, folded where they have a period.

        The spacecraft's patterns are taken out, except from a trend. Slice the table to see other stars.

        Parameters
        ----------
        most : int
            How many stars to show.

        Returns
        -------
        list of matplotlib.axes.Axes
            One for each star.
        """
        import matplotlib.pyplot as plt
        from lightkurve import MPLSTYLE

        if not isinstance(most, Integral) or most < 1:
            raise InputError(f"most is how many stars to show, 1 or more, not {most!r}.")
        if not len(self):
            raise InputError("There is nothing to plot: this table holds no variable star.")
        shown = self[:most]
        if "source_id" not in self.colnames or not set(shown["source_id"]) <= set(self._curves):
            raise InputError(
                "The curves stay only with the table that find_variables returned, and with rows taken from "
                "it. Call find_variables again, or plot cutout.extract(source_id)."
            )
        across = min(len(shown), GALLERY_COLUMNS)
        down = -(-len(shown) // across)
        with plt.style.context([MPLSTYLE, {"font.size": 9, "xtick.labelsize": 9, "ytick.labelsize": 9}]):
            figure = plt.figure(figsize=(PANEL[0] * across, PANEL[1] * down + 0.3), layout="constrained")
            axes = [figure.add_subplot(down, across, place + 1) for place in range(len(shown))]
            for ax, star in zip(axes, shown, strict=True):
                _draw(ax, star, self._curves[star["source_id"]])
            more = f"; the first {len(shown)} are shown" if len(shown) < len(self) else ""
            simulated = " (simulated)" if self.meta.get("SIMDATA") else ""
            figure.suptitle(
                f"{len(self)} variable star{'s' * (len(self) != 1)}{simulated}{more}", fontsize=11
            )
            figure.supylabel("Relative flux", fontsize=10)
        return axes

    def __getitem__(self, item: Any) -> Any:
        return self._handed_on(super().__getitem__(item))

    def copy(self, copy_data: bool = True) -> Self:
        """As in astropy. The copy can be plotted too."""
        return self._handed_on(super().copy(copy_data))

    def _handed_on(self, part: Any) -> Any:
        if isinstance(part, VariableTable):
            part._curves = self._curves
        return part


def tabulate(found: "Sequence[Variable]", stars: Mapping[str, Array], *, simulated: bool) -> VariableTable:
    """`stars` has the first five columns, for all the stars that were searched."""
    rows = np.array([variable.star for variable in found], int)
    columns = {name: values[rows].astype(TYPES.get(name, float)) for name, values in stars.items()}
    columns["kind"] = np.array([variable.variation.kind for variable in found], "U8")
    for name in ("period", "epoch"):
        columns[name] = np.array([getattr(variable.variation, name) for variable in found], float)
    for name, kind in (("amplitude", float), ("significance", float), ("blended", bool)):
        columns[name] = np.array([getattr(variable, name) for variable in found], kind)
    table = VariableTable(columns, units={"period": "d"}, meta={"SIMDATA": simulated})
    for name, style in FORMATS.items():
        table[name].format = style
    table._curves = dict(zip(table["source_id"].tolist(), found, strict=True))
    return table


def _draw(ax: "Axes", star: Any, variable: "Variable") -> None:
    variation, time = variable.variation, variable.time
    level = float(median(variable.flux))
    flux = variable.flux / level if level > 0 else 1 + (variable.flux - level) / np.ptp(variable.flux)
    facts = [variation.kind]
    if np.isfinite(variation.period):
        phase = ((time - variation.epoch) / variation.period + 0.25) % 1 - 0.25
        ax.plot(phase, flux, ".", color=GREY, ms=1.5, alpha=0.6, rasterized=True)
        slot = np.rint(phase * GALLERY_BINS)
        means = [(each / GALLERY_BINS, flux[slot == each].mean()) for each in np.unique(slot)]
        ax.plot(*np.transpose(means), ".", color=BLUE, ms=4)
        ax.set_xlabel("Phase", fontsize=9, labelpad=1)
        facts.append(f"{variation.period:.4g} d")
    else:
        ax.plot(time, flux, ".", color=BLUE, ms=2, rasterized=True)
        ax.set_xlabel("Time [BTJD]", fontsize=9, labelpad=1)
    if level > 0:
        facts.append(percent(variable.amplitude))
    if "tess_mag" in star.colnames and np.isfinite(star["tess_mag"]):
        facts.insert(0, f"T = {star['tess_mag']:.1f}")
    name = star["name" if "name" in star.colnames else "source_id"]
    ax.set_title(plain_text(f"{name}\n{', '.join(facts)}"), fontsize=9)
    ax.ticklabel_format(useOffset=False)
