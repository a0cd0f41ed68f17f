"""The controls that fold, detrend and mask a curve, which several widgets have."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import ipywidgets as ipw
import numpy as np

from ...analysis import TREND_METHODS, WINDOW
from ...errors import InputError
from ...instrument import BTJD_ZERO
from ..parts import controls
from ..parts.choices import Choices, Phasing
from ..parts.controls import Setting, row
from ..parts.recipe import Call, Cut, call
from ..plots.checked import CheckedPlot
from ..plots.curves import FLAGGED
from .curve_widget import CurveWidget

FULL_JD = 2e6  # an epoch above this is no BTJD


class Folding(CurveWidget):
    """A widget with boxes for a period and an epoch, which it shares with the star's other tabs."""

    period = Setting("Days to fold on, or None.")
    epoch = Setting("The BTJD of phase zero, or None.")
    _heard: Phasing | None = None

    @property
    def _choices(self) -> Choices:
        raise NotImplementedError

    def _build_folding(self, period: ipw.Text, epoch: ipw.Text) -> None:
        self._period, self._epoch = period, epoch
        self._watch(period, epoch, work=self._typed)

    def _typed(self) -> None:
        self._tell()
        self._refresh()

    def _tell(self) -> None:
        """Make the boxes' ephemeris the star's, unless it is none."""
        with suppress(InputError):
            period, epoch = self.period, self.epoch
            if period is None or period > 0:
                self._heard = self._choices.ephemeris = Phasing(period, _btjd(epoch))

    def _hear(self) -> bool:
        """Put into the boxes an ephemeris that another tab has found, or that of another star."""
        shared, last = self._choices.ephemeris, self._heard
        self._heard = shared
        if shared is last or (shared is None and self._keeps_period()):
            return False
        self._period.value, self._epoch.value = map(controls.as_typed, shared or (None, None))
        return True

    def _keeps_period(self) -> bool:
        """Whether the boxes stay as they are for a star that has no ephemeris yet."""
        return False


class Shaping(Folding):
    """A widget that turns its controls' values into calls that detrend and fold."""

    detrend = Setting("Whether the curve is divided by its trend.")
    trend = Setting("The trend's method: one of wotan's, as for `TGLCLightCurve.calibrated`.")
    window = Setting("The trend's window in days, or None for one day.")

    def _build_shaping(self, no_period: str = "none") -> None:
        self._detrend = controls.checkbox("Detrend", "Divide by a trend")
        self._trend = controls.dropdown("by", TREND_METHODS, TREND_METHODS[0])
        self._window = controls.text_box("over [d]", 115, f"{WINDOW:g}")
        self._trend_controls = [self._detrend, self._trend, self._window]
        self._watch(*self._trend_controls)
        self._detrend.observe(self._show_trend_options, "value")
        self._show_trend_options()
        self._build_folding(
            controls.text_box("Fold on period [d]", 200, no_period),
            controls.text_box("Epoch [BTJD]", 180, "first point"),
        )

    def _show_trend_options(self, *_: object) -> None:
        for option in (self._trend, self._window):
            controls.show(option, self.detrend)

    def _detrending(self) -> list[Call]:
        method = None if self.trend == TREND_METHODS[0] else self.trend
        return [call("calibrated", window=self.window, method=method)] if self.detrend else []

    def _folding(self, default: float | None = None) -> list[Call]:
        period = default if self.period is None else self.period
        if period is None:
            return []
        if period <= 0:
            raise InputError("The period must be above zero. Type another, or empty its box.")
        return [call("fold", period=period, epoch_time=_btjd(self.epoch))]


class _Period(Setting):
    def __set__(self, widget: Any, value: Any) -> None:
        """It folds the curve also if another tab has put the same period in the box."""
        super().__set__(widget, value)
        widget.fold = value is not None


class Masking(Shaping):
    """A widget whose curve is over its sky and centroid, and in which a drag masks a stretch of time."""

    period = _Period("Days to fold on, or None. One that another tab has found waits for `fold`.")
    fold = Setting("Whether the curve is folded on `period`. Setting a period sets this.")
    flagged = Setting("Whether flagged points are shown.")

    @property
    def masked(self) -> list[tuple[float, float]]:
        """The stretches of time that are left out in every tab, each as (start, end) in BTJD."""
        return [(cut.start, cut.end) for cut in self._choices.cuts]

    @masked.setter
    def masked(self, stretches: Iterable[tuple[float, float]]) -> None:
        try:
            cuts = tuple(Cut(float(start), float(end)) for start, end in stretches)
            if not all(-np.inf < cut.start < cut.end < FULL_JD for cut in cuts):
                raise ValueError
        except (TypeError, ValueError):
            raise InputError(f"masked must be like [(1500.2, 1501.0)], in BTJD, not {stretches!r}.") from None
        self._choices.cuts = cuts
        self._refresh()

    def _cuts(self) -> list[Cut]:
        """Those that this widget shows."""
        raise NotImplementedError

    def _build_curve(self, name: str, height: int) -> None:
        self._curve = CheckedPlot(name, height=height)
        self._build_shaping()
        self._fold = controls.checkbox("Fold")
        self._flagged = controls.checkbox("Flagged", "Show the points that a flag speaks against")
        self._dragging = ipw.ToggleButton(description="Drag to mask", layout={"width": "max-content"})
        self._undo = self._button("Undo mask", self._unmask)
        self._watch(self._fold, self._flagged)
        self._watch(self._dragging, work=self._dragging_chosen)
        self._curve.on_drag(lambda start, end: self._act(lambda: self._mask(start, end)))

    def _curve_controls(self, *first: ipw.Widget) -> tuple[ipw.Widget, ipw.Widget]:
        """The rows above and below the curve."""
        above = row(*first, *self._trend_controls, self._flagged, self._dragging, self._undo)
        return above, row(self._period, self._epoch, self._fold)

    def _typed(self) -> None:
        self._fold.value = bool(self._period.value.strip())
        super()._typed()

    def _keeps_period(self) -> bool:
        return self.fold

    def _folding(self, default: float | None = None) -> list[Call]:
        self._fold.value &= self.period is not None
        return super()._folding() if self.fold else []

    def _draw_curve(self, lc: Any, *entries: tuple[str, str, str], hint: str) -> None:
        cuts, ephemeris = self._cuts(), Phasing(self.period, _btjd(self.epoch))
        more = self._curve.draw_checked(lc, cuts, ephemeris, flagged=self.flagged)
        self._undo.disabled = not cuts
        self._dragging.value &= not self.fold
        self._dragging.button_style = "warning" if self._dragging.value else ""
        self._curve.drag_to_mask(self._dragging.value)
        hint = "Drag across the times to leave out." if self._dragging.value else hint
        self._curve.explain(*entries, *[FLAGGED] * self.flagged, *more, hint=hint)

    def _dragging_chosen(self) -> None:
        self._fold.value &= not self._dragging.value  # a stretch of phase is no stretch of time
        self._refresh()

    def _mask(self, start: float, end: float) -> None:
        if self._lightcurve is None or self.fold:
            return
        cut = Cut(round(start, 4), round(end, 4))
        left = cut.on(self._lightcurve)
        if not left.good.any():
            raise InputError("That would mask the whole curve. Drag across a shorter stretch.")
        if len(left) < len(self._lightcurve):
            self._choices.cuts += (cut,)
            self._refresh()

    def _unmask(self) -> None:
        self._choices.cuts = tuple(cut for cut in self._choices.cuts if cut not in self._cuts()[-1:])
        self._refresh()


def _btjd(epoch: float | None) -> float | None:
    return epoch - BTJD_ZERO if epoch and epoch > FULL_JD else epoch
