"""Dividing timed rows, as they arrive, into runs that are evenly sampled."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.table import Notes
from structkf.io.records.timebase.fit import fit_time_base, rates_agree

_SPAN = 256  # rows over which the times must keep to the rate, and that show a new one
_PIECE = 1024  # rows
_SLEW = 0.25  # of a step, by which a piece may move to follow a clock that drifts
_ASTRAY = 8.0  # steps that it may fall behind such a clock before it jumps


class Runs:
    """Rows at first come at ``rate``. The ``first`` times show how far they are rounded."""

    def __init__(self, rate: float, first: Array) -> None:
        self._rate, self._slack = rate, _slack(first, rate)
        self._waiting: Array | None = None
        self._times, self._next = np.empty(0), 0.0

    def pieces(self, rows: Array, *, last: bool = False) -> Iterator[tuple[float, float, Array]]:
        """The start, rate and readings of each even piece of (rows, time and channels).

        The pieces of one run follow each other to within a fraction of a step.
        """
        rows = rows[np.isfinite(rows[:, 0])]
        if self._waiting is not None:
            rows, self._waiting = np.vstack([self._waiting, rows]), None
        while len(rows):
            if not len(self._times):
                if len(rows) < _SPAN and not last:
                    self._waiting = rows
                    return
                self._begin(rows[:_PIECE, 0])
            time, step = rows[:_PIECE, 0], 1 / self._rate
            times = np.append(self._times, time)
            late = times - np.arange(len(times)) * step
            lagged = late[np.maximum(np.arange(len(times)) - _SPAN, 0)]
            off = np.abs(late - lagged)[-len(time) :] > self._slack
            if count := int(off.argmax()) if off.any() else len(time):
                drift = float(np.median(late[-len(time) :][:count])) + len(self._times) * step
                drift -= self._next
                near = abs(drift) < _ASTRAY * step + self._slack
                self._next += float(np.clip(drift, -_SLEW * step, _SLEW * step)) if near else drift
                yield self._next, self._rate, rows[:count, 1:]
            self._next, rows = self._next + count * step, rows[count:]
            self._times = times[:0] if off.any() else times[-_SPAN:]

    def _begin(self, time: Array) -> None:
        self._next = float(time[0])
        for count in (len(time), _SPAN) if len(time) >= _SPAN else ():
            with suppress(InputError):
                base = fit_time_base(time[:count], Notes())
                if not rates_agree(base.rate, self._rate, base.tolerance):
                    self._rate, self._slack = base.rate, _slack(time[:count], base.rate)
                return


def _slack(time: Array, rate: float) -> float:
    """How far a time may be from where it is due: over half a step, and its rounding."""
    steps = np.diff(time[np.isfinite(time)])
    low, high = np.quantile(steps, [0.02, 0.98]) if len(steps) else (0.0, 0.0)
    return float(0.6 / rate + (high - low) * (high - low > 0.3 / rate))
