"""Tell a cosmic ray, which hits a pixel, from a flare, which has the shape of a star."""

import numpy as np
from scipy import sparse

from .types import Array

THRESHOLD = 5.0  # sigma
ROUNDS = 4
FLARE_MARGIN = 4.0  # chi-square by which one pixel must beat the best star: a doubtful flare is kept
SEPARATION = 6  # pixels; the fit spreads a hit's residual about this far
MOST_HITS = 0.01  # share of the pixels in one round; beyond it the frame, not the pixel, is at fault


def find_hits(
    scores: Array, star_scores: Array, stars_at: sparse.csr_array, width: int, pixels: Array
) -> Array:
    """The pixels of one frame to mask next.

    Parameters
    ----------
    scores
        Significance of the residual in each of `pixels`, which are over `THRESHOLD`.
    star_scores
        Significance of the residual as a change in each star's flux.
    stars_at
        (pixels, stars): the stars that light each pixel.
    """
    hits: list[int] = []
    for index in np.argsort(-scores)[: int(MOST_HITS * stars_at.shape[0]) + 3]:
        pixel = pixels[index]
        stars = stars_at.indices[stars_at.indptr[pixel] : stars_at.indptr[pixel + 1]]
        if scores[index] ** 2 < np.max(star_scores[stars] ** 2, initial=0) + FLARE_MARGIN:
            continue
        # A strong hit makes echoes, near it and, through the pointing, on bright stars.
        if hits and scores[index] < 0.2 * scores[pixels == hits[0]][0]:
            break
        rows, columns = np.divmod(np.array(hits, int), width)
        if np.all(np.hypot(rows - pixel // width, columns - pixel % width) > SEPARATION):
            hits.append(pixel)
    return np.array(hits, int)
