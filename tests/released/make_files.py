"""Write one small file of each kind with the tglc_nb on the path. README.md says how it was run."""

import io
import json
import pickle
import pickletools
import shutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import lightkurve
import numpy as np
import readings
from readings import within

import tglc_nb
from tests.standin import TOI_519, running
from tglc_nb import TGLCCutout, TGLCLightCurve
from tglc_nb.archive.settings import DEFAULT_ADDRESSES
from tglc_nb.simulate import SimulatedStar, simulate_field
from tglc_nb.survey import run_survey, write_demo_ffis
from tglc_nb.transits import load_transit

FILES = Path(__file__).resolve().with_name("files")
COSMIC_RAY = 40, 8, 9  # frame, row and column: beside the target


def flare(time):
    return 1 + 3 * (np.abs(time - 1492.204) < 0.004)


def fits_and_curves():
    field = simulate_field(size=16, frames=120, extra_stars=[SimulatedStar((3.0, 3.0), 15.0, signal=flare)])
    rows, truth = field.hdus[1].data, field.truth
    rows["FLUX"][COSMIC_RAY] += 400
    rows["FLUX"], rows["FLUX_ERR"] = (
        np.round(rows["FLUX"] * 16) / 16,
        np.round(rows["FLUX_ERR"], 1),
    )  # to compress
    field.hdus.writeto(FILES / "pixels.fits.gz")
    field.catalog.write(FILES / "catalog.fits.gz")
    stars = {name: getattr(truth, name) for name in ("target", "binary", "neighbour")} | {
        "flare": truth.extra[0]
    }

    def opened():
        return TGLCCutout.read(FILES / "pixels.fits.gz", FILES / "catalog.fits.gz", target=truth.target)

    cutout, found = opened(), {}
    for method, options in {"joint": {}, "paper": {"psf_size": 7}}.items():
        path = cutout.fit(method, **options).save(FILES / f"{method}-fit.npz")
        fresh = opened()
        found |= within(method, readings.of_fit(fresh, fresh.load_fit(path), stars))
    found |= within(
        "prior", readings.of_curve(fresh.extract(stars["neighbour"], prior=0.1), readings.MEASURED)
    )

    lc, pixels = cutout.extract(), cutout.decontaminated(size=5)
    pixels.to_fits(FILES / "decontaminated.fits.gz")
    found |= within("decontaminated", readings.of_pixels(lightkurve.read(FILES / "decontaminated.fits.gz")))
    later = TGLCCutout.demo(size=16, frames=60, sector=34).extract()
    curves = {"plain": lc, "folded": lc[:60].fold(1.2652328, 1493.14235)}
    curves["stitched"] = lightkurve.LightCurveCollection([lc[:40], later]).stitch()
    for name, curve in curves.items():
        path = curve.to_fits(FILES / f"{name}-curve.fits.gz", cube=pixels if name == "plain" else None)
        found |= within(name, readings.of_stored_curve(TGLCLightCurve.read(path, cube=name == "plain")))
    return found, {"stars": stars, "pickled": sorted(set().union(*map(names_in_pickle, curves.values())))}


def names_in_pickle(value):
    """The package's classes and functions that a pickle refers to."""
    operations = pickletools.genops(io.BytesIO(pickle.dumps(value, protocol=3)))
    names = {argument.replace(" ", ":") for code, argument, _ in operations if code.name == "GLOBAL"}
    return {name for name in names if name.startswith("tglc_nb")}


def transits():
    fit = (
        TGLCCutout.demo(size=16, frames=300, target_mag=13).extract().fit_transit(min_period=1, max_period=2)
    )
    results = {"transit": fit, "posterior": fit.sample(draws=20, tune=60, cores=1, progress=False)}
    found = {}
    for name, result in results.items():
        found |= within(name, readings.of_transit(load_transit(result.save(FILES / f"{name}.npz"))))
    return found


def survey(scratch):
    catalog = write_demo_ffis(scratch / "ffis", size=(20, 30), frames=24, density=0.2).catalog
    catalog.write(scratch / "catalog.fits")
    options = {"catalog": scratch / "catalog.fits", "tile_size": 20, "overlap": 10, "max_mag": 13}
    run_survey(scratch / "ffis", scratch / "survey", workers=0, progress=False, **options)
    (scratch / "survey" / ".lock").unlink(missing_ok=True)
    shutil.make_archive(FILES / "survey", "xztar", scratch, owner="root", group="root")
    return within("survey", readings.of_survey(tglc_nb.open_survey(scratch / "survey")))


def cache():
    field = replace(TOI_519, size=15, sectors=(7,), published=(7,), options={"frames": 30})
    with running(field) as services, readings.at_fixed_address(services):
        cutout = TGLCCutout.from_target("TOI 519", 7, 9)
        (published,) = TGLCLightCurve.from_archive("TOI 519")
        shutil.make_archive(FILES / "cache", "xztar", services.cache, owner="root", group="root")
        found = {"flux": cutout.flux.value, "target": cutout.target_id, "published": published.flux.value}
        return within("cache", found | {"stars": np.asarray(cutout.stars["source_id"])})


if __name__ == "__main__":
    warnings.simplefilter("ignore", tglc_nb.TGLCWarning)  # these fields and chains are very small
    shutil.rmtree(FILES, ignore_errors=True)
    FILES.mkdir()
    numbers, facts = fits_and_curves()
    with tempfile.TemporaryDirectory() as folder:
        numbers |= survey(Path(folder)) | cache() | transits()
    np.savez_compressed(FILES / "numbers.npz", allow_pickle=False, **numbers)
    (FILES / "facts.json").write_text(json.dumps(facts | {"addresses": DEFAULT_ADDRESSES}, indent=1) + "\n")
