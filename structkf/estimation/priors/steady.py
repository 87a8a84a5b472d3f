"""Steady priors for a force, for users who know its kind better than the record can tell."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from scipy.fft import dct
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
    def root(self, samples: int, step: float) -> Array:
        """Of the covariance of the orthonormal cosine transform, for a ``std`` of 1."""

    def variants(self, force: Array, step: float, last: Any) -> Iterator[Self]:
        """The shapes to try, given an estimate of the force and the ``last`` one that was taken."""
        yield self


@dataclass(frozen=True, kw_only=True)
class Matern(Prior):
    """The spectrum ``(2 order / length^2 + w^2)^-(order + 1/2)``, with ``length`` in seconds."""

    length: float | None = None
    order: float = 2.5

    def root(self, samples: int, step: float) -> Array:
        """The lines are independent, with that spectrum."""
        corner = np.sqrt(2 * self.order) * step / (self.length or step)  # rad a sample
        power = (1 + (_angles(samples) / corner) ** 2) ** -(self.order + 0.5)
        level = (
            2 * np.sqrt(np.pi) * np.exp(gammaln(self.order + 0.5) - gammaln(self.order)) / corner
        )
        return np.diag(np.sqrt(level * power))[:, power > 1e-14]

    def variants(self, force: Array, step: float, last: Any) -> Iterator[Self]:
        """Lengths from a sample to the record, and then those beside the last."""
        lengths = step * 4.0 ** np.arange(np.log2(len(force)) / 2)
        lengths = last.length * np.array([0.6, 1, 1.6]) if last.length else lengths
        for length in lengths if self.length is None else [self.length]:
            yield replace(self, length=length)


@dataclass(frozen=True, kw_only=True)
class RandomWalk(Prior):
    """A force that wanders by ``std`` in one second, from an unknown start."""

    def root(self, samples: int, step: float) -> Array:
        """The cosines are its principal components. Its mean is far wider than they are."""
        angles = _angles(samples)
        angles[0] = angles[1] / 100
        return np.diag(np.sqrt(step) / (2 * np.sin(angles / 2)))


@dataclass(frozen=True, kw_only=True)
class Harmonic(Prior):
    """A sine of ``frequency`` Hz whose amplitude and phase hold for about ``coherence`` seconds."""

    frequency: float | None = None
    coherence: float | None = None

    def root(self, samples: int, step: float) -> Array:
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
        return dct(
            np.hstack([envelopes * carrier.real, envelopes * carrier.imag]), axis=0, norm="ortho"
        )

    def variants(self, force: Array, step: float, last: Any) -> Iterator[Self]:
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
