"""How light curves from real pixels are judged."""

import numpy as np
import wotan

PERIOD, EPOCH = 3.28879, 1327.520  # WASP-126 b


def transit_figures(lc):
    """Point-to-point scatter, scatter of hourly means out of transit, and depth, over unflagged frames."""
    lc = lc[(lc.quality == 0) & np.isfinite(lc.flux)]
    time, flux = lc.time.value, np.asarray(lc.flux.value, float)
    phase = np.abs((time - EPOCH + PERIOD / 2) % PERIOD - PERIOD / 2)
    flat, out = wotan.flatten(time, flux, window_length=1, mask=phase < 0.09), phase > 0.09
    hours = ((time - time[0]) * 24).astype(int)[out]
    counts = np.bincount(hours)
    means = np.bincount(hours, flat[out])[counts >= 20] / counts[counts >= 20]
    precision = 1.48 / np.sqrt(2) * np.median(np.abs(np.diff(flux))) / np.median(flux)
    return np.array([precision, np.std(means), 1 - flat[phase < 0.04].mean()])


def pleiades_ratios(cutout):
    """Each inner star's scatter over that of a 3 x 3 sum, in unflagged frames without scattered light."""
    images, ratios = cutout.flux.value, []
    good = (cutout.quality == 0) & (np.median(images, axis=(1, 2)) < 600)
    for lc in cutout.extract_all(max_mag=15.5):
        x, y = lc.meta["X_PIXEL"], lc.meta["Y_PIXEL"]
        if min(x, y) >= 2 and max(x, y) <= 17:
            box = images[:, round(y) - 1 : round(y) + 2, round(x) - 1 : round(x) + 2].sum(axis=(1, 2))
            plain = (box - 9 * np.percentile(images, 25, axis=(1, 2))) / 0.7
            ratios.append(np.std(lc.flux.value[good]) / np.std(plain[good]))
    return ratios


def cluster_figures(curves):
    """Medians over the stars away from the edge, in good frames that the mission has not flagged.

    Point-to-point scatter and that of six-hour means in e-/s; the latter over what white noise would give;
    and the former over the error bar.
    """
    figures = []
    for lc in curves:
        lc = lc[lc.good & (lc.quality == 0)]
        if all(1.5 < lc.meta[axis] < 10.5 for axis in ("X_PIXEL", "Y_PIXEL")):
            white = lc.precision() * np.median(lc.flux.value)
            quarter_days = lc.to_pandas().groupby((lc.time.value - lc.time.value[0]) // 0.25)["flux"]
            slow = np.std(quarter_days.mean()[quarter_days.size() >= 10])
            figures.append((white, slow, slow / white * np.sqrt(12), white / np.median(lc.flux_err.value)))
    return np.median(figures, axis=0)


def against_wide_aperture(cutout, lc):
    """The rms of a lone bright star's flux over a 5 x 5 sum around it, in the frames with a dark sky."""
    images, (x, y) = cutout.flux.value, (round(lc.meta[f"{axis}_PIXEL"]) for axis in "XY")
    sky = np.quantile(images, 0.2, axis=(1, 2))
    total = (images[:, y - 2 : y + 3, x - 2 : x + 3] - sky[:, None, None]).sum(axis=(1, 2))
    ratio = (lc.flux.value / total)[(cutout.quality == 0) & (sky < 1.3 * np.median(sky))]
    return np.std(ratio / np.median(ratio))
