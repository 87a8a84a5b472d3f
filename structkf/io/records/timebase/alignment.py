"""Channels that each have a time base of their own, brought onto one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from structkf._values import Array
from structkf.errors import InputError
from structkf.io.records.options import ReadOptions
from structkf.io.records.table import Notes, Table, Timing, require_size
from structkf.io.records.timebase.fit import fit_time_base
from structkf.units import factor_for


@dataclass(frozen=True, eq=False)
class Signal:
    """One channel, where in its file its unit and rate stand, and the group that holds it."""

    name: str
    unit: str
    values: Array
    rate: float | None
    start: float = 0.0
    unit_source: str = ""
    rate_source: str = ""
    group: str = ""


def on_times(signal: Signal, time: Array, notes: Notes, source: str = "its times") -> Signal:
    """The signal, given its readings' times in seconds. Readings without a time are left out."""
    timed = np.isfinite(time)
    if np.count_nonzero(timed) < 2:
        raise InputError(f'The channel "{signal.name}" has fewer than two times.')
    base = fit_time_base(time[timed], notes)
    values = signal.values[timed]
    if base.slots is not None:
        values, readings = np.full(base.samples, np.nan), values
        values[base.slots] = readings
    return replace(signal, values=values, rate=base.rate, start=base.start, rate_source=source)


def on_clock(signal: Signal, clock: Signal, options: ReadOptions, notes: Notes) -> Signal:
    """The signal at the times that another channel holds."""
    seconds = seconds_in(clock.name, clock.unit, options)
    count = min(len(signal.values), len(clock.values))
    time, source = clock.values[:count] * (seconds or 1.0), column_title(clock.name)
    timed = on_times(replace(signal, values=signal.values[:count]), time, notes, source)
    if seconds is None and timed.rate:
        doubt_seconds(timed.rate, notes)
    return timed


def column_title(name: str) -> str:
    """A time column as the source of a rate."""
    return f'the time column "{name}"' if name else "the time column"


def seconds_in(name: str, unit: str, options: ReadOptions) -> float | None:
    """The seconds in a unit of this time column, or None where no unit is stated."""
    unit = options.time_unit or unit
    factor = factor_for(unit or name, "time")
    if unit and factor is None:
        raise InputError(f'Its time is in "{unit}", which is no unit of time. Give time_unit.')
    return factor


def doubt_seconds(rate: float, notes: Notes) -> None:
    """A time with no unit that gives so slow a rate is likely in milliseconds."""
    if rate <= 20:
        notes.warn(
            "time-unit-assumed",
            f"The time has no unit. It was taken in seconds, which gives only {rate:g} Hz. If it "
            'is in milliseconds, give time_unit = "ms".',
        )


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
    fastest = signals[rates.index(rate)]
    origin = fastest.start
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
    timing = Timing(signals[0].rate and rate, origin + grid[0] / rate, fastest.rate_source)
    sources = [s.unit_source for s in signals]
    return Table(lambda: [values], names, units, sources, timing, may_hold_time=False)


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
