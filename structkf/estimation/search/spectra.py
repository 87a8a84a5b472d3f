"""The Fourier lines of a stretch of the record."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from structkf._values import Array, ComplexArray, Mask
from structkf.estimation.search.survey import Survey


@dataclass(frozen=True, eq=False)
class Spectra:
    """Lines 1 to ``count`` of the samples from ``start`` on, scaled as Fourier integrals.

    With no taper, white noise stays white from line to line. The constant line is left out, and
    the sensors' offsets with it. ``decay`` is the rate of a window ``exp(-decay t)``.
    """

    readings: Array
    inputs: Array
    missing: Mask
    start: int
    step: float
    count: int
    at_rest: bool
    decay: float = 0.0

    @classmethod
    def of(
        cls, survey: Survey, start: int, stop: int, band: float, quiet: tuple[int, int] | None
    ) -> "Spectra":
        """The samples from ``start`` to ``stop``.

        ``quiet`` is a span in which the structure is at rest. What precedes it is taken as zero.
        """
        rows = np.arange(start, stop)
        kept = np.maximum(rows, 0)
        y, u, missing = survey.readings[kept], survey.inputs[kept], survey.missing[kept]
        if quiet is not None:
            if quiet[1] - quiet[0] >= 8:
                y -= survey.readings[slice(*quiet)].mean(axis=0)
            before = rows < quiet[0]
            y[before], u[before], missing[before] = 0.0, 0.0, False
        count = max(1, int(band * len(y) * survey.step))
        return cls(y, u, missing, start, survey.step, count, quiet is not None)

    @property
    def duration(self) -> float:
        """The length in seconds."""
        return len(self.readings) * self.step

    @property
    def white(self) -> float:
        """The variance of a line of the survey's noise."""
        return self.duration * self.step

    @cached_property
    def s(self) -> ComplexArray:
        """The Laplace variable of each line."""
        numbers = np.arange(1, self.count + 1, dtype=np.complex128)
        return self.decay + 2j * np.pi * numbers / self.duration

    @cached_property
    def values(self) -> ComplexArray:
        """The readings' lines, (lines, sensors)."""
        return self._lines(self.readings)

    @cached_property
    def known(self) -> ComplexArray:
        """The known loads' lines, (lines, loads)."""
        return self._lines(self.inputs)

    def _lines(self, samples: Array) -> ComplexArray:
        return self.step * np.fft.rfft(samples, axis=0)[1 : self.count + 1]

    def samples(self, lines: ComplexArray) -> Array:
        """The history that has these lines and no others."""
        lines = np.concatenate([np.zeros_like(lines[:1]), lines])
        return np.fft.irfft(lines, len(self.readings), axis=0) / self.step

    def refilled(self, residual: ComplexArray) -> "Spectra":
        """With the missing readings moved to where the fit puts them."""
        if not self.missing.any():
            return self
        return replace(self, readings=self.readings - self.missing * self.samples(residual))

    def tapered(self) -> "Spectra":
        """Under a window that hides the ends, at the noise level of the plain lines.

        From rest it is exponential, for which ``Y(s) = H(s) F(s)`` holds exactly.
        """
        t = np.linspace(0, 1, len(self.readings), endpoint=False)[:, None]
        window = np.exp(-5 * t) if self.at_rest else np.sin(np.pi * t) ** 2
        window /= np.sqrt(np.mean(window**2))
        offset = 0.0 if self.at_rest else self.readings.mean(axis=0)
        return replace(
            self,
            readings=window * (self.readings - offset),
            inputs=window * self.inputs,
            decay=5 / self.duration * self.at_rest,
        )
