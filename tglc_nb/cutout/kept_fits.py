"""The fits that a cutout keeps, for as long as its pixels, frames and stars stay the same."""

import os
from copy import deepcopy
from typing import Any

import numpy as np

from ..types import Array
from .fit import FieldFit, fitted_field
from .fitting import FitOptions, FittedField, fit_field, load_fit
from .observation import Observation
from .sources import Sources

SavedFits = dict[str, tuple[FitOptions, dict[str, Any]]]


class KeptFits:
    """Each method's latest fit. When the data change the fits go, and their options stay for the next."""

    def __init__(self) -> None:
        self.observation: Observation | None = None
        self._fits: dict[str, FieldFit] = {}
        self._options: dict[str, FitOptions] = {}

    @property
    def methods(self) -> list[str]:
        """Those that have been fitted."""
        return list(self._fits)

    def observe(self, sources: Sources, rows: Array) -> Observation:
        """The observation of these `rows` of the file, to which the kept fits belong from now on."""
        seen = self.observation
        if seen is None or seen.stars is not sources.table or not np.array_equal(seen.clock.rows, rows):
            seen = self.observation = Observation(sources.record, rows, sources.table)
            self._fits = {}
        return seen

    def options(self, method: str) -> FitOptions:
        """Those of the method's latest fit, or its defaults."""
        return self._options.get(method) or FitOptions.checked(method)

    def fit(self, observation: Observation, options: FitOptions, progress: bool) -> FieldFit:
        """The kept fit if it has these options, else a new one."""
        if options.method in self._fits and self._options[options.method] == options:
            return self._fits[options.method]
        return self._keep(fit_field(observation, options, progress=progress))

    def load(self, observation: Observation, path: str | os.PathLike[str]) -> FieldFit:
        return self._keep(load_fit(observation, path))

    def saved(self) -> SavedFits:
        """Copies of the fitted numbers, without the pixels, for `restore` on a copy of the cutout."""
        fits = {method: fitted_field(fit) for method, fit in self._fits.items()}
        return {method: (fitted.options, deepcopy(fitted.arrays())) for method, fitted in fits.items()}

    def restore(self, observation: Observation, saved: SavedFits) -> None:
        for options, arrays in saved.values():
            self._keep(FittedField.restore(options, observation, arrays))

    def _keep(self, fitted: FittedField) -> FieldFit:
        method = fitted.options.method
        self._options[method], self._fits[method] = fitted.options, FieldFit(fitted)
        return self._fits[method]
