"""An analytic, lopsided PSF, and images of stars as polynomials in pointing and focus."""

import itertools
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..types import Floats

Light: TypeAlias = tuple[Floats, Floats]
"""Frames as a matrix product: (frames, terms) times (terms, pixels)."""

# Gaussians as (share, x, y, width in x, width in y), in pixels: a core, two comatic lobes and a halo.
# The shares sum to 1 and the centre of light is at the origin.
_GAUSSIANS = (
    (0.60, -0.11, -0.06, 0.46, 0.52),
    (0.24, 0.30, 0.25, 0.72, 0.62),
    (0.10, -0.06, -0.24, 0.80, 1.05),
    (0.06, 0.00, 0.00, 1.60, 1.60),
)
IMAGE_REACH = 8  # pixels from a star at which its light is cut off
_STEP = 0.03  # of the finite differences: pixels, or a fraction of the PSF's width
_NODES = (4, 4, 3)  # in x, y and focus: good to 0.03% of a star's peak over 0.4 pixels and 8% in width


def _profiles(centre: Floats, width: float, length: int) -> sparse.csr_array:
    """Each star's Gaussian integrated over the pixels of one axis, as (stars, length)."""
    edges = np.round(centre)[:, None] + np.arange(-IMAGE_REACH - 0.5, IMAGE_REACH + 1)
    share = np.diff(ndtr((edges - centre[:, None]) / width))
    pixel = np.round(edges[:, :-1] + 0.5).astype(int)
    inside = (pixel >= 0) & (pixel < length)
    return sparse.csr_array((share[inside], (inside.nonzero()[0], pixel[inside])), (len(centre), length))


def render(x: Floats, y: Floats, flux: Floats, shape: tuple[int, int], blur: float = 0.0) -> Floats:
    """The image of stars at (x, y), with the PSF widened by the fraction `blur`."""
    image = np.zeros(shape)
    for share, dx, dy, x_width, y_width in _GAUSSIANS:
        across = _profiles(x + dx, x_width * (1 + blur), shape[1])
        down = _profiles(y + dy, y_width * (1 + blur), shape[0])
        image += share * (down.T @ across.multiply(flux[:, None])).toarray()
    return image


def response_images(x: Floats, y: Floats, flux: Floats, shape: tuple[int, int]) -> Floats:
    """The (10, pixels) images that `motion_terms` multiplies to give any frame."""

    def at(dx: int = 0, dy: int = 0, blur: int = 0) -> Floats:
        return render(x + dx * _STEP, y + dy * _STEP, flux, shape, blur * _STEP).ravel()

    still, right, left, up, down = at(), at(dx=1), at(dx=-1), at(dy=1), at(dy=-1)
    soft, sharp = at(blur=1), at(blur=-1)
    return np.array(
        [
            still,
            (right - left) / (2 * _STEP),
            (up - down) / (2 * _STEP),
            (soft - sharp) / (2 * _STEP),
            (right + left - 2 * still) / (2 * _STEP**2),
            (up + down - 2 * still) / (2 * _STEP**2),
            (soft + sharp - 2 * still) / (2 * _STEP**2),
            (at(dx=1, dy=1) - right - up + still) / _STEP**2,
            (at(dx=1, blur=1) - right - soft + still) / _STEP**2,
            (at(dy=1, blur=1) - up - soft + still) / _STEP**2,
        ]
    )


def motion_terms(dx: Floats, dy: Floats, blur: Floats) -> Floats:
    """The (frames, 10) Taylor terms, to second order in pointing and focus."""
    return np.column_stack(
        [np.ones_like(dx), dx, dy, blur, dx**2, dy**2, blur**2, dx * dy, dx * blur, dy * blur]
    )


def interpolated_stars(x: Floats, y: Floats, flux: Floats, shape: tuple[int, int], motion: Floats) -> Light:
    """Stars under a `motion` (dx, dy, blur) too large for Taylor's series, from images at Chebyshev nodes."""
    nodes, weights = [], []
    for values, count in zip(motion, _NODES, strict=True):
        middle, half = (values.max() + values.min()) / 2, max(np.ptp(values) / 2, _STEP)
        unit = np.polynomial.chebyshev.chebpts1(count)
        nodes.append(middle + half * unit)
        weights.append(np.vander((values - middle) / half, count) @ np.linalg.inv(np.vander(unit)))
    images = [render(x + dx, y + dy, flux, shape, blur).ravel() for dx, dy, blur in itertools.product(*nodes)]
    return np.einsum("fi,fj,fk->fijk", *weights).reshape(motion.shape[1], -1), np.array(images)


def add_source(images: Floats, x: Floats, y: Floats, flux: Floats, blur: Floats) -> None:
    """Add to each of `images` a point source at that frame's place, flux and focus."""
    rows, columns = images.shape[1:]
    near = np.flatnonzero(
        (x > -IMAGE_REACH)
        & (x < columns - 1 + IMAGE_REACH)
        & (y > -IMAGE_REACH)
        & (y < rows - 1 + IMAGE_REACH)
    )
    if not len(near):
        return
    share, dx, dy, x_width, y_width = np.transpose(_GAUSSIANS)

    def spread(centre: Floats, offset: Floats, width: Floats, length: int) -> tuple[slice, Floats]:
        first, end = (
            max(round(centre.min()) - IMAGE_REACH, 0),
            min(round(centre.max()) + IMAGE_REACH + 1, length),
        )
        edges = np.arange(first, end + 1) - 0.5 - np.add.outer(centre, offset)[..., None]
        return slice(first, end), np.diff(ndtr(edges / np.outer(1 + blur[near], width)[..., None]))

    in_x, across = spread(x[near], dx, x_width, columns)
    in_y, down = spread(y[near], dy, y_width, rows)
    images[near, in_y, in_x] += down.swapaxes(1, 2) @ (across * np.outer(flux[near], share)[..., None])
