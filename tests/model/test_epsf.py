import numpy as np
import pytest
from scipy import ndimage

from tglc_nb.model.epsf import EPSFGrid, add_stamps

GRIDS = [
    EPSFGrid(11, 2),
    EPSFGrid(7, 3),
    EPSFGrid(5, 1),
    EPSFGrid(13, 2, cubic=True),
    EPSFGrid(9, 3, cubic=True),
]


def lopsided(x, y):
    return np.exp(-((x - 0.3) ** 2) / 1.5 - (y + 0.4 * x) ** 2 / 2.5) * (1 + 0.3 * np.tanh(y))


def nodes_of(grid):
    return lopsided(*np.meshgrid(grid.offsets, grid.offsets))


@pytest.mark.parametrize("grid", GRIDS, ids=str)
@pytest.mark.parametrize("axis", ["x", "y"])
def test_stamps_interpolate_as_scipy_does_at_every_phase(grid, axis):
    values, offsets = nodes_of(grid), np.arange(grid.size) - grid.size // 2
    for phase in np.linspace(-0.5, 0.499, 21):
        dx, dy = (phase, 0.17) if axis == "x" else (-0.31, phase)
        where = np.meshgrid(offsets - dy, offsets - dx, indexing="ij")
        where = np.array(where) * grid.oversampling + (grid.side - 1) / 2
        expected = ndimage.map_coordinates(
            values, where, order=3 if grid.cubic else 1, prefilter=False, mode="nearest"
        )
        stamp = grid.stamps(values.ravel(), np.array([20 + dx]), np.array([7 + dy]))
        np.testing.assert_allclose(stamp.reshape(expected.shape), expected, atol=1e-12)


@pytest.mark.parametrize("grid", GRIDS, ids=str)
def test_design_matrix_adds_up_stars_on_and_off_an_oblong_image(grid):
    rng, shape = np.random.default_rng(0), (14, 23)
    x, y, flux = rng.uniform(-9, 32, 80), rng.uniform(-9, 23, 80), rng.uniform(1, 9, 80)
    values = rng.normal(size=grid.nodes)
    expected = add_stamps(grid.stamps(values, x, y) * flux[:, None], grid.pixels(shape, x, y), 14 * 23)
    np.testing.assert_allclose(values @ grid.design(shape, x, y, flux), expected, atol=1e-4)
    some = np.array([0, 7, 300, 321])
    np.testing.assert_allclose(values @ grid.design(shape, x, y, flux, some), expected[some], atol=1e-4)
    rendered = grid.render(np.array([values, -values]), shape, x, y, flux)
    np.testing.assert_allclose(rendered, [expected, -expected], atol=1e-4)


def test_shape_changes_are_the_derivatives_and_keep_the_flux():
    grid = EPSFGrid(13, 2, cubic=True)
    changes = grid.shape_changes(grid.from_samples(nodes_of(grid)))
    x, y = np.meshgrid(np.arange(-6, 7) - 0.2, np.arange(-6, 7) + 0.35)
    step = 1e-5
    expected = {
        0: lopsided(x - step, y),
        1: lopsided(x, y - step),
        5: lopsided(x / (1 + step), y) / (1 + step),
        6: lopsided(x, y / (1 + step)) / (1 + step),
    }
    stamps = grid.stamps(changes, np.array([0.2]), np.array([-0.35]))
    for term, moved in expected.items():
        np.testing.assert_allclose(stamps[term].reshape(13, 13), (moved - lopsided(x, y)) / step, atol=0.015)
    np.testing.assert_allclose(grid.total(changes), 0, atol=0.01)
