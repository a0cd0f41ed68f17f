"""From a fit to the pixels and star images that tell which star varies."""

from numbers import Integral
from typing import Any

import numpy as np
from astropy.table import Table

from ..analysis.difference_image import difference_image, rests_on_one_event, strongest_events
from ..analysis.signal_source import SignalSource, rank_stars
from ..dates import checked_date, checked_days
from ..ephemeris import Ephemeris
from ..errors import InputError
from ..lightcurve import TGLCLightCurve
from ..lightcurve.description import title
from ..model.epsf import stamp_matrix
from ..model.field import box_pixels
from ..types import Array
from . import extraction
from .fitting import FittedField
from .stars import on_pixels

FEWEST_FRAMES = 20
LEAST_ON_IMAGE = 0.05  # share of a star that must fall on the image's usable pixels
MOST_SEARCHED = 25  # the brightest stars, in whose curves an unknown phase is sought


def checked_timing(period: Any, epoch: Any, duration: Any, time_range: Any) -> tuple[Any, Any, Any]:
    """The period, epoch and duration in days, each None if it is not given."""
    if (period is None) == (time_range is None) or (period is None and not (epoch is duration is None)):
        raise InputError(
            "Give either a period (with epoch and duration, if known) or time_range=(start, end)."
        )
    if period is None:
        if not hasattr(time_range, "__len__") or len(time_range) != 2:
            raise InputError(f"time_range must be (start, end), not {time_range!r}.")
        start, end = (checked_date("time_range", date) for date in time_range)
        if not start < end:
            raise InputError(f"time_range must end after it starts, not run from {start} to {end}.")
        return None, (start + end) / 2, end - start
    period, duration = checked_days("period", period), checked_days("duration", duration)
    if duration is not None and duration > 0.75 * period:
        raise InputError(
            f"A duration of {duration:g} d leaves too little of a {period:g} d period. Both are in days."
        )
    return period, None if epoch is None else checked_date("epoch", epoch), duration


def signal_source(
    fit: FittedField, row: int, lc: TGLCLightCurve, timing: tuple[Any, Any, Any], size: int
) -> SignalSource:
    """`lc` is the target's light curve, whose times and flags are used."""
    if not isinstance(size, Integral) or not 5 <= size <= 31 or size % 2 == 0:
        raise InputError(f"size must be an odd number of pixels from 5 to 31, not {size!r}.")
    solution = fit.solution
    field, base = solution.field, solution.baseline
    box = box_pixels(field.shape, field.x[row], field.y[row], (size, size)).reshape(size, size)
    box = box[np.ix_((box >= 0).any(axis=1), (box >= 0).any(axis=0))]
    bottom, left = (int(index) for index in divmod(box[0, 0], field.shape[1]))
    seen = base.valid[box]
    frames = np.flatnonzero(lc.good)
    frames = frames[np.argsort(lc.time.value[frames], kind="stable")]
    if len(frames) < FEWEST_FRAMES or seen.sum() < 9:
        raise InputError(
            f"{title(lc)} has too few usable frames or pixels for a difference image. "
            "Choose another star, or a larger cutout."
        )
    # The fitted pointing stays in: taking it out could move a signal onto the nearest bright star.
    values = (field.frames.read(frames, box[seen]) - solution.sky(frames, box[seen])).astype(float)
    values = np.ma.masked_invalid(values)
    values = (values - np.ma.median(values, axis=0)).filled(0)

    rows = np.flatnonzero(on_pixels(field.x - left, field.y - bottom, box.shape, margin=1))
    stamps, pixels, flux = solution.star_images(rows)
    images = stamp_matrix(stamps, pixels, field.pixel_count)[:, box.ravel()].toarray().reshape(-1, *box.shape)
    lit = (images[:, seen].sum(axis=1) > LEAST_ON_IMAGE) | (rows == row)
    rows, images, flux = rows[lit], images[lit], flux[lit]

    time, variance, (period, epoch, duration) = lc.time.value[frames], base.variance[box[seen]], timing
    if epoch is None or duration is None:
        events = strongest_events(time, _curves_to_search(fit, rows, row, frames), period, epoch, duration)
    else:
        events = Ephemeris.of(period, epoch, duration)
    image = np.full(box.shape, np.nan)
    image[seen], covariance = difference_image(time, values, variance, events)
    # A source without a magnitude has no flux to limit its dip.
    columns, matches = rank_stars(image, covariance, images, np.where(field.flux[rows] > 0, flux, 0))
    # Among all phases, one can be found that holds a single eclipse of any period.
    best = images[np.argmin(columns["delta_chi2"])][seen]
    repeats = epoch is not None or not rests_on_one_event(time, values, best, covariance, events)
    table = _ranked(fit, rows, row, columns)
    window = events.period if events.repeats else None, float(events.epoch), float(events.duration)
    return SignalSource(
        table, image, (left, bottom), matches, repeats, lc.meta["SOURCEID"], *window, title(lc)
    )


def _curves_to_search(fit: FittedField, rows: Array, target: int, frames: Array) -> Array:
    """The light curves of the target and the brightest stars, which are free of pointing and neighbours."""
    field = fit.solution.field
    rows = rows[on_pixels(field.x[rows], field.y[rows], field.shape)][:MOST_SEARCHED]
    curves = extraction.lightcurves(fit, np.union1d(rows, [target]), {})
    fluxes = np.ma.masked_invalid([lc.flux.value[frames] for _, lc in curves])
    return (fluxes - np.ma.median(fluxes, axis=1)[:, None]).filled(0)


def _ranked(fit: FittedField, rows: Array, target: int, columns: dict[str, Array]) -> Table:
    stars = fit.observation.columns
    table = Table({name: stars[name][rows] for name in ("source_id", "name", "tess_mag", "x", "y")})
    table["distance"] = np.hypot(table["x"] - stars["x"][target], table["y"] - stars["y"][target])
    table.add_columns(list(columns.values()), names=list(columns))
    for name in table.colnames[2:]:
        table[name].format = ".4g" if name in columns else ".2f"
    table.sort("delta_chi2", kind="stable")
    return table
