"""The amplitude, frequency and phase of a harmonic force."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, frozen, positive
from structkf.errors import InputError

_FEWEST_SAMPLES = 8


@dataclass(frozen=True, kw_only=True)
class Sinusoid:
    """``amplitude sin(2 pi frequency t + phase)``, with ``t = 0`` at the first sample.

    ``residual`` is the rms of what this and a straight line leave of the signal, over the rms of
    the signal about a straight line. Near 1, the signal is no sine.
    """

    amplitude: float
    frequency: float
    phase: float
    residual: float


def spectral_peak(signal: ArrayLike, sample_rate: float) -> Sinusoid:
    """The highest line of the spectrum under a four-term Blackman-Harris window.

    This is the method of Nguyen et al. Between two lines it reads up to 9 % low, half a line off
    in frequency and a quarter turn off in phase; ``fit_sine`` does not.

    Args:
        signal: One history, (samples,).
        sample_rate: In Hz.

    Returns:
        The same fields as ``fit_sine``.

    Examples:
        >>> print(skf.spectral_peak(np.sin(2 * np.pi * 7.3 * np.arange(100) / 100), 100).frequency)
        7.0
    """
    y, rate = _checked(signal, sample_rate)
    lines = _spectrum(y)
    k = 1 + int(np.abs(lines[1:-1]).argmax())
    return _described(y, rate, k, 1j * lines[k])


def fit_sine(signal: ArrayLike, sample_rate: float) -> Sinusoid:
    """The least-squares fit of a sine and a straight line, which takes up an estimate's drift.

    Args:
        signal: One history, (samples,).
        sample_rate: In Hz.

    Returns:
        Its ``amplitude``, ``frequency`` in Hz, ``phase`` in radians, and ``residual`` as a share.

    Examples:
        >>> sine = skf.fit_sine(3 * np.sin(2 * np.pi * 7.3 * np.arange(200) / 100), 100)
        >>> print(f"{sine.amplitude:.3f} at {sine.frequency:.3f} Hz")
        3.000 at 7.300 Hz
    """
    from scipy.optimize import least_squares

    y, rate = _checked(signal, sample_rate)
    y, scale = y / np.abs(y).max(), np.abs(y).max()
    angle = 2 * np.pi * np.arange(len(y)) / len(y)

    def fit(cycles: float) -> tuple[complex, Array]:
        basis = _detrended(np.column_stack([np.sin(cycles * angle), np.cos(cycles * angle)]))
        weights = np.linalg.lstsq(basis, y)[0]
        return complex(*weights), y - basis @ weights

    # The window's main lobe is wide, so near either end of the spectrum its top may be lines off.
    trials = np.abs(_spectrum(y)).argmax() + np.arange(-2, 2.5, 0.5)
    trials = trials[(trials > 0) & (trials < len(y) / 2)]
    start = min(trials, key=lambda cycles: float(np.linalg.norm(fit(cycles)[1])))
    bounds = max(-0.5, 0.25 - start), min(0.5, len(y) / 2 - 0.25 - start)
    shift = least_squares(lambda x: fit(start + x[0])[1], 0.0, bounds=bounds, gtol=1e-14).x[0]
    return _described(scale * y, rate, start + shift, scale * fit(start + shift)[0])


def _checked(signal: ArrayLike, sample_rate: float) -> tuple[Array, float]:
    """The signal less its straight line, and the rate."""
    given = frozen(signal, "The signal")
    if given.shape[1:] not in ((), (1,)) or given.size < _FEWEST_SAMPLES:
        raise InputError(
            f"The signal must be one history of at least {_FEWEST_SAMPLES} samples, not of shape "
            f"{given.shape}."
        )
    y = _detrended(given.ravel())
    if np.abs(y).max() <= 1e-13 * np.abs(given).max():
        raise InputError("The signal is a straight line, so it holds no sine.")
    return y, positive(sample_rate, "The sample rate")


def _detrended(y: Array) -> Array:
    t = np.linspace(-1, 1, len(y))
    return y - y.mean(axis=0) - np.multiply.outer(t, t @ y) / (t @ t)


def _spectrum(y: Array) -> np.ndarray:
    """Lines scaled to the amplitude of a cosine that falls on one."""
    angle = 2 * np.pi * np.arange(len(y)) / len(y)
    window = np.cos(np.outer(angle, range(4))) @ [0.35875, -0.48829, 0.14128, -0.01168]
    return 2 * np.fft.rfft(window * y) / window.sum()


def _described(y: Array, rate: float, cycles: float, phasor: complex) -> Sinusoid:
    wave = (phasor * np.exp(2j * np.pi * cycles * np.arange(len(y)) / len(y))).imag
    return Sinusoid(
        amplitude=float(abs(phasor)),
        frequency=float(cycles * rate / len(y)),
        phase=float(np.angle(phasor)),
        residual=float(np.linalg.norm(_detrended(y - wave)) / np.linalg.norm(y)),
    )
