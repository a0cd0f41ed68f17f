import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tglc_nb.io.frames import Box
from tglc_nb.survey.tiling import OVERLAP, TILE_SIZE, cut_tiles

CCD = Box(44, 0, 2048, 2048)


def test_the_papers_tiling_and_the_default():
    tiles = cut_tiles(CCD, TILE_SIZE, 2)
    assert len(tiles) == 14 * 14
    assert [tile.box for tile in tiles[:14]] == [Box(44 + 146 * i, 0, 150, 150) for i in range(14)]
    assert len(cut_tiles(CCD, TILE_SIZE, OVERLAP)) == 15 * 15


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.integers(5, 200), st.integers(5, 200), st.integers(20, 90), st.integers(0, 15))
def test_each_position_belongs_to_one_tile_where_it_lies_deepest(width, height, size, overlap):
    tiles = cut_tiles(Box(44, 3, width, height), size, overlap)
    rng = np.random.default_rng(0)  # half pixels, so that many lie exactly on a seam
    x, y = 43.5 + rng.integers(0, 2 * width, 500) / 2, 2.5 + rng.integers(0, 2 * height, 500) / 2
    owned = np.array([tile.owns(x, y) for tile in tiles])
    across, up = (
        np.array([length / 2 - np.abs(at + 0.5 - first - length / 2) for first, length in spans])
        for at, spans in (
            (x, [(t.box.left, t.box.width) for t in tiles]),
            (y, [(t.box.bottom, t.box.height) for t in tiles]),
        )
    )
    depth = np.minimum(across, up)
    assert (owned.sum(axis=0) == 1).all()
    np.testing.assert_array_equal(depth.T[owned.T], depth.max(axis=0))
    assert (size - np.diff(sorted({tile.box.left for tile in tiles})) >= overlap).all()
    assert not any(tile.owns(np.array([43.4, 43.5 + width]), y[:2]).any() for tile in tiles)
