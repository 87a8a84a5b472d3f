"""From modes and a hit to what a recorder stores."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import fftconvolve, lfilter
from scipy.special import i0

RATE, SAMPLES = 8192, 2048
FINER = 8
FINE_RATE = FINER * RATE
# The anti-alias filter, a Kaiser-windowed sinc: flat to 0.4 of the rate, and 80 dB down at 0.5.
CUTOFF, REACH, KAISER_BETA = 0.45 * RATE, 26, 8.0  # Hz, samples to each side
FINE_TIME = np.arange((SAMPLES + REACH) * FINER) / FINE_RATE
TIME = np.arange(SAMPLES) / RATE


@dataclass(frozen=True)
class Hit:
    """``peak sin(pi u^skew)^power``, as u runs from 0 to 1 over ``duration`` from ``start``."""

    peak: float
    start: float
    duration: float
    power: float
    skew: float

    def __call__(self, time):
        u = np.clip((time - self.start) / self.duration, 0, 1)
        return self.peak * np.sin(np.pi * u**self.skew) ** self.power * (u < 1)


@dataclass(frozen=True)
class Channel:
    """One accelerometer's measuring chain.

    ``offset`` and ``hum`` are shares of the signal's rms, and ``zero_shift``, which sets in with
    the hit, is a share of its peak. ``delay`` is in s, ``high_pass`` and ``mains`` are in Hz.
    """

    gain: float = 1.0
    delay: float = 0.0
    high_pass: float = 0.0
    offset: float = 0.0
    zero_shift: float = 0.0
    hum: float = 0.0
    mains: float = 50.0
    mains_phase: float = 0.0

    def read(self, acceleration, onset):
        """The samples, before noise, of an acceleration on the fine grid."""
        signal = self.gain * acceleration
        rms = signal.std()
        signal = signal + self.zero_shift * np.abs(signal).max() * (onset < FINE_TIME)
        pole = np.exp(-2 * np.pi * self.high_pass / FINE_RATE)
        signal = (1 + pole) / 2 * lfilter([1, -1], [1, -pole], signal)
        hum = np.sqrt(2) * self.hum * np.sin(2 * np.pi * self.mains * TIME + self.mains_phase)
        return sampled(signal, self.delay) + rms * (self.offset + hum)


def accelerations(omega, damping, gains, force):
    """The readings, (fine samples, sensors), of modes with ``gains`` (sensors, modes), from rest.

    With ``z' = p z + f`` for a mode's pole p, its acceleration is ``f + Im(p^2 z) / Im(p)``. The
    recursion for z is exact for a force that is linear between the fine samples.
    """
    modal = np.tile(force, (len(omega), 1))
    for row, w, zeta in zip(modal, omega, damping, strict=True):
        if w > 0:
            p = w * (-zeta + 1j * np.sqrt(1 - zeta**2))
            step = p / FINE_RATE
            whole = np.expm1(step) / p
            ramp = (np.expm1(step) - step) / (p * step)
            z = lfilter([ramp, whole - ramp], [1, -np.exp(step)], force)
            row += (p**2 * z).imag / p.imag
    return (gains @ modal).T


def sampled(signal, delay=0.0, samples=SAMPLES):
    """A signal on the fine grid, delayed, filtered against aliasing and sampled."""
    half = (REACH + int(np.ceil(abs(delay) * RATE))) * FINER
    lag = np.arange(-half, half + 1) / FINE_RATE - delay
    inside = np.maximum(1 - (lag * RATE / REACH) ** 2, 0)
    taps = np.sinc(2 * CUTOFF * lag) * i0(KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return fftconvolve(signal, taps / taps.sum(), mode="same")[::FINER][:samples]
