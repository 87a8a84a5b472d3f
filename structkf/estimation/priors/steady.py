"""Steady priors for a force, for users who know its kind better than the record can tell."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.special import gammaln

from structkf._values import Array, positive, settle
from structkf.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Prior(ABC):
    """A Gaussian process of size ``std``. What is left at None is taken from the record."""

    std: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                settle(self, **{field.name: positive(value, f"The prior's {field.name}")})

    @abstractmethod
    def terms(self, samples: int, step: float) -> tuple[Array, Array]:
        """For a ``std`` of 1: the variances of the orthonormal cosines, and further (waves,
        samples) whose amplitudes are standard normal."""

    def variants(self, force: Array, step: float) -> Iterator[Self]:
        """The shapes to try, given an estimate of the force."""
        yield self


@dataclass(frozen=True, kw_only=True)
class Matern(Prior):
    """A prior for a smooth random force, of spectrum ``(2 order / length^2 + w^2)^-(order + 1/2)``.

    Args:
        std: The force's rms, in its SI unit. By default it is taken from the record.
        length: Its correlation time in seconds, likewise.
        order: Its smoothness. At 0.5 it is as rough as a random walk.
    """

    length: float | None = None
    order: float = 2.5

    def terms(self, samples: int, step: float) -> tuple[Array, Array]:
        """The lines are independent, with that spectrum."""
        corner = np.sqrt(2 * self.order) * step / (self.length or step)  # rad a sample
        power = (1 + (_angles(samples) / corner) ** 2) ** -(self.order + 0.5)
        level = (
            2 * np.sqrt(np.pi) * np.exp(gammaln(self.order + 0.5) - gammaln(self.order)) / corner
        )
        return level * power, np.zeros((0, samples))

    def variants(self, force: Array, step: float) -> Iterator[Self]:
        """Lengths from a sample to the record."""
        lengths = step * 2.0 ** np.arange(0, np.log2(len(force)), 0.5)
        for length in lengths if self.length is None else [self.length]:
            yield replace(self, length=length)


@dataclass(frozen=True, kw_only=True)
class RandomWalk(Prior):
    """A prior for a force that wanders from an unknown start.

    Args:
        std: By how much in one second, in its SI unit. By default it is taken from the record.
    """

    def terms(self, samples: int, step: float) -> tuple[Array, Array]:
        """The cosines are its principal components. Its mean is far wider than they are."""
        angles = _angles(samples)
        angles[0] = angles[1] / 100
        return step / (2 * np.sin(angles / 2)) ** 2, np.zeros((0, samples))


@dataclass(frozen=True, kw_only=True)
class Harmonic(Prior):
    """A prior for a force that is a sine. What is left at None is taken from the record.

    Args:
        std: The force's rms, in its SI unit.
        frequency: In Hz. By default the record's strongest line.
        coherence: For about how many seconds the amplitude and the phase hold.
    """

    frequency: float | None = None
    coherence: float | None = None

    def terms(self, samples: int, step: float) -> tuple[Array, Array]:
        """A cosine and a sine under envelopes with a Gaussian covariance."""
        cycles = (self.frequency or 0.0) * step
        if cycles > 0.5:
            raise InputError(
                f"The harmonic prior's {self.frequency:g} Hz lie above the Nyquist frequency of "
                f"{0.5 / step:g} Hz."
            )
        time, width = (
            np.arange(samples),
            float(np.clip((self.coherence or np.inf) / step, 2, 4 * samples)),
        )
        centres = np.arange(-2 * width, samples + 2 * width, width / 2)
        envelopes = np.exp(-(((time[:, None] - centres) / width) ** 2))
        envelopes /= np.linalg.norm(envelopes, axis=1, keepdims=True)
        carrier = np.exp(2j * np.pi * cycles * time)[:, None]
        return np.zeros(samples), np.hstack([envelopes * carrier.real, envelopes * carrier.imag]).T

    def variants(self, force: Array, step: float) -> Iterator[Self]:
        """By default the strongest line, coherent over the record."""
        size = 64 * len(force)
        line = 1 + np.abs(np.fft.rfft(force * np.hanning(len(force)), size))[1:].argmax()
        frequency, coherence = line / (size * step), len(force) * step
        yield replace(
            self, frequency=self.frequency or frequency, coherence=self.coherence or coherence
        )


def require_prior(prior: object) -> None:
    """Refuse anything but one of these, or None."""
    if not isinstance(prior, Prior | None):
        raise InputError(
            f"The prior must be Matern(), RandomWalk(), Harmonic() or None, not {prior!r}."
        )


def _angles(samples: int) -> Array:
    """Of the cosines, in rad a sample."""
    return np.pi * np.arange(samples) / samples
