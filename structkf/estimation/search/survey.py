"""A first look at a record: usable sensors, their noise, and the band that holds a signal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammainccinv

from structkf._values import Array, Mask
from structkf.channels import Load, Sensor, require_distinct_names
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.record import Record

LEAST_SAMPLES = 64
_USABLE_BAND = 0.4  # of the sample rate: above it lie aliases and the slope of their filter
_DYNAMIC_RANGE = 1e-6  # no model explains a channel's variance more closely than this


@dataclass(frozen=True, eq=False)
class Survey:
    """``readings`` are in units of each sensor's ``noise``, with ``missing`` ones interpolated.

    ``inputs`` are the known loads. ``band`` is the highest frequency in Hz that stands out from
    the noise, and zero if none does. ``pitch`` has 80 % of the signal's power below it.
    """

    sensors: Sequence[Sensor]
    readings: Array
    missing: Mask
    inputs: Array
    noise: Array
    step: float
    band: float
    pitch: float
    diagnostics: Sequence[Diagnostic]

    @classmethod
    def of(cls, record: Record, sensors: Sequence[Sensor], known: Sequence[Load]) -> "Survey":
        """Survey the channels of ``sensors`` and ``known``."""
        require_distinct_names([*sensors, *known])
        y, step = record.readings(sensors), record.step
        if len(y) < LEAST_SAMPLES:
            raise InputError(f"The record needs {LEAST_SAMPLES} samples or more, not {len(y)}.")
        usable = [_is_usable(column) for column in y.T]
        if not any(usable):
            raise InputError("No sensor has readings that change. Check the record's channels.")
        found = [
            Diagnostic.of(
                "sensor-dead",
                f"{sensor.title} never changes or lacks most readings, and was left out of the "
                "search.",
            )
            for sensor, good in zip(sensors, usable, strict=True)
            if not good
        ]
        sensors = [sensor for sensor, good in zip(sensors, usable, strict=True) if good]
        missing = np.isnan(y[:, usable])
        y = _interpolated(y[:, usable], sensors)
        y -= np.median(y, axis=0)
        inputs = _interpolated(record.readings(known), known) if known else y[:, :0]
        cells, frequencies, lines = _cells(y)
        floor = np.quantile(cells, 0.2, axis=(0, 1)) * lines / gammainccinv(lines, 0.8)
        stated = np.array([sensor.noise or 0.0 for sensor in sensors])
        variance = np.maximum.reduce([floor, _DYNAMIC_RANGE * y.var(axis=0), stated**2])
        band, pitch = _band((cells / variance).mean(axis=2), frequencies, lines * len(sensors))
        noise = np.sqrt(variance)
        return cls(
            sensors, y / noise, missing, inputs, noise, step, band / step, pitch / step, found
        )


def _is_usable(column: Array) -> bool:
    seen = column[np.isfinite(column)]
    return bool(len(seen) >= 0.3 * len(column) and np.ptp(seen) > 0)


def _interpolated(values: Array, channels: Sequence[Sensor | Load]) -> Array:
    for column, channel in zip(values.T, channels, strict=True):
        gap = np.isnan(column)
        if gap.all():
            raise InputError(f"{channel.title} has no readings. Check its channel.")
        column[gap] = np.interp(np.flatnonzero(gap), np.flatnonzero(~gap), column[~gap])
    return values


def _cells(y: Array) -> tuple[Array, Array, float]:
    """The (frames, bands, sensors) spectrogram, each band's upper edge in cycles a sample, and
    the number of independent lines in a cell."""
    size, width = int(np.clip(2 ** int(np.log2(len(y) / 2)), 32, 1024)), 8
    # The mirrored start lets a hit in the first samples be seen through the taper.
    padded = np.pad(y, ((size // 4, size // 4), (0, 0)), mode="reflect")
    frames = sliding_window_view(padded, size, axis=0)[:: size // 2]
    taper = np.hanning(size + 2)[1:-1]
    count = int(_USABLE_BAND * size) // width
    cells = np.empty((len(frames), count, y.shape[1]))
    for cell, frame in zip(cells, frames, strict=True):
        lines = np.fft.rfft(taper * (frame - frame.mean(axis=1, keepdims=True)))
        power = np.abs(lines[:, 1 : count * width + 1]) ** 2 / (taper @ taper)
        cell[:] = power.reshape(-1, count, width).mean(axis=2).T
    edges = np.arange(1, count + 1) * width / size
    edges[-1] = _USABLE_BAND
    return cells, edges, width / 1.85


def _band(power: Array, edges: Array, lines: float) -> tuple[float, float]:
    """The last band that is loud in some frame or on average, and the pitch."""
    frames = len(power)
    once = gammainccinv(lines, 1e-3 / power.size) / lines
    throughout = gammainccinv(lines * frames, 1e-3 / len(edges)) / (lines * frames)
    loud = (power.max(axis=0) > 1.2 * once) | (power.mean(axis=0) > 1.2 * throughout)
    if not loud.any():
        return 0.0, 0.0
    share = np.cumsum(np.abs(power.mean(axis=0) - 1) * loud)
    return float(edges[loud][-1]), float(edges[np.searchsorted(share, 0.8 * share[-1])])
