"""Pictures of a fit."""

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ..types import Array

if TYPE_CHECKING:
    from .fit import FieldFit

FLUX_LABEL = "e$^-$ s$^{-1}$"
MASKED_COLOUR = "0.6"


def plot_fit(fit: "FieldFit", frame: int, axes: list[Axes] | None = None) -> list[Axes]:
    """The image, model, residual and ePSF of a frame, on four axes."""
    if axes is None:
        axes = list(plt.subplots(1, 4, figsize=(14, 3.3), layout="constrained")[1])
    image, model, residual = (part(frame).value for part in (fit.image, fit.model, fit.residual))
    low, high = _percentiles(image[~fit.mask], [2, 99.9])
    stretch: Normalize = LogNorm(low, max(high, 1.5 * low)) if low > 0 else AsinhNorm(5, low, high + 1)
    (limit,) = _percentiles(np.abs(residual), [98])
    _show(axes[0], image, f"Image, frame {frame}", FLUX_LABEL, norm=stretch)
    _show(axes[1], model, "Model: stars and sky", FLUX_LABEL, norm=stretch)
    _show(axes[2], residual, "Residual (grey: masked)", FLUX_LABEL, "RdBu_r", vmin=-limit, vmax=limit)
    epsf = fit.frame_epsf(frame)
    half = len(epsf) / fit.oversampling / 2
    norm = LogNorm(1e-4, np.nan_to_num(epsf.max(), nan=1))
    _show(
        axes[3],
        np.maximum(epsf, 1e-4),
        "ePSF",
        "Share of the star's light",
        norm=norm,
        extent=(-half, half) * 2,
    )
    axes[3].set(xlabel="x offset (pixels)", ylabel="y offset (pixels)")
    return axes


def _percentiles(values: Array, percents: list[float]) -> Array:
    finite = values[np.isfinite(values)]
    return np.percentile(finite, percents) if finite.size else np.ones(len(percents))


def _show(ax: Axes, image: Array, title: str, unit: str, colours: str = "cividis", **options: Any) -> None:
    palette = plt.colormaps[colours].with_extremes(bad=MASKED_COLOUR)
    shown = ax.imshow(image, origin="lower", cmap=palette, interpolation="nearest", **options)
    bar = ax.figure.colorbar(shown, ax=ax, label=unit, shrink=0.85)
    if isinstance(shown.norm, LogNorm):
        few_decades = float(shown.norm.vmax or 1) < 100 * float(shown.norm.vmin or 1)
        bar.locator = LogLocator(subs=(1, 2, 5) if few_decades else (1,))
        bar.formatter = FuncFormatter(lambda value, _: f"{value:g}")
        bar.minorlocator = NullLocator()
    ax.set(title=title, xlabel="x (pixels)", ylabel="y (pixels)")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
