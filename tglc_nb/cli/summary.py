"""The figure that the command line writes beside a light curve."""

import os

import numpy as np
from matplotlib.figure import Figure

from ..cutout import TGLCCutout
from ..cutout.plots import FLUX_LABEL, plot_fit
from ..display import BLUE, ORANGE, VERMILION, plain_text
from ..io.atomic import atomic_path
from ..lightcurve import TGLCLightCurve


def write_summary(
    cutout: TGLCCutout, lc: TGLCLightCurve, path: str | os.PathLike[str], *, method: str
) -> None:
    """Write the image, model, residual and ePSF of a dark frame above the light curve."""
    figure = Figure(figsize=(14, 7), layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    fit, meta = cutout.fit(method), lc.meta
    images = plot_fit(fit, fit.quiet_frame, list(top.subplots(1, 4)))
    for ax in images[:2]:
        ax.plot(meta["X_PIXEL"], meta["Y_PIXEL"], "o", ms=14, mfc="none", mec=VERMILION, mew=1.5)

    ax, good = bottom.subplots(), lc.good
    time, flux, error = lc.time.value, lc.flux.value, lc.flux_err.value
    size = 2.5 if len(lc) > 100 else 5
    ax.errorbar(
        time[good], flux[good], error[good], fmt="o", ms=size, color=BLUE, ecolor="0.8", lw=0.6, label="good"
    )
    if np.isfinite(flux[~good]).any():
        limits = ax.get_ylim()
        ax.plot(time[~good], flux[~good], "x", ms=4, color=ORANGE, label="flagged")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
        if good.any():
            ax.set_ylim(limits)
    if np.isnan(flux).all():
        ax.text(0.5, 0.5, "This star cannot be measured; see tglc_flags", ha="center", transform=ax.transAxes)
    ax.set(xlabel="Time (BJD − 2457000, days)", ylabel=f"Flux ({FLUX_LABEL}), not detrended")

    facts = [
        meta["LABEL"],
        f"T = {meta['TESSMAG']:.2f}" if "TESSMAG" in meta else "",
        f"sector {meta['SECTOR']}" if "SECTOR" in meta else "",
        f"{method} method",
        "SIMULATED DATA" if meta["SIMDATA"] else "",
    ]
    figure.suptitle(plain_text(", ".join(fact for fact in facts if fact)), fontsize=14)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=110)
