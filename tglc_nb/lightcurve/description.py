"""What a light curve says about itself in a notebook."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..display import duration, html_summary, percent, plain_text
from ..errors import InputError
from .columns import exposures, integers
from .flux_choice import with_true_origin
from .magnitudes import is_magnitudes
from .measures import precision_of

_CAVEATS = {
    "SIMDATA": "Simulated data: this is not a real star.",
    "NEAREDGE": "The star is near the edge of the pixels; its PSF flux may be missing.",
    "SATURATE": "The star saturates, or lies on another star's bleed.",
    "BLENDED": "The star is blended with a close neighbour.",
    "DISAGREE": "At some periods the curve differs from a plain sum of its pixels; see DISPMIN and DISPMAX.",
}


def title(curve: Any) -> str:
    """The star's name, marked if it is simulated."""
    name = str(curve.meta.get("LABEL") or "Light curve")
    return f"{name} (simulated)" if curve.meta.get("SIMDATA") and "simulated" not in name.lower() else name


def labelled_plot(
    curve: Any, draw: Callable[..., Any], args: tuple[Any, ...], options: dict[str, Any]
) -> Any:
    """One of Lightkurve's plots, with the star's title as its label, and magnitudes the right way up."""
    if curve.meta.get("LABEL"):
        options.setdefault("label", plain_text(title(curve)))
    in_magnitudes = is_magnitudes(curve) and options.get("column", "flux") in ("flux", "mag_limit")
    if in_magnitudes:
        options.setdefault("ylabel", "TESS magnitude")
    ax = draw(*args, **options)
    if in_magnitudes:
        ax.yaxis.set_inverted(True)
    return ax


def _flux_origin(meta: dict[str, Any]) -> str:
    origin = meta.get("FLUX_ORIGIN", "differs by sector" if "BYSECTOR" in meta else "unknown")
    if origin != "weighted_flux":
        return str(origin)
    if "PSFWT" not in meta:
        return "PSF and aperture, weighted by sector"
    return f"{meta['PSFWT']:.2f} PSF + {1 - meta['PSFWT']:.2f} aperture"


def _precision(curve: Any) -> str | None:
    try:
        precision, cadence = precision_of(curve, "flux", None)
    except InputError:
        return None
    return f"{percent(precision)} in {duration(cadence)}" if np.isfinite(precision) else None


def summary_html(curve: Any, table_html: str) -> str:
    """The main facts and caveats, with the table folded away beneath them."""
    meta = with_true_origin(curve).meta
    sectors = [sector for sector in np.unique(integers(curve, "sector")) if sector]
    seconds = np.round(exposures(curve))
    seconds = np.unique(seconds[np.isfinite(seconds)])

    def number(key: str, style: str) -> str | None:
        return format(meta[key], style) if isinstance(meta.get(key), int | float | np.number) else None

    rows = {
        "TESS magnitude": number("TESSMAG", ".2f"),
        "Sectors" if len(sectors) > 1 else "Sector": ", ".join(map(str, sectors)),
        "Points": f"{len(curve):,}, of which {curve.good.sum():,} good",
        "Exposure": " to ".join(f"{value:.0f} s" for value in np.unique(np.r_[seconds[:1], seconds[-1:]])),
        "Folded on": f"{meta['PERIOD']:.8g}" if "NORMALIZE_PHASE" in meta else None,
        "Flux": f"{_flux_origin(meta)}, {'normalised' if meta.get('NORMALIZED') else curve.flux.unit}",
        "Method": meta.get("METHOD"),
        "Precision": _precision(curve),
        "Contamination ratio": number("CONTRATI", ".3g"),
    }
    notes = [text for key, text in _CAVEATS.items() if meta.get(key)]
    summary = html_summary(title(curve), {name: value for name, value in rows.items() if value}, notes)
    return (
        f"<div>{summary}<details><summary>{len(curve.colnames)} columns</summary>{table_html}</details></div>"
    )
