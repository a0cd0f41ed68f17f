"""The joint method against injected signals, and against a direct solve."""

import numpy as np
import pytest

from tests.pixels import cutout_of, field, gain, hdus_of, pulls, quietly
from tglc_nb import TGLCFlags, TGLCWarning
from tglc_nb.cutout.fit import fitted_field
from tglc_nb.simulate import SimulatedStar, simulate_field

START = float(field().hdus[1].data["TIME"][0])
FLARE_FRAME = 300


def box(time, period, duration, depth):
    return 1 - depth * ((time - START) % period < duration)


def flare(height):
    return lambda time: 1 + height * (np.abs(time - START - FLARE_FRAME / 48) < 0.5 / 48)


SIGNALS = {
    "ramp": SimulatedStar((-9, -8), 13.0, signal=lambda time: 1 + 0.05 * (time - START) / 20),
    "faint ramp": SimulatedStar((9, -12), 15.0, signal=lambda time: 1 + 0.03 * (time - START) / 20),
    "sinusoid": SimulatedStar((8, -6), 14.0, signal=lambda time: 1 + 0.03 * np.sin(2 * np.pi * time / 5)),
    "flare": SimulatedStar((-3, -12), 14.0, signal=flare(0.5)),
    "small flare": SimulatedStar((13, 3), 14.0, signal=flare(0.04)),
    "shallow transit": SimulatedStar((-13, 2), 14.0, signal=lambda time: box(time, 0.9, 0.2, 0.004)),
}


@pytest.fixture(scope="module")
def injected():
    """The same noise with and without the signals, so that their difference is the recovered signal."""
    steady = [SimulatedStar(star.offset, star.tess_mag) for star in SIGNALS.values()]
    fields = [
        simulate_field(size=40, seed=7, extra_stars=stars) for stars in (list(SIGNALS.values()), steady)
    ]
    return fields[0].truth, *(cutout_of(simulated) for simulated in fields)


@pytest.mark.parametrize("column", ["flux", "psf_flux", "aperture_flux"])
@pytest.mark.parametrize("name", SIGNALS)
def test_no_signal_is_shrunk(injected, name, column):
    truth, with_signal, without = injected
    star = truth.extra[list(SIGNALS).index(name)]
    lc, reference = (quietly(cutout.extract, star) for cutout in (with_signal, without))
    slope, error = gain(truth.flux(star, lc.time), lc[column].value - reference[column].value)
    assert error < 0.03
    # Drift leaves a trend of either sign, of up to a twentieth of the noise, in a faint ramp.
    drift = 0.05 * np.median(lc.flux_err.value) / np.std(truth.flux(star)) if "ramp" in name else 0
    assert slope == pytest.approx(1, abs=max(0.02, drift) + 2 * error)


def test_an_eclipse_stays_out_of_the_star_beside_it(injected):
    truth, cutout, _ = injected
    eclipse = truth.flux(truth.binary, cutout.time)
    leaks = {}
    for method in ("joint", "paper"):
        flux = quietly(cutout.extract, truth.neighbour, method=method).flux.value
        leaks[method] = gain(eclipse, flux)[0] * np.ptp(eclipse) / np.nanmedian(flux)
    assert abs(leaks["joint"]) < 0.03
    assert leaks["paper"] > 1


def test_error_bars_follow_the_scattered_light(injected):
    truth, _, cutout = injected
    curves = [
        lc for lc in cutout.extract_all(max_mag=16) if lc.meta["TESSMAG"] > 14.5 and not lc.meta["BLENDED"]
    ]
    curves = [lc for lc in curves if lc.meta["SOURCEID"] not in truth.extra]
    sky = curves[0].background.value
    glow, dark = sky > 2 * np.median(sky), sky < np.median(sky)
    assert np.median(curves[0].flux_err[glow]) > 1.2 * np.median(curves[0].flux_err[dark])
    for column in ("flux", "aperture_flux"):
        found = np.array([pulls(lc, truth, lc.meta["SOURCEID"], column) for lc in curves])
        for frames in (glow, dark):
            assert np.median(np.nanstd(found[:, frames], axis=1)) == pytest.approx(1, abs=0.12)


def test_light_curves_equal_a_direct_solve_with_a_flat_prior_on_that_star():
    simulated = field(frames=300)
    hdus, (x, y) = (
        hdus_of(simulated),
        np.rint(simulated.truth.position(simulated.truth.neighbour)).astype(int),
    )
    hdus[1].data["FLUX"][10, y, x] = hdus[1].data["FLUX"][20, y - 1 : y + 1, x - 1] = np.nan
    cutout = cutout_of(simulated, hdus, quality_bitmask="none")
    solution = fitted_field(cutout.fit()).solution
    model = solution.frame_model
    for source_id in (simulated.truth.neighbour, simulated.truth.binary, simulated.truth.target):
        star, lc = cutout._sources.find(source_id)[0], cutout.extract(source_id)
        image, direct = model.images.matrix(np.array([star])).toarray().T, np.zeros(len(lc))
        for frame in np.flatnonzero(solution.baseline.usable):
            system = model.systems[model.regime_of_frame[frame]]
            others = np.ones(len(system.terms), bool)
            others[system.terms.dense.shape[1] + np.flatnonzero(model.learnt.floating == star)] = False
            design = np.column_stack([system.terms.rows(np.arange(900))[:, others], image])
            precision = np.pad(system.prior_precision[np.ix_(others, others)], (0, 1))
            change = model.change(np.array([frame]), None, model.known)[:, 0]
            weighted = design.T * system.weights * np.isfinite(change)
            direct[frame] = np.linalg.solve(weighted @ design + precision, weighted @ np.nan_to_num(change))[
                -1
            ]
        # The rest of the flux is the star's level and its share of the drift's modes.
        known = np.isfinite(lc.psf_flux.value)
        slow, rest = (
            np.vstack([model.modes(), np.ones(len(lc))]).T[known],
            (lc.psf_flux.value - direct)[known],
        )
        off = (rest - slow @ np.linalg.lstsq(slow, rest, rcond=None)[0]) / lc.psf_flux_err.value[known]
        assert known[[10, 20]].all() and np.abs(off).max() < 0.02


@pytest.mark.parametrize("damage", [300.0, 3e4, 2e5, np.nan])
@pytest.mark.parametrize("victim", ["target", "binary"])
def test_one_bad_pixel_in_one_frame_stays_there(damage, victim):
    simulated, frame = field(frames=300), 100
    source_id = getattr(simulated.truth, victim)
    hdus, (x, y) = hdus_of(simulated), np.rint(simulated.truth.position(source_id)).astype(int)
    hdus[1].data["FLUX"][frame, y, x] += damage
    hit, clean = (
        cutout_of(simulated, pixels, quality_bitmask="none").extract_all(17) for pixels in (hdus, None)
    )
    for lc, reference in zip(hit, clean, strict=True):
        shift = ((lc.flux - reference.flux) / lc.flux_err).value
        near = np.hypot(lc.meta["X_PIXEL"] - x, lc.meta["Y_PIXEL"] - y) < 3
        assert abs(shift[frame]) < (3 if near else 0.3)
        assert np.nanmax(np.abs(np.delete(shift, frame))) < 0.5
        if lc.meta["SOURCEID"] == source_id:
            assert lc.tglc_flags[frame] & TGLCFlags.MASKED_PIXEL
            assert lc.flux_err[frame] > lc.flux_err[frame + 1]


@pytest.mark.parametrize("height", [0.06, 2.0])
def test_a_flare_is_kept_out_of_a_neighbour_or_flagged_there(height):
    stars = [SimulatedStar((8, -8), 14.0, signal=flare(height)), SimulatedStar((8.9, -8.2), 15.0)]
    simulated = simulate_field(size=30, frames=2000, seed=2, extra_stars=stars)
    cutout, truth = cutout_of(simulated), simulated.truth
    source, neighbour = (cutout.extract(star) for star in truth.extra)
    frame = np.argmax(truth.flux(truth.extra[0], source.time))
    assert source.good[frame]
    assert abs(pulls(source, truth, truth.extra[0])[frame]) < 3.5
    assert abs(pulls(neighbour, truth, truth.extra[1])[frame]) < 3.5 or not neighbour.good[frame]


def test_stars_too_close_to_tell_apart_say_so_and_their_errors_cover_the_doubt():
    wave = SIGNALS["sinusoid"].signal
    pair = [SimulatedStar((8, -8), 13.0, signal=wave), SimulatedStar((8.02, -8.01), 13.3)]
    simulated = simulate_field(
        size=30, frames=500, seed=2, extra_stars=[*pair, SimulatedStar((-8, -8), 13.0)]
    )
    cutout, truth = cutout_of(simulated), simulated.truth
    alone = cutout.extract(truth.extra[2])
    assert not alone.meta["BLENDED"]
    for star, other in (truth.extra[:2], truth.extra[1::-1]):
        with pytest.warns(TGLCWarning, match=f"blended with Gaia DR3 {other}"):
            lc = cutout.extract(star)
        assert lc.meta["BLENDED"] and lc.meta["BLENDID"] == other
        assert np.median(lc.flux_err) > 3 * np.median(alone.flux_err)
        assert np.std(pulls(lc, truth, star)) < 1.2


@pytest.mark.parametrize(
    ("size", "frames"), [(11, 1), (11, 2), (11, 3), (12, 20), ((11, 25), 120), (30, 1), (11, 20_000)]
)
@pytest.mark.parametrize("method", ["joint", "paper"])
def test_any_size_and_length(size, frames, method):
    simulated = simulate_field(
        size=size, frames=max(frames, 2), cadence=120, seed=3, target_mag=12.5, planet=None
    )
    lc = quietly(cutout_of(simulated, quality_bitmask="none")[:frames].extract, method=method)
    assert len(lc) == frames
    assert np.nanmedian(lc.flux.value) == pytest.approx(1500, rel=0.04)
    assert 3 < np.nanmedian(lc.flux_err.value) < 15
