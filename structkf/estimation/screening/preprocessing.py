"""Preparing a record: offsets, slow bias, band-limiting and resampling, all without time shift."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Literal

import numpy as np

from structkf._values import Array, positive
from structkf.errors import InputError, suggest
from structkf.record import Record

_DESIGNS = ("kaiser", "chebyshev", "butterworth")


def remove_offsets(record: Record, *, slower_than: float | None = None) -> Record:
    """Subtract each channel's median, or with ``slower_than`` all that varies below that many Hz.

    The true static part of a displacement or strain goes too. ``auto`` needs neither step, as it
    estimates offsets and slow bias with the force.

    Args:
        record: The record.
        slower_than: The corner of a high-pass filter in Hz, which runs forwards and backwards.

    Returns:
        A new record.

    Examples:
        >>> print(skf.remove_offsets(skf.Record([5, 5, 7], 100)).values.T)
        [[0. 0. 2.]]
    """
    if slower_than is None:
        return _processed(record, lambda y: y - np.median(y, axis=0))
    from scipy.signal import butter

    cutoff = _below_nyquist(slower_than, record, "slower_than")
    sections = butter(2, cutoff, "highpass", fs=record.sample_rate, output="sos")
    return _processed(record, lambda y: _both_ways(sections, y, record.step * cutoff, "even"))


def band_limit(
    record: Record,
    bandwidth: float,
    *,
    design: Literal["kaiser", "chebyshev", "butterworth"] = "kaiser",
) -> Record:
    """Remove what lies above ``bandwidth`` Hz, such as the modes that a model leaves out.

    Args:
        record: The record.
        bandwidth: In Hz.
        design: ``"kaiser"`` is flat to 0.01 % up to 0.8 of the bandwidth, and 80 dB down from it
            on. ``"chebyshev"`` (type I with 0.05 dB of ripple, as in Ghibaudo, Aucejo and De Smet
            2023) and ``"butterworth"`` are of eighth order, and run forwards and backwards.

    Returns:
        A new record, which is not shifted in time.

    Raises:
        InputError: If the bandwidth is not below half the sample rate.

    Examples:
        >>> skf.band_limit(record, 300).samples == record.samples
        True
    """
    from scipy import signal

    cutoff, rate = _below_nyquist(bandwidth, record, "The bandwidth"), 1 / record.step
    if design not in _DESIGNS:
        raise InputError(f'There is no filter design "{design}". {suggest(design, _DESIGNS)}')
    if design == "kaiser":
        taps = _kaiser(cutoff / rate)
        edge = ((len(taps) // 2,) * 2, (0, 0))

        def convolved(y: Array) -> Array:
            padded = np.pad(y, edge, "reflect", reflect_type="odd")
            return signal.oaconvolve(padded, taps[:, None], "valid", axes=0)

        return _processed(record, convolved)
    if design == "chebyshev":
        sections = signal.cheby1(8, 0.05, cutoff, fs=rate, output="sos")
    else:
        sections = signal.butter(8, cutoff, fs=rate, output="sos")
    return _processed(record, lambda y: _both_ways(sections, y, cutoff / rate, "odd"))


def resample(record: Record, sample_rate: float) -> Record:
    """The record at another rate, from the same start.

    It keeps all up to 0.4 of the lower of the two rates, and nothing that could alias.

    Args:
        record: The record.
        sample_rate: The new rate, in Hz.

    Returns:
        A new record.

    Raises:
        InputError: If the two rates are in no simple ratio.

    Examples:
        >>> skf.resample(record, 1000).samples
        200
    """
    from scipy.signal import resample_poly

    wanted = positive(sample_rate, "The sample rate") * record.step
    ratio = Fraction(wanted).limit_denominator(10_000)
    up, down = ratio.numerator, ratio.denominator
    if abs(ratio - wanted) > 1e-9 * wanted or up > 10_000:
        raise InputError(
            f"{sample_rate:g} Hz is no simple fraction of the record's {record.sample_rate:g} Hz. "
            "Choose a rate that is."
        )
    if up == down:
        return record
    taps = _kaiser(0.5 / max(up, down))
    values = resample_poly(bridged(record.values), up, down, window=taps, padtype="antireflect")
    nearest = np.minimum(
        np.rint(np.arange(len(values)) * down / up).astype(int), record.samples - 1
    )
    values[~np.isfinite(record.values[nearest])] = np.nan
    return replace(record, values=values, sample_rate=sample_rate)


def _kaiser(stop: float) -> Array:
    """A symmetric low-pass that stops at ``stop`` cycles a sample."""
    from scipy.signal import firwin, kaiserord

    count, beta = kaiserord(86, 0.4 * stop)
    return firwin(count | 1, 0.9 * stop, window=("kaiser", beta), fs=1)


def _both_ways(sections: Array, y: Array, cycles: float, padding: str) -> Array:
    from scipy.signal import sosfiltfilt

    return sosfiltfilt(
        sections, y, axis=0, padtype=padding, padlen=min(len(y) - 1, int(8 / cycles))
    )


def _below_nyquist(frequency: float, record: Record, name: str) -> float:
    if positive(frequency, name) >= 0.5 / record.step:
        raise InputError(
            f"{name} must be below the record's Nyquist frequency of {0.5 / record.step:g} Hz, but "
            f"it is {frequency:g} Hz."
        )
    if frequency * record.samples * record.step < 0.1:
        raise InputError(f"{name} of {frequency:g} Hz is too low for so short a record.")
    return frequency


def _processed(record: Record, process: Callable[[Array], Array]) -> Record:
    """Missing readings are bridged for the filter's sake, and stay missing."""
    values = process(bridged(record.values))
    return replace(record, values=np.where(np.isfinite(record.values), values, np.nan))


def bridged(values: Array) -> Array:
    """With straight lines across the missing readings of each column."""
    filled = values.copy()
    for column in filled.T:
        present = np.isfinite(column)
        if not present.any():
            column[:] = 0
        elif not present.all():
            gaps, known = np.flatnonzero(~present), np.flatnonzero(present)
            column[gaps] = np.interp(gaps, known, column[known])
    return filled
