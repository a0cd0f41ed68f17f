import numpy as np
import pytest
from scipy import linalg

from tests.pixels import cutout_of, field, hdus_of, quietly
from tglc_nb.cutout.fit import fitted_field
from tglc_nb.model.epsf import stamp_matrix
from tglc_nb.model.paper import solver as paper_solver


def worst_error(cutout, **options):
    """The largest rms difference, in sigma, of a frame's model from a float64 QR solve."""
    fit = quietly(cutout.fit, "paper", **options)
    problem, valid = fitted_field(fit).solution.problem, ~fit.mask.ravel()
    design, root = problem.design.T.astype(float), linalg.cholesky(problem.prior_precision)
    worst = 0
    for frame, (image, sigma) in enumerate(zip(cutout.flux.value, cutout.flux_err.value, strict=True)):
        pixels, used = image.ravel().astype(float), valid & np.isfinite(image.ravel())
        level = problem.baseline.sky_level[frame]
        weight = (level / pixels[used]) ** options.get("weight_power", 1.4) / np.sqrt(
            problem.sky_variance(level)
        )
        rows = np.vstack([design[used] * weight[:, None], root])
        solution = linalg.lstsq(
            rows, np.r_[pixels[used] * weight, root @ problem.prior_mean], lapack_driver="gelsy"
        )[0]
        off = (fit.model(frame).value.ravel() - design @ solution) / sigma.ravel()
        worst = max(worst, np.sqrt(np.mean(off[used] ** 2)))
    return worst


@pytest.fixture(scope="module")
def glowing():
    """A few frames from all over a sector, the brightest sky among them."""
    cutout = cutout_of(field(size=40, frames=700, density=1.2))
    sky = np.median(cutout.flux.value, axis=(1, 2))
    assert sky.max() > 2.5 * sky.min()
    return cutout[np.union1d(np.arange(0, len(cutout), 45), np.argsort(sky)[-40::4])]


@pytest.mark.parametrize(
    "options", [{}, {"weight_power": 2.0, "psf_size": 9}, {"weight_power": 0.5, "oversampling": 1}]
)
def test_fast_solver_matches_a_direct_solve_in_every_frame(glowing, options):
    assert worst_error(glowing[:], **options) < 0.02


def test_frames_that_do_not_converge_are_solved_directly(glowing, monkeypatch):
    monkeypatch.setattr(paper_solver, "MOST_ITERATIONS", 1)
    assert worst_error(glowing[::3]) < 0.02


def test_frames_with_holes_match_too():
    hdus = hdus_of(field())
    hdus[1].data["FLUX"][3, :12] = np.nan
    hdus[1].data["FLUX"][5, 14:17, 14:17] = np.nan
    assert worst_error(cutout_of(field(), hdus)[:12]) < 0.02


def test_fast_solver_on_the_referees_scene(shared, tmp_path):
    from tests.referee import make_scene
    from tglc_nb import TGLCCutout

    make_scene(shared, tmp_path, "crowded", size=60, seed=31, frames=620)
    cutout = TGLCCutout.read(tmp_path / "cutout.fits", tmp_path / "gaia.csv")
    assert worst_error(cutout[np.r_[0:540:60, 560:610:5]]) < 0.02


def test_floating_neighbours_equal_an_explicit_regression_with_priors():
    simulated, prior = field(), 0.05
    cutout = cutout_of(simulated, target=simulated.truth.neighbour)
    held, floated = (quietly(cutout.extract, method="paper", prior=width) for width in (None, prior))
    solution, star = fitted_field(cutout.fit("paper")).solution, cutout._sources.find()[0]
    stamps, pixels, flux = solution.star_images(np.arange(len(cutout.stars)))
    used = pixels[star][pixels[star] >= 0]
    images = stamp_matrix(stamps, pixels, 900)[:, used].toarray()
    weights = 1 / solution.baseline.variance[used]
    residuals = np.array(
        [cutout.fit("paper").residual(frame).value.ravel()[used] for frame in range(len(cutout))]
    )

    def solve(width):
        precision = np.where(np.arange(len(flux)) == star, 0, (width * flux) ** -2.0)
        normal = images * weights @ images.T + np.diag(precision)
        return np.linalg.solve(normal, images * weights @ residuals.T)[star]

    expected, found = (
        solve(prior) - solve(1e-9),
        (floated.psf_flux - held.psf_flux).value * held.meta["PSFGAIN"],
    )
    assert np.std(expected) > 1
    np.testing.assert_allclose(found - found.mean(), expected - expected.mean(), atol=0.01)
