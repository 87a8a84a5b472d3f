"""Whether a history lasts, and the spectrum that then describes it better than its peak."""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array

# Of the peak. The samples above it bracket the load, as they do the strong part of an earthquake.
_BRACKET = 1 / 3
# Gaussian noise stays under this crest factor for 1e8 samples, and a train of hits does not.
_CREST_FACTOR = 6.0
# Five full cycles, more than a hit's rebound or the ripple that a band limit leaves about it.
_SWINGS = 10
_LONGEST_SEGMENT = 4096  # samples: as many lines as a plot can show
_TAIL = 0.05  # of the power, left out on either side of the frequency range


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum:
    """A one-sided power spectral density, with the ``lower`` and ``upper`` end of its 95 % band.

    All are (lines,): ``frequencies`` in Hz, and the rest in the history's unit squared per Hz.
    """

    frequencies: Array
    density: Array
    lower: Array
    upper: Array

    @property
    def peak_frequency(self) -> float:
        """That of the highest line, in Hz."""
        return float(self.frequencies[self.density.argmax()])

    @property
    def frequency_range(self) -> tuple[float, float]:
        """The frequencies in Hz between which 90 % of the power lies."""
        power = self.density.cumsum()
        low, high = self.frequencies[power.searchsorted(power[-1] * np.array([_TAIL, 1 - _TAIL]))]
        return float(low), float(high)


def lasts(values: Array) -> bool:
    """Whether a history holds for most of the record or swings on, and is no train of hits."""
    size = np.abs(values)
    if not 0 < size.max() < np.inf:
        return False
    loud = np.flatnonzero(size > _BRACKET * size.max())
    if len(loud) > len(values) / 2:
        return True
    about = values - np.median(values)
    peak = np.abs(about).max()
    loud = np.flatnonzero(np.abs(about) > _BRACKET * peak)
    swings = np.count_nonzero(np.diff(about[loud] > 0))
    rms = np.sqrt(np.mean(about[loud[0] : loud[-1] + 1] ** 2))
    return bool(swings >= _SWINGS and peak < _CREST_FACTOR * rms)


def default_segment(samples: int) -> int:
    """The length of Welch's segments: a quarter of the record, which gives seven to average."""
    return min(max(samples // 4, 16), _LONGEST_SEGMENT, samples)


def welch_spectrum(values: Array, step: float, segment: int, error: float = 0.0) -> Spectrum:
    """Welch's estimate ``P`` with Hann windows, for a history whose error has the rms ``error``.

    How that error spreads over frequency is not known. A doubt about the model follows the
    history's own spectrum and noise is flat, so the band allows for all of it in either form:
    ``sqrt(P) +- 1.96 error sqrt(P / mean square + 2 step)``.
    """
    from scipy.signal import welch

    frequencies, density = welch(values - values.mean(), 1 / step, nperseg=segment, detrend=False)
    margin = 1.96 * error * np.sqrt(density / (np.mean(values**2) or 1.0) + 2 * step)
    return Spectrum(
        frequencies=frequencies,
        density=density,
        lower=np.maximum(np.sqrt(density) - margin, 0) ** 2,
        upper=(np.sqrt(density) + margin) ** 2,
    )
