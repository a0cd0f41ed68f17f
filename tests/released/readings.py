"""What is read from each stored file. A release recorded these numbers, and the tests take them again."""

from unittest import mock

import numpy as np

FLUXES = [f"{name}{part}" for name in ("flux", "psf_flux", "aperture_flux") for part in ("", "_err")]
MEASURED = [*FLUXES, "background"]
# The cache's file names depend on the services' addresses, which therefore cannot be a loopback port that
# changes with each run. The stand-in serves this reserved name as a proxy, so it is never looked up.
FIXED_ADDRESS = "http://standin.invalid"


def at_fixed_address(services):
    """Point this process at the stand-in under a name that is the same in every run."""
    moved = {name: value.replace(services.url, FIXED_ADDRESS) for name, value in services.environment.items()}
    return mock.patch.dict("os.environ", moved | {"http_proxy": services.url, "HTTP_PROXY": services.url})


def of_curve(lc, columns=None):
    """Every column exactly, or the chosen `columns` in single precision."""
    kind = None if columns is None else np.float32
    return {name: np.asarray(getattr(lc[name], "value", lc[name]), kind) for name in columns or lc.colnames}


def of_meta(meta):
    """Each card's value, by a path such as ``BYSECTOR/7/PSFWT``."""
    found = {}
    for key, value in meta.items():
        if isinstance(value, dict):
            found |= within(key, of_meta(value))
        elif value is not None and key != "FILENAME":
            found[str(key)] = np.asarray(getattr(value, "value", value))
    return found


def of_stored_curve(lc):
    return of_curve(lc) | within("meta", of_meta(lc.meta))


def of_pixels(tpf):
    found = {name: getattr(tpf, name).value[::10] for name in ("time", "flux", "flux_err", "flux_bkg")}
    return found | {"mask": tpf.pipeline_mask, "corner": np.array([tpf.column, tpf.row])}


def of_fit(cutout, fit, stars):
    found = {"epsf": fit.epsf, "zero_point": fit.zero_point.value, "mask": fit.mask, "straps": fit.straps}
    found |= {"model": fit.model(30).value, "sky": fit.background(30).value, "frame_epsf": fit.frame_epsf(30)}
    for name, source_id in stars.items():
        found |= within(name, of_curve(cutout.extract(source_id, method=fit.method), MEASURED))
    return found | {"decontaminated": cutout.decontaminated(method=fit.method, size=3).flux.value[::4]}


def of_transit(result):
    found = {f"estimate/{name}": np.array(estimate) for name, estimate in result.estimates.items()}
    found["model"] = result.model(result.epoch + np.linspace(-0.05, 0.05, 21), 1800.0)
    if hasattr(result, "draws"):
        return found | within("draws", result.draws) | within("r_hat", result.r_hat)
    data = {name: getattr(result.data, name) for name in ("time", "flux", "flux_err")}
    return found | within("data", data) | {"snr": result.snr, "searched": result.search.period}


def of_survey(survey):
    stars = survey.stars
    found = within("stars", {name: np.asarray(stars[name]) for name in stars.colnames})
    found |= within(
        "tiles", {name: np.asarray(survey.tiles[name]) for name in ("stars", "zero_point", "status")}
    )
    found |= within("first", of_stored_curve(survey[stars[0]])) | {"straps": survey.straps[0].excess}
    return found | {"fluxes": np.array([lc.flux.value for lc in survey])}


def of_movers(table):
    return within("movers", {name: np.asarray(table[name]) for name in table.colnames})


def of_sources(cutout):
    stars = cutout.stars
    return {"target": cutout.target_id} | {name: np.asarray(stars[name]) for name in ("name", "x", "y")}


def of_result(result):
    """The sum of each numeric column, or of each public numeric field, of any result."""
    names = getattr(result, "colnames", None) or [*vars(result), "period", "epoch", "depth", "flux"]
    found = {}
    for name in names:
        value = result[name] if hasattr(result, "colnames") else getattr(result, name, None)
        value = getattr(value, "value", value)
        numeric = isinstance(value, int | float | np.ndarray) and np.asarray(value).dtype.kind in "fiu"
        if numeric and not name.startswith("_"):
            found[name] = float(np.nan_to_num(np.asarray(value, float), posinf=0, neginf=0).sum())
    return found


def within(prefix, found):
    return {f"{prefix}/{name}": value for name, value in found.items()}
