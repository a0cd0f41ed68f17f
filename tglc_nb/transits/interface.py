"""From a Lightkurve curve and a user's options to a search or a fit."""

from dataclasses import replace
from numbers import Integral
from typing import Any

from lightkurve import LightCurve
from numpy.typing import ArrayLike

from ..dates import btjd
from ..errors import InputError
from ..types import Floats
from . import finding
from .data.reading import label, points, seconds
from .finding import Planets
from .fit.fitting import Request
from .fit.likelihood import Knowledge
from .model import inputs
from .model.curve import transit_flux
from .model.priors import Uniform, centre_and_width
from .model.space import COMPACT_LIMITS, LIMITS, check_range
from .model.star import read_star
from .results import TransitFit, announce
from .search.boxes import SHORTEST_PERIOD
from .search.found import TransitSearch
from .search.known import LONGEST_PERIOD
from .search.signals import Settings, strongest_signal


def fit_lightcurve(
    lc: LightCurve,
    period: Any = None,
    epoch: Any = None,
    *,
    radius_ratio: Any = None,
    impact: Any = None,
    density: Any = None,
    u1: Any = None,
    u2: Any = None,
    baseline: Any = None,
    jitter: Any = None,
    dilution: Any = None,
    eccentricity: Any = None,
    omega: Any = None,
    stellar_radius: Any = None,
    stellar_mass: Any = None,
    stellar_teff: Any = None,
    column: str = "flux",
    window: float | None = 1.0,
    min_period: float = 0.2,
    max_period: float | None = None,
    progress: bool = True,
) -> TransitFit:
    """Fit a transiting planet to a light curve, which may be stitched, normalised or binned.

    Each parameter takes a plain number, which is only a starting guess, or `Fixed`, `Normal` or `Uniform`.

    Parameters
    ----------
    lc : LightCurve
    period : float, prior or TransitSearch, optional
        Days, good to 2%. Without it the light curve is searched.
    epoch : float, Time or prior, optional
        Any mid-transit, as BTJD or full BJD. The fitted epoch is the one nearest to it, and by default the
        first in the data. Given alone, it may be a transit that does not repeat.
    radius_ratio, impact, density, u1, u2 : float or prior, optional
        The density is the star's, in g/cm3; u1 and u2 are its quadratic limb darkening. A radius ratio above
        1 widens all ranges to those of a white dwarf.
    baseline, jitter : float or prior, optional
        Each sector's level and extra scatter, relative to the star's flux.
    dilution : prior, or dict of sector to prior, optional
        The share of the flux that is other stars' light. By default, and in sectors not named, there is none.
    eccentricity, omega : prior, optional
        By default the orbit is circular. omega is the star's argument of periastron, in degrees.
    stellar_radius, stellar_mass : (value, error), optional
        In solar units; by default from ``lc.meta``, which False ignores. The radius gives the planet's. The
        two together are a prior on the density, unless that has its own.
    stellar_teff : float, optional
        Kelvin; likewise from ``lc.meta``. It gives priors on u1 and u2, unless either has its own.
    column : str
        The flux to fit, such as ``"psf_flux"``.
    window : float or None
        Days spanned by the biweight that is divided out; None for no trend. Where that would not follow the
        star, or the noise is correlated, a Gaussian process is fitted with the transit in its place.
    min_period, max_period : float
        For the search; see `search_lightcurve`.
    progress : bool
        Show a bar if the search is slow.

    Returns
    -------
    TransitFit

    Raises
    ------
    NoTransitError
        If no period is given and the search finds nothing significant.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> from tglc_nb.transits import Normal, fit_lightcurve
    >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
    >>> fit = fit_lightcurve(lc, 1.2652, 1493.142, impact=Normal(0.2, 0.1), stellar_teff=3300)
    >>> round(fit.radius_ratio, 1)
    0.3
    """
    found = period if isinstance(period, TransitSearch) else None
    given = {"period": None if found else period, "epoch": epoch, "radius_ratio": radius_ratio}
    given |= {
        "impact": impact,
        "density": density,
        "u1": u1,
        "u2": u2,
        "baseline": baseline,
        "jitter": jitter,
    }
    priors, guesses = inputs.sort_parameters(given | {"eccentricity": eccentricity, "omega": omega})
    start = guesses | {name: centre_and_width(prior)[0] for name, prior in priors.items()}
    data, settings = points(lc, column), _settings(lc, min_period, max_period, window, progress)
    star, notes = read_star(lc.meta, stellar_radius, stellar_mass, stellar_teff)
    ratio = priors.get("radius_ratio")
    largest = ratio.upper if isinstance(ratio, Uniform) else start.get("radius_ratio", 0)
    limits = COMPACT_LIMITS if star.is_compact or largest > 1 else LIMITS
    for name, value in (priors | guesses).items():
        check_range(name, value, limits)
    known = Knowledge(priors, inputs.dilutions(dilution, data.sectors, limits), limits)
    request = Request(
        known, guesses, star, settings.window, start.get("epoch"), settings.label, _source_id(lc)
    )

    if found is not None:
        result = finding.from_search(data, found, request)
    elif "period" not in start:
        result = finding.strongest(data, settings, request)
    elif SHORTEST_PERIOD <= start["period"] <= LONGEST_PERIOD:
        result = finding.at_period(data, start["period"], request)
    else:
        raise InputError(f"period must be between 0.05 and 10,000 days, not {start['period']:g}.")
    notes = [note for note in notes if "density" not in priors or "stellar_mass" not in note]
    result = replace(result, notes=(*result.notes, *notes))
    announce(result.notes, 2)
    return result


def find_planets(
    lc: LightCurve,
    *,
    stellar_radius: Any = None,
    stellar_mass: Any = None,
    stellar_teff: Any = None,
    column: str = "flux",
    window: float | None = 1.0,
    min_period: float = 0.2,
    max_period: float | None = None,
    progress: bool = True,
) -> Planets:
    """Find every significant repeating dip, and fit each with the others masked and the star shared.

    Eclipsing binaries are among them: use each fit's `~TransitFit.vet`.

    Parameters
    ----------
    lc : LightCurve
    stellar_radius, stellar_mass : (value, error), optional
    stellar_teff : float, optional
    column : str
    window : float or None
        As for `fit_lightcurve`.
    min_period, max_period : float
    progress : bool
        As for `search_lightcurve`.

    Returns
    -------
    Planets
        A list of `TransitFit`, strongest first; empty only if the curve has no dips. If none passes vetting,
        its ``near_miss`` and a warning name the best signal that was not significant.

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> from tglc_nb.transits import find_planets
    >>> lc = TGLCCutout.demo(size=20, frames=300).extract()
    >>> [(round(planet.period, 1), planet.vet().passed) for planet in find_planets(lc)]
    [(1.3, True)]
    """
    data, settings = points(lc, column), _settings(lc, min_period, max_period, window, progress)
    star, assumed = read_star(lc.meta, stellar_radius, stellar_mass, stellar_teff)
    known = Knowledge({}, limits=COMPACT_LIMITS if star.is_compact else LIMITS)
    request = Request(known, {}, star, settings.window, None, settings.label, _source_id(lc))
    planets = finding.every_planet(data, settings, request)
    notes = [f"At {fit.period:.5f} d: {note}" for fit in planets for note in fit.notes]
    announce((*planets.notes, *notes, *assumed * bool(planets)), 2)
    planets[:] = [replace(fit, notes=(*fit.notes, *assumed)) for fit in planets]
    return planets


def search_lightcurve(
    lc: LightCurve,
    *,
    min_period: float = 0.2,
    max_period: float | None = None,
    column: str = "flux",
    window: float | None = 1.0,
    progress: bool = True,
) -> TransitSearch:
    """Search for the strongest repeating dip.

    It warns if nothing is significant, or if a harmonic or alias fits about as well.

    Parameters
    ----------
    lc : LightCurve
    min_period, max_period : float
        Days. By default the periodogram ends at half the longest stretch of data without a gap of two
        months, and longer periods are found from their single transits.
    column : str
    window : float or None
        As for `fit_lightcurve`.
    progress : bool
        Show a bar if the search is slow.

    Returns
    -------
    TransitSearch

    Examples
    --------
    >>> from tglc_nb import TGLCCutout
    >>> from tglc_nb.transits import search_lightcurve
    >>> found = search_lightcurve(TGLCCutout.demo(size=20, frames=300).extract())
    >>> found.significant, round(found.period, 1)
    (True, 1.3)
    """
    data, settings = points(lc, column), _settings(lc, min_period, max_period, window, progress)
    found = strongest_signal(data, settings)[0].found
    announce(found.notes, 2)
    return found


def transit_model(
    time: Any,
    *,
    period: float,
    epoch: float,
    radius_ratio: float,
    impact: float,
    density: float,
    u1: float = 0.35,
    u2: float = 0.2,
    eccentricity: float = 0.0,
    omega: float = 90.0,
    exposure: ArrayLike = 0.0,
) -> Floats:
    """The light curve of a transiting planet.

    Parameters
    ----------
    time : array or Time
        BTJD or full BJD.
    period, epoch, radius_ratio, impact, density, u1, u2, eccentricity, omega : float
        As for `fit_lightcurve`, and as in a fit's ``parameters``.
    exposure : float or array
        Seconds over which each point is averaged.

    Returns
    -------
    ndarray
        Relative flux.

    Examples
    --------
    >>> from tglc_nb.transits import transit_model
    >>> transit_model([0, 1], period=3, epoch=0, radius_ratio=0.1, impact=0, density=1.4, u1=0, u2=0).round(4)
    array([0.99, 1.  ])
    """
    sizes = {"period": period, "radius_ratio": radius_ratio, "density": density}
    values = {name: inputs.positive(name, value) for name, value in sizes.items()}
    values |= {
        k: inputs.number(k, v) for k, v in {"epoch": epoch, "impact": impact, "u1": u1, "u2": u2}.items()
    }
    if eccentricity := inputs.number("eccentricity", eccentricity):
        check_range("eccentricity", eccentricity, LIMITS)
        values |= {"eccentricity": eccentricity, "omega": inputs.number("omega", omega)}
    return transit_flux(values, btjd(time), seconds(exposure))


def _settings(lc: LightCurve, low: Any, high: Any, window: Any, progress: bool) -> Settings:
    return Settings(
        inputs.positive("min_period", low),
        None if high is None else inputs.positive("max_period", high),
        None if window is None else inputs.positive("window", window),
        progress,
        label(lc),
    )


def _source_id(lc: LightCurve) -> int | None:
    return int(source) if isinstance(source := lc.meta.get("SOURCEID"), Integral) else None
