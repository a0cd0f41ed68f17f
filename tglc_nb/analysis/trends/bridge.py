"""What a star most likely did under a mask or in a short gap, so that a trend can be taken through it.

Left open, a hole makes a sliding filter lean to one side, and lets a spline or polynomial swing. It is
filled with the mean of a Gaussian process (celerite2) whose time scale and size are fitted to the star.
"""

from itertools import product

import numpy as np
from scipy.stats import binned_statistic

from ...statistics import robust_sigma
from ...types import Array

BINS_PER_WINDOW = 24  # whose medians are fitted, so that a flare or a spike does not lead the bridge
PROCESS_PERIODS = np.geomspace(0.25, 64, 9)  # windows, of the process's period
PROCESS_SIZES = np.geomspace(0.1, 10, 5)  # of the process, over the star's robust standard deviation
QUALITY_FACTORS = (0.55, 4.0)  # of a star that wanders, and of one that rotates
NOISE_FACTORS = (1, 3)  # on the point-to-point noise: the star may flicker faster than any trend
WILD_STEP = 10.0  # upper quartiles of the steps between bins: a flare or scattered light, and no guide
APART = 1e4  # windows by which stretches are moved apart, since the level can jump in a long gap


def bridge(time: Array, flux: Array, use: Array, stretch: Array, window: float) -> tuple[Array, Array]:
    """The likeliest flux at the sorted `time` where `use` is false, and its standard error.

    `stretch` numbers the parts between long gaps. One without a usable point continues the nearest.
    """
    from celerite2 import GaussianProcess, terms

    nearest = np.searchsorted((time[use][1:] + time[use][:-1]) / 2, time)
    stretch = np.where(np.isin(stretch, stretch[use]), stretch, stretch[use][nearest])
    level = np.zeros(len(time))
    for number in np.unique(stretch):
        level[stretch == number] = np.median(flux[use & (stretch == number)])
    place, offset = (time - time[0]) / window + APART * stretch, (flux - level)[use]
    _, group, count = np.unique(
        np.floor(place[use] * BINS_PER_WINDOW), return_inverse=True, return_counts=True
    )
    x, y = binned_statistic(group, [place[use], offset], "median", np.arange(len(count) + 1)).statistic
    # Second differences, in which a slope leaves nothing. A curve without noise gets a little.
    noise = max(robust_sigma(np.diff(offset, 2)) / np.sqrt(6), 1e-4 * offset.std()) if len(x) > 3 else 0
    if not noise > 0:
        return np.interp(time[~use], time[use], flux[use]), np.zeros(np.sum(~use))
    steps = np.diff(y) / np.diff(x).clip(1 / BINS_PER_WINDOW)
    wild = np.abs(steps) > WILD_STEP * np.quantile(np.abs(steps), 0.75)
    calm = ~(np.r_[wild, False] | np.r_[False, wild])
    x, y, count = x[calm], y[calm], count[calm]
    spread = max(robust_sigma(y) / noise, 1)

    def process(scale: float, size: float, quality: float, factor: float) -> GaussianProcess:
        kernel = terms.SHOTerm(sigma=size * spread, rho=scale, Q=quality)
        return GaussianProcess(kernel, t=x, diag=factor**2 / count, quiet=True)

    choices = product(PROCESS_PERIODS, PROCESS_SIZES, QUALITY_FACTORS, NOISE_FACTORS)
    best = process(*max(choices, key=lambda choice: process(*choice).log_likelihood(y / noise)))
    wanted, order = np.unique(place[~use], return_inverse=True)
    nodes = wanted[np.unique(np.floor(wanted * BINS_PER_WINDOW), return_index=True)[1]]  # as errors are slow
    error = np.interp(wanted, nodes, np.sqrt(best.predict(y / noise, nodes, return_var=True)[1].clip(0)))
    return level[~use] + noise * best.predict(y / noise, wanted)[order], noise * error[order]
