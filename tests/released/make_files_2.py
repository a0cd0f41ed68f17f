"""Write one small file of each kind that is new or changed in release 2. README.md says how it was run."""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import lightkurve
import numpy as np
import readings
from make_files import flare
from readings import within

import tglc_nb
from tglc_nb import TGLCCutout, TGLCLightCurve
from tglc_nb.simulate import SimulatedStar, simulate_field
from tglc_nb.survey import run_survey, write_demo_ffis
from tglc_nb.transits import load_transit

FILES = Path(__file__).resolve().with_name("files-2")


def fits_and_curves():
    """With drift and an asteroid, so that the fit has modes, maps and a track."""
    stars = [SimulatedStar((3.0, 3.0), 15.0, signal=flare)]
    field = simulate_field(size=16, frames=200, seed=1, extra_stars=stars, effects=["drift", "asteroids"])
    rows, truth = field.hdus[1].data, field.truth
    rows["FLUX"][40, 8, 9] += 400  # a cosmic ray
    rows["FLUX"], rows["FLUX_ERR"] = np.round(rows["FLUX"] * 4) / 4, 1  # to compress
    field.hdus.writeto(FILES / "pixels.fits.gz")
    field.catalog.write(FILES / "catalog.fits.gz")
    stars = {name: getattr(truth, name) for name in ("target", "binary", "neighbour")}

    def opened():
        return TGLCCutout.read(FILES / "pixels.fits.gz", FILES / "catalog.fits.gz", target=truth.target)

    cutout, found = opened(), {}
    for method, options in {"joint": {}, "paper": {"psf_size": 5}}.items():
        path = cutout.fit(method, **options).save(FILES / f"{method}-fit.npz")
        fresh = opened()
        fit = fresh.load_fit(path)
        found |= within(method, readings.of_fit(fresh, fit, stars) | readings.of_movers(fit.movers))

    lc = cutout.extract()[:80]
    later = TGLCCutout.demo(size=16, frames=60, sector=34).extract()
    curves = {"plain": lc, "magnitudes": lc.magnitudes(), "folded": lc.fold(1.2652328, 1493.14235)}
    curves["stitched"] = lightkurve.LightCurveCollection([lc, later]).stitch()
    for name, curve in curves.items():
        path = curve.to_fits(FILES / f"{name}-curve.fits.gz")
        found |= within(name, readings.of_stored_curve(TGLCLightCurve.read(path)))

    ra, dec = cutout.wcs.all_pix2world(12, 4, 0)
    cutout[:5].with_source("SN", ra=float(ra), dec=float(dec)).to_fits(FILES / "added.fits.gz")
    added = TGLCCutout.read(FILES / "added.fits.gz", FILES / "catalog.fits.gz")
    return found | within("added", readings.of_sources(added)), {"stars": stars}


def transits():
    lc = TGLCCutout.demo(size=16, frames=300, target_mag=13).extract()
    (fit,) = lc.find_planets(min_period=1, max_period=2, progress=False)
    results = {"transit": fit, "posterior": fit.sample(draws=20, tune=60, cores=1, progress=False)}
    found = {}
    for name, result in results.items():
        found |= within(name, readings.of_transit(load_transit(result.save(FILES / f"{name}.npz"))))
    return found


def survey(scratch):
    options = {"size": (20, 30), "frames": 60, "density": 0.2, "effects": "asteroids"}
    write_demo_ffis(scratch / "ffis", **options).catalog.write(scratch / "catalog.fits")
    options = {"catalog": scratch / "catalog.fits", "tile_size": 20, "overlap": 10, "max_mag": 13}
    run_survey(
        scratch / "ffis", scratch / "survey", workers=0, find_variables=True, progress=False, **options
    )
    (scratch / "survey" / ".lock").unlink(missing_ok=True)
    shutil.make_archive(FILES / "survey", "xztar", scratch, "survey", owner="root", group="root")
    opened = tglc_nb.open_survey(scratch / "survey")
    return within("survey", readings.of_survey(opened) | readings.of_movers(opened.movers))


if __name__ == "__main__":
    warnings.simplefilter("ignore", tglc_nb.TGLCWarning)  # these fields and chains are very small
    shutil.rmtree(FILES, ignore_errors=True)
    FILES.mkdir()
    numbers, facts = fits_and_curves()
    with tempfile.TemporaryDirectory() as folder:
        numbers |= survey(Path(folder)) | transits()
    np.savez_compressed(FILES / "numbers.npz", allow_pickle=False, **numbers)
    (FILES / "facts.json").write_text(json.dumps(facts, indent=1) + "\n")
