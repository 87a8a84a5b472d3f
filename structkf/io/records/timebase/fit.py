"""The even time base behind a column of rounded, jittered or interrupted times."""

import math
from dataclasses import dataclass

import numpy as np

from structkf._values import Array, IndexArray, Mask
from structkf.errors import InputError
from structkf.io.records.table import Notes

_REMEDY = "If the samples were taken evenly, give time_column = false and the sample_rate."
# Converters divide a clock by twos and fives, and audio hardware brings factors of its own.
_CLOCK_RATES = np.unique(
    [
        *np.outer(2.0 ** np.arange(-4, 25), 5.0 ** np.arange(7)).ravel(),
        *np.outer(2.0 ** np.arange(7), [3000, 11025]).ravel(),
    ]
)


@dataclass(frozen=True)
class TimeBase:
    """Row i of a table is sample ``slots[i]``, or sample i where ``slots`` is None.

    The column fixes ``rate`` to within the relative ``tolerance``.
    """

    rate: float
    start: float
    samples: int
    tolerance: float
    slots: IndexArray | None


@dataclass(frozen=True)
class _Fit:
    step: float
    scatter: float
    slots: IndexArray | None


def fit_time_base(time: Array, notes: Notes) -> TimeBase:
    """Fit ``time = start + slot * step`` by least squares, for two or more finite times."""
    steps = np.diff(time)
    if (steps < 0).any():
        row = int(np.argmax(steps < 0))
        raise InputError(
            f"Its time runs backwards, from {time[row]:.9g} to {time[row + 1]:.9g} at sample "
            f"{row + 2}. Sort the rows, save each run in a file of its own, or give another "
            "time_column."
        )
    if not steps.any() or not 1e-100 < time[-1] - time[0] < 1e100:
        raise InputError(f"Its time goes from {time[0]:g} to {time[-1]:g}. {_REMEDY}")
    fit = _fit_distinct(time, steps) if steps.all() else _fit_repeating(time, steps)
    if fit.scatter > 0.25 * fit.step:
        notes.warn(
            "time-uneven",
            f"The times are rounded or jittered by up to {fit.scatter / fit.step:.2g} steps. The "
            "samples were taken as evenly spaced, and a short gap could go unnoticed.",
        )
    if fit.slots is not None:
        jumps = np.flatnonzero(np.diff(fit.slots) > 1)
        notes.warn(
            "time-gap",
            f"The time has {len(jumps)} gap(s), the first after {time[jumps[0]]:.9g}. The "
            f"{fit.slots[-1] + 1 - len(time)} sample(s) in them are missing readings.",
        )
    blur = fit.scatter + float(np.spacing(max(abs(time[0]), abs(time[-1]))))
    tolerance = max(2 * blur / float(time[-1] - time[0]), 1e-13)
    samples = len(time) if fit.slots is None else int(fit.slots[-1]) + 1
    return TimeBase(
        plain_rate(1 / fit.step, tolerance), float(time[0]), samples, tolerance, fit.slots
    )


def plain_rate(rate: float, tolerance: float) -> float:
    """The rate that an instrument would be set to, within a relative ``tolerance`` of ``rate``."""
    tolerance = min(tolerance, 0.01)
    candidates = [float(_CLOCK_RATES[np.argmin(abs(_CLOCK_RATES - rate))])]
    for digits in range(6):
        candidates += [float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")]
    return next((near for near in candidates if abs(near / rate - 1) <= tolerance), rate)


def rates_agree(rate: float, other: float | None, slack: float = 0.0) -> bool:
    """Whether two rates are one, as it is stated and as a real clock keeps it."""
    return other is not None and abs(rate / other - 1) <= 1e-3 + slack


def rate_of_step(step: float, notes: Notes) -> float | None:
    """The rate for a step that a header states, perhaps to six digits or fewer."""
    if not 1e-100 < step < 1e100:
        return None
    mantissa, exponent = f"{step:.11e}".split("e")
    digits = len(mantissa.rstrip("0")) - 1

    def rounding(kept: int) -> float:
        return 0.501 * 10.0 ** (int(exponent) + 1 - kept) / step

    rate = plain_rate(1 / step, rounding(max(digits, 6)))
    if 3 <= digits < 6 and (likely := plain_rate(rate, rounding(digits))) in _CLOCK_RATES:
        if digits == 5:
            return likely
        if likely != rate:
            notes.warn(
                "sample-rate-doubtful",
                f"The header's step of {step:g} s has only {digits} digits and gives {rate:g} Hz. "
                f"If the instrument ran at {likely:g} Hz, give that as the sample_rate.",
            )
    return rate


def _fit_distinct(time: Array, steps: Array) -> _Fit:
    """Tell gaps from rounding: 800 Hz in whole milliseconds also steps by 1, 1, 1, 2."""
    typical = float(np.quantile(steps, 0.5, method="lower"))
    evident = steps > 2.5 * typical
    long = steps > min(1.55 * steps.mean(where=~evident), 1.9 * typical)
    fit = _fit_line(time, long | evident)
    if np.count_nonzero(long & ~evident) >= max(8, 0.03 * len(steps)):
        is_exact = fit.scatter < 1e-3 * fit.step and not _is_last_digit(typical)
        rounded = _fit_line(time, evident)
        if not is_exact and rounded.scatter <= 0.55 * np.ptp(steps[~evident]):
            fit = rounded
    if fit.scatter > 2 * fit.step or (fit.scatter > 0.6 * fit.step and fit.slots is not None):
        raise InputError(
            f"Its time is not evenly spaced: the steps run from {steps.min():.3g} to "
            f"{steps.max():.3g}. Resample it. {_REMEDY}"
        )
    return fit


def _fit_repeating(time: Array, steps: Array) -> _Fit:
    """Times repeat where they are written with fewer digits than the step needs."""
    repeats = steps == 0
    after_repeat = steps[1:][repeats[:-1] & ~repeats[1:]]
    if np.count_nonzero(repeats) >= 3 and len(after_repeat) >= 2:
        # With a fixed number of significant digits, the last digit is worth most at the end.
        digit = max(np.median(after_repeat), after_repeat[-2:].min())
        fit = _fit_line(time, steps > 1.5 * digit)
        if fit.scatter <= 0.6 * digit:
            return fit
    row = int(np.argmax(repeats))
    raise InputError(
        f"The time {time[row]:.9g} repeats at sample {row + 2}. Remove repeated rows. {_REMEDY}"
    )


def _is_last_digit(step: float) -> bool:
    """Whether ``step`` could be the resolution of decimal or binary numbers."""
    return any(abs(p - round(p)) < 1e-4 for p in (math.log10(step), math.log2(step)))


def _fit_line(time: Array, breaks: Mask) -> _Fit:
    """Fit one step to the stretches between ``breaks``, count what each break hides, and refit."""
    slots = np.arange(len(time), dtype=np.float64)
    if breaks.any():
        firsts = np.r_[0, np.flatnonzero(breaks) + 1]
        lengths = np.diff(firsts, append=len(time))
        mean_slots = firsts + (lengths - 1) / 2
        elapsed = time - time[0]
        mean_times = np.add.reduceat(elapsed, firsts) / lengths
        centred = slots - np.repeat(mean_slots, lengths)
        step = centred @ elapsed / (centred @ centred)
        del centred, elapsed
        hidden = np.diff(mean_times) / step - np.diff(mean_slots)
        if not hidden.sum() <= 10 * len(time) + 1000:
            row = firsts[1 + np.argmax(hidden)]
            raise InputError(
                f"Its time jumps from {time[row - 1]:.9g} to {time[row]:.9g} at sample {row + 1}, "
                "so the record would be nearly all gaps. Save each run in a file of its own."
            )
        slots += np.repeat(np.r_[0, np.rint(hidden).clip(0).cumsum()], lengths)
    kept = slots.astype(np.int64) if slots[-1] >= len(time) else None
    slots -= slots.mean()
    residual = time - time[0]
    residual -= residual.mean()
    step = slots @ residual / (slots @ slots)
    slots *= step
    residual -= slots
    return _Fit(float(step), float(max(residual.max(), -residual.min())), kept)
