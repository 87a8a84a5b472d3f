"""Channels that each have a time base of their own, brought onto one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.table import Notes, Table, require_size
from structkf.io.records.timebase.fit import fit_time_base


@dataclass(frozen=True)
class Signal:
    """One evenly sampled channel."""

    name: str
    unit: str
    values: Array
    rate: float | None
    start: float = 0.0


def timed_signal(name: str, unit: str, values: Array, time: Array, notes: Notes) -> Signal:
    """A signal from readings and their times in seconds. Readings without a time are left out."""
    timed = np.isfinite(time)
    if np.count_nonzero(timed) < 2:
        raise InputError(f'The channel "{name}" has fewer than two times.')
    base = fit_time_base(time[timed], notes)
    values = values[timed]
    if base.slots is not None:
        values, readings = np.full(base.samples, np.nan), values
        values[base.slots] = readings
    return Signal(name, unit, values, base.rate, base.start)


def align(signals: Sequence[Signal], notes: Notes) -> Table:
    """Put all signals on the samples of the fastest, with missing readings where they end."""
    names, units = [s.name for s in signals], [s.unit for s in signals]
    rates = [s.rate or 1.0 for s in signals]
    if len({s.rate is None for s in signals}) > 1:
        untimed = next(s.name for s in signals if s.rate is None)
        raise InputError(
            f'The channel "{untimed}" has no time base, though others have. Choose channels that '
            "belong together with variable = [...]."
        )
    rate = max(rates)
    origin = signals[rates.index(rate)].start
    # Each signal's first sample and its step, counted in samples of the fastest.
    places = [((s.start - origin) * rate, rate / r) for s, r in zip(signals, rates, strict=True)]
    ends = [at + (len(s.values) - 1) * by for s, (at, by) in zip(signals, places, strict=True)]
    first, last = min(at for at, _ in places), max(ends)
    if not last - first <= 10 * sum(len(s.values) for s in signals) + 1000:
        raise InputError(
            f"Its channels are spread over {(last - first) / rate:.3g} s and hardly overlap. "
            "Choose those that belong together with variable or dataset."
        )
    grid = np.arange(math.ceil(first - 1e-3), math.floor(last + 1e-3) + 1)
    require_size(len(grid), len(signals))
    values = np.full((len(grid), len(signals)), np.nan)
    for column, (signal, (at, by)) in enumerate(zip(signals, places, strict=True)):
        count = len(signal.values)
        if count == 1 or abs(at - round(at)) + (by - 1) * count < 1e-3:
            row = min(max(round(at) - grid[0], 0), len(grid) - count)
            values[row : row + count, column] = signal.values
            continue
        values[:, column] = _interpolate(signal.values, (grid - at) / by)
        notes.warn(
            "channel-resampled",
            f'"{signal.name}" was sampled at {signal.rate:g} Hz from {signal.start:g} s, and was '
            f"interpolated to the {rate:g} Hz samples of the others.",
        )
    start = origin + grid[0] / rate
    return Table(
        lambda: [values], names, units, signals[0].rate and rate, start, may_hold_time=False
    )


def _interpolate(values: Array, positions: Array) -> Array:
    """A quintic spline through the samples, which bridges no missing reading."""
    from scipy.interpolate import make_interp_spline

    known = np.isfinite(values)
    index = np.arange(len(values))
    if np.count_nonzero(known) < 2:
        return np.full(len(positions), np.nan)
    degree = 5 if np.count_nonzero(known) > 5 else 1
    result = make_interp_spline(index[known], values[known], k=degree)(positions)
    result[np.interp(positions.round(6), index, known, left=0, right=0) < 1] = np.nan
    return result
