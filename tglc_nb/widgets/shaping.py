"""The controls that detrend and fold a curve, which several widgets have."""

import ipywidgets as ipw

from ..analysis.detrend import TREND_METHODS
from ..errors import InputError
from ..instrument import BTJD_ZERO
from ..lightcurve.trends import WINDOW
from . import controls
from .controls import Setting
from .recipe import Call, call

FULL_JD = 2e6  # an epoch above this is no BTJD


class Shaping:
    """A part of a widget. It makes the controls, and turns their values into calls on a light curve."""

    detrend = Setting("Whether the curve is divided by its trend.")
    trend = Setting("The trend's method: one of wotan's, as for `TGLCLightCurve.calibrated`.")
    window = Setting("The trend's window in days, or None for one day.")
    period = Setting("Days to fold on, or None.")
    epoch = Setting("The BTJD of phase zero, or None.")

    def _build_shaping(self, no_period: str = "none") -> list[ipw.Widget]:
        """Make the controls, and return them to be watched."""
        self._detrend = controls.checkbox("Detrend", "Divide by a trend")
        self._trend = controls.dropdown("by", TREND_METHODS, TREND_METHODS[0])
        self._window = controls.text_box("over [d]", 115, f"{WINDOW:g}")
        self._period = controls.text_box("Fold on period [d]", 215, no_period)
        self._epoch = controls.text_box("Epoch [BTJD]", 185, "first point")
        self._trend_controls = [self._detrend, self._trend, self._window]
        self._fold_controls = [self._period, self._epoch]
        self._detrend.observe(self._show_trend_options, "value")
        self._show_trend_options()
        return self._trend_controls + self._fold_controls

    def _show_trend_options(self, *_: object) -> None:
        self._trend.layout.display = self._window.layout.display = None if self.detrend else "none"

    def _detrending(self) -> list[Call]:
        method = None if self.trend == TREND_METHODS[0] else self.trend
        return [call("calibrated", window=self.window, method=method)] if self.detrend else []

    def _folding(self, default: float | None = None) -> list[Call]:
        period, epoch = default if self.period is None else self.period, self.epoch
        if period is None:
            return []
        if period <= 0:
            raise InputError("The period must be above zero. Type another, or empty its box.")
        return [
            call("fold", period=period, epoch_time=epoch - BTJD_ZERO if epoch and epoch > FULL_JD else epoch)
        ]
