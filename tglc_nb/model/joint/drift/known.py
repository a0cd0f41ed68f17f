"""Light whose change is known before a frame is solved, and is taken off it first."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....types import Array
from ...field import blocks
from ...parallel import each
from ..linear.system import add_sparse


@dataclass(frozen=True)
class KnownLight:
    maps: Array
    """(pixels, modes): M."""
    modes: Array
    """(modes, bins): Θ."""
    moved: sparse.csr_array
    """(pixels, products): how pointing or focus changes a variable star's unit image."""
    products: Array
    """(products, bins): that star's change in flux times the change in pointing or focus."""
    movers: sparse.csr_array
    """(pixels, bins): asteroids."""

    def at(self, pixels: Array | slice) -> "KnownLight":
        return KnownLight(
            self.maps[pixels], self.modes, self.moved[pixels], self.products, self.movers[pixels]
        )

    def render(self, bins: Array | slice = slice(None)) -> Array:
        """(pixels, bins), in float32."""
        images = self.maps @ self.modes[:, bins].astype(np.float32)
        add_sparse(images, self.moved, self.products[:, bins])
        if self.movers.nnz:
            movers = self.movers[:, bins].tocoo()
            images[movers.row, movers.col] += movers.data
        return images

    def apply(self, operation: np.ufunc, images: Array) -> None:
        """Add this light to (pixels, bins) `images`, or subtract it, in place."""

        def in_block(pixels: Array) -> None:
            rows = slice(pixels[0], pixels[-1] + 1)
            operation(images[rows], self.at(rows).render(), out=images[rows])

        each(in_block, blocks(np.arange(len(images)), images.shape[1]))
