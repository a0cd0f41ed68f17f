"""Draws docs/images/precision.png: both methods beside tglc 0.8.1, on 200 frames of the `crowded` scene."""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from referee import run_peer, scene, uses_referee

from tglc_nb import TGLCCutout, TGLCWarning
from tglc_nb.analysis.precision import SIGMA_PER_DIFFERENCE
from tglc_nb.display import BLUE, GREY, ORANGE

IMAGE = Path(__file__).resolve().parents[1] / "docs" / "images" / "precision.png"
STYLES = {"tglc 0.8.1": (GREY, "x"), 'method="paper"': (ORANGE, "^"), 'method="joint"': (BLUE, "o")}


def scatters(flux, signal):
    """From point to point, and in all about the true signal."""
    relative = flux / np.nanmedian(flux / signal) - signal
    return SIGMA_PER_DIFFERENCE * np.nanmedian(np.abs(np.diff(relative))), np.nanstd(relative)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python")
    warnings.simplefilter("ignore", TGLCWarning)
    folder = scene("crowded", frames=200)
    truth, peer = dict(np.load(folder / "truth.npz")), run_peer(folder, parser.parse_args().peer_python)
    cutout = TGLCCutout.read(folder / "cutout.fits", folder / "gaia.csv", quality_bitmask="none")
    curves = {"tglc 0.8.1": dict(zip(peer["source_id"], peer["flux"], strict=True))} if peer else {}
    for method in ("paper", "joint"):
        found = cutout.extract_all(method=method)
        curves[f'method="{method}"'] = {lc.meta["SOURCEID"]: lc.flux.value for lc in found if lc.good.any()}
    unflagged = {lc.meta["SOURCEID"] for lc in found if not lc.tglc_flags.all() and not lc.meta["NEAREDGE"]}
    stars = np.flatnonzero(np.isin(truth["source_id"], list(unflagged.intersection(*curves.values()))))
    signals, good = dict(zip(truth["variable"], truth["signal"], strict=True)), truth["good"]
    mag, limit = truth["mag"][stars], truth["limit"][stars]

    figure, axes = plt.subplots(2, 2, figsize=(11, 6.5), sharex=True, sharey="row", layout="constrained")
    for name, fluxes in curves.items():
        colour, marker = STYLES[name]
        measured = [
            scatters(fluxes[truth["source_id"][star]][good], signals.get(star, np.ones(200))[good])
            for star in stars
        ]
        for (top, bottom), values in zip(axes.T, np.transpose(measured), strict=True):
            style = {"color": colour, "marker": marker, "ls": "", "ms": 3.5, "alpha": 0.75}
            top.semilogy(mag, 1e6 * values, label=name, **style)
            bottom.semilogy(mag, values / limit, **style)
    for (top, bottom), title in zip(
        axes.T, ("From point to point", "In all, about the true signal"), strict=True
    ):
        top.set_title(title)
        bottom.axhline(1, color="k", lw=0.8)
        bottom.set_xlabel("TESS magnitude")
        bottom.yaxis.set_major_formatter("{x:g}")
    axes[0, 0].set_ylabel("Scatter in 30 minutes (ppm)")
    axes[1, 0].set_ylabel("Scatter / photon limit")
    axes[0, 0].legend()
    source = "the mission's PRF" if uses_referee() else "tglc_nb.simulate"
    figure.suptitle(f"Simulated crowded field ({source}), 90 x 90 pixels, 200 frames")
    IMAGE.parent.mkdir(exist_ok=True)
    figure.savefig(IMAGE, dpi=100)


if __name__ == "__main__":
    main()
