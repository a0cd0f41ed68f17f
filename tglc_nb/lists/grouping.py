"""Which stars share a cutout. A cutout's roll on the sky is not known before it comes, so all is in circles.

Places are unit vectors, scaled so that the distance between two neighbours is in pixels.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial import KDTree

from ..archive.cutout_cache import Shape
from ..archive.plan import MIDDLE_YEAR
from ..archive.sizes import BLEED_SIDE, PEAK_SHARE
from ..archive.tesscut import MAX_PIXELS
from ..instrument import FULL_WELL, PIXEL_SCALE, flux_from_magnitude
from ..targets.spelling import Target
from ..types import Array

EDGE_MARGIN = 8.0  # pixels from a star to the edge, which cost it nothing: benchmarks/lists.py measures it
YEARS_OF_MOTION = 8.0  # from the middle of the mission to its farthest sector
RADIAN = math.degrees(1) * 3600 / PIXEL_SCALE  # pixels
LARGEST_SIDE = math.isqrt(MAX_PIXELS)
MOST_LINKED = 1000  # stars whose distances from each other are held at once
CIRCLE_STEPS, FIRST_STEP = 40, 10  # of a tenth of the way and less: they find the smallest circle to 1%
DIGITS, CENTRE_SLACK = 6, 0.001  # of a centre in degrees, as the cache keeps it; and the pixels that it moves


class Box(NamedTuple):
    ra: float
    dec: float
    shape: Shape

    @classmethod
    def at(cls, ra: float, dec: float, shape: Sequence[int]) -> "Box":
        return cls(round(ra, DIGITS), round(dec, DIGITS), (shape[0], shape[1]))


Group: TypeAlias = tuple[list[int], Box | None]  # rows, and their box if they are several


def places_of(positions: Sequence[tuple[float, float]]) -> Array:
    ra, dec = np.radians(np.reshape(positions, (-1, 2))).T
    return RADIAN * np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def middle_places(targets: Sequence[Target]) -> Array:
    return places_of([target.position_at(MIDDLE_YEAR) for target in targets])


def halves(places: Array, rows: Array) -> list[Array]:
    """The rows on either side of the middle of their longest extent."""
    along = places[rows, np.ptp(places[rows], axis=0).argmax()]
    low = along <= (along.min() + along.max()) / 2
    return np.array_split(rows, 2) if low.all() else [rows[low], rows[~low]]


class Grouping:
    """Boxes of at least the shape `least`, which keep each target its margin from the edges at any roll."""

    def __init__(self, targets: Sequence[Target], least: Shape) -> None:
        self._targets, self._least, self._places = targets, least, middle_places(targets)
        self._margins = np.array([_margin(target, min(least)) for target in targets])
        self._groups = cache(self._linked)  # most sectors see the same stars

    def boxes(self, ccds: Mapping[int, Hashable], at_hand: set[Box], year: float) -> dict[int, Box]:
        """A box for each row of `ccds`: one that is `at_hand`, or else a new one on the row's own CCD."""
        held, by_ccd = self._held(list(ccds), at_hand), defaultdict(list)
        for row, ccd in ccds.items():
            if row not in held:
                by_ccd[ccd].append(row)
        new: dict[int, Box] = {}
        for rows in by_ccd.values():
            for group, box in self._groups(tuple(rows)):
                # A star by itself gets the very cutout that `lightcurves` takes.
                box = box or Box.at(*self._targets[group[0]].position_at(year), self._least)
                new |= dict.fromkeys(group, box)
        # By one rule for old boxes and new, so that a plan is the same once its cutouts are cached.
        return new | self._held(list(ccds), at_hand | set(new.values()))

    def _held(self, rows: list[int], boxes: set[Box]) -> dict[int, Box]:
        """For each row that any of `boxes` serves, the one that serves most rows, or else the smallest."""
        usable = sorted(box for box in boxes if self._can_be_had(box.shape))
        if not usable or not rows:
            return {}
        centres, served = places_of([(box.ra, box.dec) for box in usable]), defaultdict(list)
        pairs = KDTree(centres).sparse_distance_matrix(
            KDTree(self._places[rows]), max(LARGEST_SIDE, *self._least) / 2, output_type="ndarray"
        )
        for box, row, apart in pairs.tolist():
            if apart + self._margins[rows[row]] <= min(usable[box].shape) / 2 + CENTRE_SLACK:
                served[usable[box]].append(rows[row])
        best_last = sorted(served, key=lambda box: (len(served[box]), -math.prod(box.shape), box))
        return {row: box for box in best_last for row in served[box]}

    def _can_be_had(self, shape: Shape) -> bool:
        enough = shape[0] >= self._least[0] and shape[1] >= self._least[1]
        return shape == self._least or (enough and math.prod(shape) <= MAX_PIXELS)

    def _linked(self, rows: tuple[int, ...]) -> list[Group]:
        """Groups are joined in turn, the nearest first, wherever one box takes fewer pixels than theirs."""
        if len(rows) > MOST_LINKED:
            sides = halves(self._places, np.array(rows))
            return [group for side in sides for group in self._linked(tuple(side.tolist()))]
        nodes: dict[int, list[Group]] = {node: [([row], None)] for node, row in enumerate(rows)}
        joins = linkage(self._places[list(rows)], "average") if len(rows) > 1 else []
        for node, (first, second, apart, _) in enumerate(joins, len(rows)):
            if apart > max(LARGEST_SIDE, *self._least):
                break
            parts = nodes[node] = nodes.pop(int(first)) + nodes.pop(int(second))
            members = sorted(row for group, _ in parts for row in group)
            joint = self._around(members)
            pixels = sum(math.prod(box.shape if box else self._least) for _, box in parts)
            if self._can_be_had(joint.shape) and math.prod(joint.shape) <= pixels:
                nodes[node] = [(members, joint)]
        return [group for groups in nodes.values() for group in groups]

    def _around(self, rows: list[int]) -> Box:
        """By ever shorter steps towards the star that reaches farthest from the centre."""
        places, margins = self._places[rows], self._margins[rows]
        centre = ((places - margins[:, None]).min(axis=0) + (places + margins[:, None]).max(axis=0)) / 2
        (x, y, z), radius = centre, np.inf
        for step in range(CIRCLE_STEPS):
            reach = np.linalg.norm(places - centre, axis=1) + margins
            if reach.max() < radius:
                (x, y, z), radius = centre, reach.max()
            centre = centre + (places[reach.argmax()] - centre) / (FIRST_STEP + step)
        ra, dec = math.degrees(math.atan2(y, x)) % 360, math.degrees(math.atan2(z, math.hypot(x, y)))
        return Box.at(ra, dec, [max(side, math.ceil(2 * radius)) for side in self._least])


def _margin(target: Target, side: int) -> float:
    """A star that saturates keeps all the pixels that it would have by itself."""
    if target.tess_mag is not None and PEAK_SHARE * flux_from_magnitude(target.tess_mag) > FULL_WELL:
        return max(side, BLEED_SIDE["joint"]) / 2
    motion = math.hypot(target.pmra, target.pmdec) / 1000 * YEARS_OF_MOTION / PIXEL_SCALE
    return min(EDGE_MARGIN + motion, side / 2)
