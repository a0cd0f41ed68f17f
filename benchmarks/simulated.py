"""The benchmarks' scenes and score from the package's own simulator, for a clone without ../shared.

Its PSF is a sum of Gaussians and nothing saturates, so its figures are kinder than the referee's.
"""

import time
import warnings

import numpy as np

from tglc_nb import TGLCCutout, TGLCWarning
from tglc_nb.analysis.precision import SIGMA_PER_DIFFERENCE
from tglc_nb.simulate import simulate_field
from tglc_nb.simulate.optics import render

PRESETS = {
    "small": {"size": 30, "density": 0.4},
    "sparse": {"size": 90, "density": 0.2},
    "crowded": {"size": 90, "density": 1.2},
    "tile": {"size": 150, "density": 1.2},
    "stormy": {"size": 90, "density": 0.8, "effects": "all"},
}
FAINTEST, MARGIN = 16, 3  # the stars that are scored: TESS magnitude, and pixels from the edge
MAGNITUDES = ((9, 12), (12, 14), (14, 16))
DARK = 10  # e-/s per pixel of scattered light
SLOW = 0.25  # d


def write_scene(folder, preset, prf=None, **options):
    """The simulator has one PSF, so `prf` is ignored."""
    field = simulate_field(**PRESETS[preset] | options)
    truth, rows = field.truth, field.hdus[1].data
    stars = {name: np.asarray(truth.stars[name]) for name in ("source_id", "x", "y", "flux", "tess_mag")}
    dark = (rows["QUALITY"] == 0) & np.asarray(truth.pointing["scattered_light"] < DARK)
    weights = np.median(rows["FLUX_ERR"][np.flatnonzero(dark)[:200]], axis=0) ** -2.0
    limit = np.full(len(stars["x"]), np.nan)  # the photon limit in a dark frame, over the star's flux
    for star in np.flatnonzero((stars["tess_mag"] <= FAINTEST) & _inside(stars, len(weights), -0.5)):
        image = render(stars["x"][[star]], stars["y"][[star]], stars["flux"][[star]], weights.shape)
        limit[star] = np.sum(weights * image**2) ** -0.5
    varying = [truth.target, truth.binary, truth.pulsator, *truth.variables["source_id"]]
    variable = np.flatnonzero(np.isin(stars["source_id"], varying))
    signal = [truth.flux(stars["source_id"][star]) / stars["flux"][star] for star in variable]
    stars["mag"] = stars.pop("tess_mag")
    folder.mkdir(parents=True, exist_ok=True)
    field.hdus.writeto(folder / "cutout.fits", overwrite=True)
    field.catalog.write(folder / "gaia.csv", overwrite=True)
    frames = {"time": rows["TIME"], "good": dark, "signal": signal}
    np.savez(folder / "truth.npz", **stars, **frames, limit=limit, variable=variable, size=len(weights))


def _inside(stars, size, margin):
    return (np.minimum(stars["x"], stars["y"]) > margin) & (
        np.maximum(stars["x"], stars["y"]) < size - 1 - margin
    )


def score(folder, method):
    """Medians over stars. `noise`, `scatter` and `slow` are over the photon limit, in dark, good frames.

    They are from point to point, in all about the true signal, and of six-hour means. `kept` is the share of
    all frames that are good, `error_bar` the noise over flux_err, and `amplitude` a variable's error.
    """
    truth, began = dict(np.load(folder / "truth.npz")), time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=TGLCWarning):
        cutout = TGLCCutout.read(folder / "cutout.fits", folder / "gaia.csv", quality_bitmask="none")
        curves = {
            lc.meta["SOURCEID"]: lc for lc in cutout.extract_all(FAINTEST, method=method, progress=False)
        }
    found = {"seconds": [time.perf_counter() - began]}
    signals = dict(zip(truth["variable"], truth["signal"], strict=True))
    for star in np.flatnonzero(np.isfinite(truth["limit"]) & _inside(truth, truth["size"], MARGIN)):
        lc = curves.get(truth["source_id"][star])
        lost = lc is None or (lc.good & truth["good"]).sum() < 10
        figures = {"missing": lost} if lost else _figures(lc, truth, star, signals.get(star))
        for name, value in figures.items():
            found.setdefault(name, []).append(value)
    missing = len(found.pop("missing", []))
    return {name: round(float(np.median(found[name])), 3) for name in sorted(found)} | {"missing": missing}


def _figures(lc, truth, star, signal):
    used, limit = lc.good & truth["good"], truth["limit"][star]
    flux, true = lc.flux.value[used], np.ones(used.sum()) if signal is None else signal[used]
    level = np.median(flux / true)
    off = (flux / level - true) / limit
    _, part, count = np.unique(truth["time"][used] // SLOW, return_inverse=True, return_counts=True)
    noise = SIGMA_PER_DIFFERENCE * np.median(np.abs(np.diff(off)))
    over_limit = {
        "noise": noise,
        "scatter": off.std(),
        "slow": np.std(np.bincount(part, off) / np.sqrt(count)),
    }
    figures = {
        "kept": lc.good.mean(),
        "error_bar": noise * limit * level / np.median(lc.flux_err.value[used]),
    }
    for low, high in MAGNITUDES:
        if low < truth["mag"][star] <= high:
            figures |= {f"{name}_{low}_{high}": value for name, value in over_limit.items()}
    if true.std() * np.sqrt(len(true)) > 100 * limit:  # then noise alone errs by under 1%
        figures["amplitude"] = abs(np.polyfit(true, flux / level, 1)[0] - 1)
    return figures
