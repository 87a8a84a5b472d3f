"""From calibration records, or measured frequency responses, to weighted spectral lines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array, ComplexArray, IndexArray
from structkf.channels import Load, Sensor
from structkf.errors import InputError
from structkf.modal.identification.vector_fit import Lines
from structkf.record import Record

FEWEST_LINES = 16
"""Fewer lines than these cannot both fit a few modes and check them."""

LINES_IN_BAND = 4000
_LINES_OUTSIDE = 300
_LEAKAGE = 1e-3  # of a response's peak: what the window may leave of it at the record's end
_TONE_WIDTH = 2  # lines among which a tone's energy is split


class Responses(NamedTuple):
    """One force's frequency responses: ``values`` (lines, sensors) at ``frequencies`` in Hz."""

    frequencies: Array
    values: ComplexArray


Calibration: TypeAlias = Responses | list[Record]


def points_of(
    forces: Sequence[Load],
    calibrations: Sequence[Calibration],
    sensors: Sequence[Sensor],
    step: float,
) -> list["Point"]:
    """Each force's lines below the Nyquist frequency of a time ``step`` in seconds."""
    signals = [
        _Signals.of(record, force, sensors)
        for force, given in zip(forces, calibrations, strict=True)
        if not isinstance(given, Responses)
        for record in given
    ]
    recorded = iter(_of_signals(signals, step))
    return [
        Point.of([_of_responses(given, step)], step)
        if isinstance(given, Responses)
        else Point.of([next(recorded) for _ in given], step)
        for given in calibrations
    ]


@dataclass(frozen=True, eq=False)
class Spectra:
    """One record's ``force`` (lines,) and ``responses`` (lines, sensors), at ``s`` in 1/s.

    Each line that is kept stands for ``share`` of the record's. Neighbouring lines share their
    noise, and have the same number in ``runs``. ``band`` is what the force excited, in Hz, and
    ``duration`` is in seconds.
    """

    s: ComplexArray
    force: ComplexArray
    responses: ComplexArray
    share: Array
    runs: IndexArray
    band: tuple[float, float]
    duration: float
    at_rest: bool = True


def _of_responses(responses: Responses, step: float) -> Spectra:
    f, H = responses
    usable = (f > 0) & (f < 0.5 / step) & np.isfinite(H).all(axis=1)
    f, first = np.unique(f[usable], return_index=True)
    H = H[usable][first]
    if len(f) < FEWEST_LINES or not H.any(axis=0).all():
        raise InputError(
            f"Each frequency response needs {FEWEST_LINES} or more lines below {0.5 / step:g} Hz, "
            "not all zero."
        )
    ones, runs = np.ones(len(f)), np.arange(len(f)) // _TONE_WIDTH
    band = (float(f[0]), float(f[-1]))
    s = np.asarray(2j * np.pi * f, complex)
    return Spectra(s, np.ones_like(s), H, ones, runs, band, len(f) / np.ptp(f))


def _of_signals(signals: Sequence["_Signals"], step: float) -> list[Spectra]:
    """Records that ring down get one window and the same lines, so that they can be compressed."""
    found: dict[_Signals, Spectra] = {}
    for own_step in {x.step for x in signals}:
        ringing = [x for x in signals if x.step == own_step and x.at_rest and x.decay < x.limit]
        decay = max((x.decay for x in ringing), default=0.0)
        if alike := [x for x in ringing if decay < x.limit]:
            found.update(zip(alike, _transformed(alike, decay, step), strict=True))
    return [found.get(x) or _transformed([x], x.decay, step)[0] for x in signals]


@dataclass(frozen=True, eq=False)
class _Signals:
    """The force and the responses, without offsets. The force begins at the sample ``first``.

    The window should ``decay`` so much a sample, and may not decay by more than ``limit``.
    """

    values: Array
    step: float
    first: int
    decay: float
    limit: float
    at_rest: bool

    @classmethod
    def of(cls, record: Record, force: Load, sensors: Sequence[Sensor]) -> Self:
        data = _checked_readings(record, force, sensors)
        n = len(data)
        level = np.abs(data[:, 0] - np.median(data[:, 0]))
        first, last = np.flatnonzero(level > 0.1 * level.max())[[0, -1]]
        data = data - np.median(data[: first * 3 // 4] if first >= 32 else data, axis=0)
        # The window ends the ring-down inside the record, but may not weaken a long force by much.
        ringing = np.max(data[-n // 50 :, 1:].std(axis=0) / np.abs(data[:, 1:]).max(axis=0))
        limit = np.log(2) / (last - first + 1)
        decay = min(np.log(max(ringing / _LEAKAGE, 1)) / (n - last), limit)
        leakage = ringing * np.exp(-decay * (n - last))
        at_rest = last < n / 2 or (first > n / 50 and leakage < 10 * _LEAKAGE)
        return cls(data, record.step, int(first), decay, limit, bool(at_rest))


def _checked_readings(record: Record, force: Load, sensors: Sequence[Sensor]) -> Array:
    channels = [force, *sensors]
    data = record.readings(channels)
    if len(data) < 128:
        raise InputError(f"A calibration record needs 128 samples or more, not {len(data)}.")
    for channel, column in zip(channels, data.T, strict=True):
        if missing := int(np.isnan(column).sum()):
            raise InputError(
                f"{channel.title} lacks {missing} readings in a calibration record. Calibrate on "
                "a record with no gaps."
            )
        if np.ptp(column) == 0:
            raise InputError(
                f"{channel.title} never changes in a calibration record. Check its channel."
            )
    return data


def _transformed(signals: Sequence[_Signals], decay: float, step: float) -> list[Spectra]:
    """Records of one rate under one window, on the same lines."""
    n, own_step = max(len(x.values) for x in signals), signals[0].step
    f = np.fft.rfftfreq(n, own_step)
    below = (f > 0) & (f < 0.5 / max(step, own_step))
    if below.sum() < FEWEST_LINES:
        raise InputError(
            f"A calibration record of {n * own_step:g} s is too short for a sample rate of "
            f"{1 / step:g} Hz. Calibrate on a longer one."
        )
    spectra = [
        np.fft.rfft(x.values.T * np.exp(-decay * (np.arange(len(x.values)) - x.first)), n).T[below]
        for x in signals
    ]
    f, bands = f[below], np.array([_excited(np.abs(X[:, 0]) ** 2) for X in spectra])
    low, high = bands.min(), bands.max()
    stride = -(-(high + 1 - low) // LINES_IN_BAND)
    outside = np.arange(0, len(f), -(-len(f) // _LINES_OUTSIDE))
    outside = outside[(outside < low) | (outside > high)]
    kept = np.union1d(np.arange(low, high + 1, stride), outside)
    # A window exp(-a t / T) spreads a line's noise over a / pi lines on either side.
    runs = np.arange(len(kept)) // (_TONE_WIDTH + round(2 * decay * n / np.pi / stride))
    return [
        Spectra(
            s=decay / own_step + 2j * np.pi * f[kept],
            force=X[kept, 0],
            responses=X[kept, 1:],
            share=np.gradient(kept.astype(float)),
            runs=runs,
            band=(float(f[band[0]]), float(f[band[1]])),
            duration=len(x.values) * own_step,
            at_rest=x.at_rest,
        )
        for x, X, band in zip(signals, spectra, bands, strict=True)
    ]


def _excited(power: Array) -> tuple[int, int]:
    """The first and last line in which the smoothed force is within 40 dB of its strongest."""
    width = max(1, len(power) // 500)
    smooth = np.convolve(power, np.ones(width), mode="same")
    low, high = np.flatnonzero(smooth > 1e-4 * smooth.max())[[0, -1]]
    return int(low), int(min(max(high, low + 2 * FEWEST_LINES), len(power) - 1))


@dataclass(frozen=True, eq=False)
class Point:
    """All that was measured of one force, as ``lines`` for a fit.

    Their outputs are the responses over each sensor's ``scale``, times each line's ``emphasis``.
    """

    records: Sequence[Spectra]
    lines: Lines
    scale: Array
    emphasis: Array

    @classmethod
    def of(cls, records: Sequence[Spectra], step: float) -> Self:
        """Each record counts alike, however hard its hit, and so does each sensor."""
        records = [_normalised(x) for x in records]
        root = np.sqrt(np.concatenate([x.share for x in records]))[:, None]
        Y = root * np.concatenate([x.responses for x in records])
        transients = block_diag(*[np.ones((len(x.s), int(not x.at_rest))) for x in records])
        U = root * np.column_stack([np.concatenate([x.force for x in records]), transients])
        scale = np.linalg.norm(Y, axis=0)
        emphasis = np.concatenate([_emphasis(x, scale) for x in records])[:, None]
        lines = Lines(
            z=np.exp(step * np.concatenate([x.s for x in records])),
            inputs=emphasis * U,
            outputs=emphasis * Y / scale,
            runs=np.concatenate([x.runs for x in records]),
        )
        return cls(records, lines, scale, emphasis)

    @property
    def band(self) -> tuple[float, float]:
        """What the force excited in any record, in Hz."""
        return min(x.band[0] for x in self.records), max(x.band[1] for x in self.records)

    @property
    def line_count(self) -> float:
        """The number of equally strong lines that the force is worth (Kish's effective size)."""
        share = np.concatenate([x.share for x in self.records])
        power = np.abs(np.concatenate([x.force for x in self.records])) ** 2
        return float((share @ power) ** 2 / (share @ power**2))

    def errors(self, residual: ComplexArray) -> Array:
        """Each sensor's relative error, (sensors,), from a residual of the ``lines``."""
        return np.asarray(np.linalg.norm(residual / self.emphasis, axis=0))


def _normalised(x: Spectra) -> Spectra:
    size = np.sqrt(x.share @ np.abs(x.force) ** 2)
    return replace(x, force=x.force / size, responses=x.responses / size)


def _emphasis(x: Spectra, scale: Array) -> Array:
    """Weights halfway between the error of the response and that of the force.

    A plain fit of the response cares only for resonances, while the force is read mostly between
    them. Dividing by the root of the gain serves both.
    """
    power = np.sum(np.abs(x.responses / scale) ** 2, axis=1), np.abs(x.force) ** 2
    out, into = (np.convolve(p, np.hanning(11), mode="same") for p in power)
    gain = np.sqrt(out / into)
    typical = np.exp(np.average(np.log(gain + 1e-9 * gain.max()), weights=into))
    return np.asarray(np.maximum(gain, typical / 3) ** -0.5)
