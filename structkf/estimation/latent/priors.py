"""Steady priors for a force, for users who know its kind better than the record can tell."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar, nnls

from structkf._values import Array, positive, settle
from structkf.errors import InputError
from structkf.estimation.latent.atoms import Band
from structkf.estimation.latent.spectral import SteadyFit


@dataclass(frozen=True, kw_only=True)
class Prior(ABC):
    """A Gaussian process of size ``std``. What is left at None is taken from the record."""

    std: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None:
                settle(self, **{field.name: positive(value, f"The prior's {field.name}")})

    @abstractmethod
    def bands(self, load: int, samples: int, step: float) -> dict[Band, float]:
        """The variance of the pulses in each band, for a ``std`` of 1."""

    def variants(self, force: Array, step: float) -> Iterator[Self]:
        """The shapes to try, given a first estimate of the force."""
        yield self

    def fitted(self, fit: SteadyFit, load: int, step: float) -> Self:
        """With what was left open at its greatest Whittle likelihood, for a load of the fit."""
        spectra, samples = fit.spectra, len(fit.spectra.readings)
        others = replace(fit, power=fit.power * (np.arange(len(fit.loads)) != load))
        match, sight = (column[:, 0] for column in others.match(slice(None), fit.H[..., [load]]))

        def tried(prior: Self) -> tuple[float, Self]:
            bands = prior.bands(load, samples, step).items()
            shape = sum(size * band.spectrum(spectra.frequencies) for band, size in bands)

            def loss(log_std: float) -> float:
                power = np.exp(2 * log_std) * shape
                return np.sum(np.log1p(power * sight) - power * match / (1 + power * sight))

            if prior.std is not None:
                return loss(np.log(prior.std)), prior
            unseen = -np.log(np.sum(shape * sight) + np.finfo(float).tiny) / 2
            best = minimize_scalar(lambda x: loss(unseen + x), bounds=(-3, 20))
            return best.fun, replace(prior, std=np.exp(unseen + best.x))

        variants = self.variants(spectra.history(fit.forces)[:, load], step)
        return min((tried(prior) for prior in variants), key=lambda pair: pair[0])[1]


@dataclass(frozen=True, kw_only=True)
class Matern(Prior):
    """The spectrum ``(2 order / length^2 + w^2)^-(order + 1/2)``, with ``length`` in seconds."""

    length: float | None = None
    order: float = 2.5

    def bands(self, load: int, samples: int, step: float) -> dict[Band, float]:
        """Pulse trains whose spectra add up to Matern's."""
        corner = np.sqrt(2 * self.order) * step / (self.length or step)  # rad a sample
        w = np.linspace(0, np.pi, 200) if corner > 1 else np.geomspace(corner / 20, np.pi, 200)
        power = (1 + (w / corner) ** 2) ** -(self.order + 0.5)
        kept = power > 1e-9
        bands = _matched(load, w[kept], power[kept], 4 / corner)
        dense = np.concatenate([-w[::-1], w]) / (2 * np.pi)
        total = sum(size * np.trapezoid(b.spectrum(dense), dense) for b, size in bands.items())
        return {band: float(size / total) for band, size in bands.items()}

    def variants(self, force: Array, step: float) -> Iterator[Self]:
        """Lengths from a sample to the record, half an octave apart."""
        lengths = step * np.sqrt(2) ** np.arange(2 * np.log2(len(force)))
        for length in lengths if self.length is None else [self.length]:
            yield replace(self, length=length)


@dataclass(frozen=True, kw_only=True)
class RandomWalk(Prior):
    """A force that wanders by ``std`` in one second, from an unknown start."""

    def bands(self, load: int, samples: int, step: float) -> dict[Band, float]:
        """Pulse trains whose spectra add up to ``step / (2 sin(w / 2))^2``."""
        w = np.geomspace(1 / samples, np.pi, 200)
        return _matched(load, w, step / (2 * np.sin(w / 2)) ** 2, 2 * samples)


@dataclass(frozen=True, kw_only=True)
class Harmonic(Prior):
    """A sine of ``frequency`` Hz whose amplitude and phase hold for about ``coherence`` seconds."""

    frequency: float | None = None
    coherence: float | None = None

    def bands(self, load: int, samples: int, step: float) -> dict[Band, float]:
        """One train of pulses on the carrier."""
        cycles = (self.frequency or 0.0) * step
        if cycles > 0.5:
            raise InputError(
                f"The harmonic prior's {self.frequency:g} Hz lie above the Nyquist frequency of "
                f"{0.5 / step:g} Hz."
            )
        spacing = int(np.clip((self.coherence or np.inf) / step, 1, 4 * samples))
        return {Band(load, spacing, cycles): 1 / 0.394}  # the mean of the squared pulses' sum

    def variants(self, force: Array, step: float) -> Iterator[Self]:
        """By default the strongest line, coherent over the record."""
        size = 16 * len(force)
        line = 1 + np.abs(np.fft.rfft(force * np.hanning(len(force)), size))[1:].argmax()
        frequency, coherence = line / (size * step), len(force) * step
        yield replace(
            self, frequency=self.frequency or frequency, coherence=self.coherence or coherence
        )


def _matched(load: int, w: Array, power: Array, widest: float) -> dict[Band, float]:
    """The mixture of dyadic pulse trains nearest to a spectrum, in relative terms."""
    bands = [Band(load, 2**k) for k in range(1 + int(np.log2(max(widest, 1))))]
    spectra = np.column_stack([band.spectrum(w / (2 * np.pi)) / power for band in bands])
    scale = np.linalg.norm(spectra, axis=0)
    sizes = nnls(spectra / scale, np.ones(len(w)))[0] / scale
    return {band: size for band, size in zip(bands, sizes, strict=True) if size > 0}
