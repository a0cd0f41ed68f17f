"""From a fit to the trends that its stars share, and light curves without them."""

import numpy as np

from ..flags import good_points
from ..model.cotrend import Ensemble
from ..model.field import nearest_pixel
from ..model.joint.solution import JointSolution
from ..model.photometry import finish
from ..model.solution import Photometry, Solution
from ..types import Array

ENSEMBLE_STARS = 150
LEAST_FLUX = 15.0  # e-/s, magnitude 17.5


def ensemble_of(solution: Solution, stray_light_ok: bool) -> Ensemble:
    """The brightest stars that lie inside the cutout."""
    field = solution.field
    column, row = nearest_pixel(field.x), nearest_pixel(field.y)
    inside = (np.minimum(column, row) > 0) & (column < field.shape[1] - 1) & (row < field.shape[0] - 1)
    stars = np.flatnonzero(inside & (field.flux > LEAST_FLUX))
    stars = stars[np.argsort(-field.flux[stars])[:ENSEMBLE_STARS]]
    flux = error = np.zeros((0, len(field.time)))
    good = np.zeros(flux.shape, bool)
    if len(stars):
        result = solution.measure(stars, None)
        finish(solution, stars, result, psf_at_edges=True, custom=False)
        flux, error = result.psf - _own_drift(solution, stars, result), result.psf_error
        good = good_points(field.quality, result.flags, stray_light_ok=stray_light_ok)
    return Ensemble.of(field.time, flux, error, good, field.x[stars], field.y[stars])


def cotrend(
    solution: Solution, ensemble: Ensemble, stars: Array, result: Photometry, stray_light_ok: bool
) -> None:
    """Change `result` in place. The card NTRENDS is how many trends went, and NaN if none could be sought."""
    field, counts = solution.field, np.full(len(stars), np.nan)
    good = good_points(field.quality, result.flags, stray_light_ok=stray_light_ok)
    drift = _own_drift(solution, stars, result)
    for row, star in enumerate(stars):
        trends = ensemble.trends(field.x[star], field.y[star])
        if trends is not None:
            counts[row] = len(trends)
            for flux, error in ((result.psf, result.psf_error), (result.aperture, result.aperture_error)):
                flux[row] -= drift[row]
                flux[row] -= ensemble.fitted(trends, flux[row], error[row], good[row])
    result.cards["NTRENDS"] = counts


def _own_drift(solution: Solution, stars: Array, result: Photometry) -> Array:
    if isinstance(solution, JointSolution):
        return solution.photometer.own_drift(stars, result)
    return np.zeros((len(stars), 1))
