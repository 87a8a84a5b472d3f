"""Force histories for simulation. Each is a function of time in seconds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from structkf._values import Array, positive
from structkf.errors import InputError

Signal: TypeAlias = Callable[[Array], Array]


def seeded(seed: int) -> np.random.Generator:
    """The random numbers of a user's seed."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"The seed must be a whole number from 0 up, not {seed!r}.")
    return np.random.default_rng(seed)


@dataclass(frozen=True, kw_only=True)
class Hammer:
    """A hit, as a function of time.

    The pulse is ``(r exp(1 - r))^8.7``, with ``r`` linear in time and 1 at the peak, as in Aucejo,
    De Smet and Deu 2019.

    Args:
        peak: Its largest value, in the load's SI unit.
        time: That of the peak, in seconds.
        width: At half its height, in seconds.
    """

    peak: float
    time: float
    width: float

    def __post_init__(self) -> None:
        positive(self.width, "The hammer's width")

    def __call__(self, time: Array) -> Array:
        half_height_span = 0.801897  # of r
        r = np.maximum(1 + (time - self.time) * half_height_span / self.width, 0)
        return self.peak * (r * np.exp(1 - r)) ** 8.7


@dataclass(frozen=True, kw_only=True)
class Sine:
    """``amplitude sin(2 pi frequency (t - start) + phase)``, as a function of time.

    Args:
        amplitude: In the load's SI unit.
        frequency: In Hz.
        phase: In radians.
        start: It is zero before this many seconds.
        stop: It is zero after this many seconds.
    """

    amplitude: float
    frequency: float
    phase: float = 0.0
    start: float = 0.0
    stop: float = np.inf

    def __post_init__(self) -> None:
        positive(self.frequency, "The sine's frequency", or_zero=True)

    def __call__(self, time: Array) -> Array:
        angle = 2 * np.pi * self.frequency * (time - self.start) + self.phase
        return self.amplitude * np.sin(angle) * ((time >= self.start) & (time <= self.stop))


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """A sine whose frequency runs linearly, as a function of time.

    Args:
        amplitude: In the load's SI unit.
        low: The frequency at the start, in Hz.
        high: The frequency at the stop, in Hz.
        start: In seconds.
        stop: In seconds.
    """

    amplitude: float
    low: float
    high: float
    start: float = 0.0
    stop: float

    def __post_init__(self) -> None:
        positive(self.stop - self.start, "The sweep's stop less its start")

    def __call__(self, time: Array) -> Array:
        t, span = time - self.start, self.stop - self.start
        cycles = self.low * t + (self.high - self.low) * t**2 / (2 * span)
        return self.amplitude * np.sin(2 * np.pi * cycles) * ((t >= 0) & (t <= span))


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Gaussian noise with a flat spectrum, as a function of evenly spaced times.

    Args:
        rms: In the load's SI unit.
        bandwidth: Its highest frequency, in Hz.
        seed: Of the random numbers.
    """

    rms: float
    bandwidth: float
    seed: int = 0

    def __post_init__(self) -> None:
        positive(self.bandwidth, "The noise's bandwidth")

    def __call__(self, time: Array) -> Array:
        # Lines are drawn from the lowest up, so a finer grid samples the same signal.
        lines = min(int(self.bandwidth * len(time) * (time[1] - time[0]) + 1e-6), len(time) // 2)
        if lines < 1:
            raise InputError(f"The record is too short for noise below {self.bandwidth:g} Hz.")
        draws = seeded(self.seed).standard_normal((lines, 2)) @ [1, 1j]
        noise = np.fft.irfft(np.concatenate([[0], draws]), len(time))
        return self.rms * noise / noise.std()
