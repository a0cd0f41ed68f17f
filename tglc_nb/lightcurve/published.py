"""The light curves that Han & Brandt published at MAST. The network's libraries load on the first call."""

from collections.abc import Iterable

from lightkurve import LightCurveCollection

from ..errors import NotObservedError, TGLCError, report_failures, warn
from .curve import TGLCLightCurve

Sectors = int | Iterable[int] | None


def published_lightcurves(target: object, sectors: Sectors = None) -> LightCurveCollection:
    """The light curves of a star that Han & Brandt published at MAST, one a sector."""
    from ..archive.plan import make_plan, name_sectors
    from ..archive.published import fetch_published

    plan = make_plan(target, sectors)
    label, gaia_id = plan.target.label, plan.target.gaia_id
    way_out = f"tglc_nb.lightcurves({label!r}) makes light curves from the pixels."
    if not gaia_id:
        raise NotObservedError(f"{label} is not in Gaia DR3, so it has no published light curve. {way_out}")
    curves, absent = [], []
    failures: dict[int, Exception] = {}
    for sector, ccds in plan.sectors.items():
        try:
            path = fetch_published(gaia_id, ccds, recheck=sectors is not None)
            if path is None:
                absent.append(sector)
                continue
            curves.append(TGLCLightCurve.read(path))
            curves[-1].meta.update(plan.target.meta)
        except TGLCError as error:
            failures[sector] = error
    report_failures(failures, bool(curves))
    if absent:
        message = f"MAST has no published TGLC light curve of {label} in {name_sectors(absent)}. {way_out}"
        if not curves:
            raise NotObservedError(message)
        warn(message)
    return LightCurveCollection(curves)
