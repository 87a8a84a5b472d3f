"""A first look at a record: its noise, the band that holds a signal, and the rate that it needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from structkf._values import Array, Mask
from structkf.channels import Sensor
from structkf.estimation.screening.preprocessing import bridged, resample
from structkf.fem.structure import derivative_of
from structkf.filters.noise import noise_variance
from structkf.record import Record

AUDIBLE = 3.0  # times the power of the noise
DYNAMIC_RANGE = 1e-7  # no model explains a channel's variance more closely than this
_OVERSAMPLING = 3.0  # samples in a period of the highest frequency, so that it is interpolated well
_BEYOND_MODES = 1.6  # of the highest mode: the band in which a model still says something
_FALSE_ALARMS = 1e-3  # the chance that noise alone widens the band
_OFF_ZERO = 4.0  # standard deviations
_LEAST_QUIET = 16  # samples that show a structure to be at rest
_FEWEST = 128  # samples that decimation leaves


@dataclass(frozen=True, eq=False)
class Survey:
    """The record at the working rate, one sample in ``every``, less the sensors' ``baseline``.

    ``readings`` is (samples, sensors), with NaN where one is missing, and ``inputs`` holds the
    known loads. ``floor`` is each sensor's variance of noise, and ``least`` a bound on it. ``band``
    is the highest frequency in Hz that stands out from the noise, and zero if none does.

    The first ``quiet`` samples hold only noise, and give the baseline. Without them, a gauge is
    taken to have been ``zeroed`` with the structure unloaded. Above ``limit``, in Hz, the model
    says nothing.
    """

    readings: Array
    inputs: Array
    baseline: Array
    quantities: np.ndarray
    zeroed: Mask
    quiet: int
    floor: Array
    least: Array
    step: float
    every: int
    band: float
    limit: float = np.inf
    heard: Sequence[int] = ()

    @classmethod
    def of(
        cls,
        readings: Array,
        inputs: Array,
        step: float,
        least: Array,
        top: float,
        sensors: Sequence[Sensor],
        *,
        whole: bool = False,
        limit: float = np.inf,
    ) -> Self:
        """``least`` is the least variance of noise to assume, and ``top`` the model's band in Hz.

        With ``whole``, all of the record's band is kept, as the load has no limit to its own.
        """
        quantities = np.array([sensor.quantity for sensor in sensors])
        gauges = np.array([derivative_of(quantity) == 0 for quantity in quantities])
        baseline = np.nanmedian(readings, axis=0)
        y = readings - baseline
        least = np.maximum(least, DYNAMIC_RANGE * np.nanvar(y, axis=0))
        floor = np.maximum(noise_variance(y, quietest=True), least)
        filled = bridged(y)
        band, quiet = _band(filled / np.sqrt(floor)) / step, _quiet(filled / np.sqrt(floor))
        level = filled[:quiet].mean(axis=0) if quiet else np.zeros(len(floor))
        # A gauge was zeroed, unless its quiet readings say otherwise.
        level = np.where(
            gauges & ((baseline + level) ** 2 * quiet < _OFF_ZERO**2 * floor), -baseline, level
        )
        y, baseline = y - level, baseline + level
        needed = _OVERSAMPLING * min(band, _BEYOND_MODES * top) if band and not whole else 1 / step
        every = max(1, min(int(1 / (needed * step)), len(y) // _FEWEST))
        inputs = bridged(inputs)
        if every > 1:
            slower = resample(Record(np.hstack([y, inputs]), every), 1).values
            y, inputs = np.split(slower, [y.shape[1]], axis=1)
        noise = floor / every, least / every
        return cls(
            y,
            inputs,
            baseline,
            quantities,
            gauges,
            -(-quiet // every),
            *noise,
            step * every,
            every,
            band,
            limit,
        )

    @property
    def modelled(self) -> float:
        """The share of the frequencies at the working rate that lie below the limit."""
        return min(2 * self.limit * self.step, 1.0)

    @cached_property
    def whitened(self) -> Array:
        """The readings in units of their noise, with gaps bridged."""
        return bridged(self.readings) / np.sqrt(self.floor)


def advanced(readings: Array, sensors: Sequence[Sensor], step: float) -> Array:
    """The readings without the sensors' stated delays."""
    return shifted(readings, -np.array([sensor.delay or 0.0 for sensor in sensors]) / step)


def shifted(readings: Array, lags: Array) -> Array:
    """Each column later by its lag in samples. What the record does not reach is missing."""
    if not lags.any():
        return readings
    count = len(readings)
    filled = bridged(readings)
    size = next_fast_len(2 * count, real=True)
    mirrored = np.pad(filled, ((0, size - count), (0, 0)), mode="symmetric")
    turns = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(size), lags))
    moved = irfft(rfft(mirrored, axis=0) * turns, size, axis=0)[:count]
    sources = np.arange(count)[:, None] - np.rint(lags).astype(int)
    lost = np.isnan(np.take_along_axis(readings, np.clip(sources, 0, count - 1), axis=0))
    return np.where(lost | (sources < 0) | (sources >= count), np.nan, moved)


def _quiet(y: Array) -> int:
    """Half the number of white readings that pass before the first that is no noise."""
    first, p = y[: _LEAST_QUIET // 2].mean(axis=0), y.shape[1]
    change = np.mean((y - first) ** 2, axis=1)
    creep = np.mean((uniform_filter1d(y, _LEAST_QUIET // 2, axis=0) - first) ** 2, axis=1)
    chance = 2 * gammainccinv(p / 2, _FALSE_ALARMS / len(y)) / p
    loud = (change > 2 * chance) | (creep > 2 * chance * 4 / _LEAST_QUIET)
    count = int(loud.argmax()) if loud.any() else len(y)
    return count // 2 if count >= _LEAST_QUIET else 0


def _band(y: Array) -> float:
    """The last frequency, in cycles a sample, where white readings are loud once or on average."""
    size, width = int(np.clip(2 ** int(np.log2(len(y) / 2)), 32, 4096)), 8
    # The mirrored ends let a hit in the first samples be seen through the taper.
    padded = np.pad(y, ((size // 8, size // 8), (0, 0)), mode="reflect")
    taper = np.hanning(size + 2)[1:-1] ** 2
    count = size // 2 // width
    cells = []
    for frame in sliding_window_view(padded, size, axis=0)[:: size // 4]:
        lines = rfft(taper * (frame - frame.mean(axis=1, keepdims=True)))[:, 1:]
        cells.append((np.abs(lines) ** 2).reshape(-1, count, width).mean(axis=(0, 2)))
    power, lines = np.array(cells) / (taper @ taper), width / 2.5 * y.shape[1]
    once = gammainccinv(lines, _FALSE_ALARMS / power.size) / lines
    lines *= max(len(power) / 1.5, 1)
    throughout = gammainccinv(lines, _FALSE_ALARMS / count) / lines
    # The floor is itself an estimate, good to about a third.
    loud = (power.max(axis=0) > 1.4 * once) | (power.mean(axis=0) > 1.4 * throughout)
    return float(np.flatnonzero(loud)[-1] + 1) / (2 * count) if loud.any() else 0.0
