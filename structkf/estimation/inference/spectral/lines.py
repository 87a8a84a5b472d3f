"""A stretch of the record as the lines of its spectrum, and how much each of them counts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d

from structkf._values import Array, ComplexArray, IndexArray, Mask
from structkf.estimation.inference.survey import Survey
from structkf.estimation.priors.discrepancy import LEVEL, TILE
from structkf.estimation.priors.sensors import INTERFERENCE, interference
from structkf.estimation.screening.preprocessing import bridged

_ALIKE = 0.6  # of a frequency: the widest band within which a model's error is much the same
_BLURRED, _BLUR, _MOST_BLURS = 5, 0.05, 200  # samples at each end; of their bend; in all
_ENDS, _CYCLES = 32, 2  # the level at an end is a mean over this fraction, or cycles of resonance
_FAINTEST = 10.0  # times its own power: the most error that a sensor takes from the others
_SLOW = 0.5  # of a gauge's variance: the part slower than that, in a load with a level
_LOUD_ENOUGH = 0.5  # of the loudest stretch's energy: an earlier one that has as much is taken


@dataclass(frozen=True, eq=False)
class Lines:
    """The ``samples`` of the survey from ``start`` on, (sensors, samples), with its gaps filled.

    ``density`` is the model's, in modes for each line. A load that ends at another level than it
    began would jump where the lines join its ends. So the gauges' ``ramps`` between them are taken
    out, which are its own ramp's static response.
    """

    survey: Survey
    start: int
    samples: Array
    density: float
    ramps: Array

    @classmethod
    def of(cls, survey: Survey, start: int, stop: int, poles: ComplexArray, first: float) -> Self:
        """Between two samples, for a model with these ``poles`` and ``first`` resonance."""
        highest = np.abs(poles).max() * (stop - start) * survey.step / (2 * np.pi)
        cycles = int(2 * np.pi * _CYCLES / max(first * survey.step, 1e-9))
        ends = max((stop - start) // _ENDS, min(cycles, (stop - start) // 6), 1)
        samples = bridged(survey.readings[start:stop]).T
        ramps = (samples[:, -ends:].mean(axis=1) - samples[:, :ends].mean(axis=1)) * survey.zeroed
        rises = np.abs(ramps) / np.maximum(samples.std(axis=1), np.sqrt(survey.floor))
        slow = uniform_filter1d(samples, ends).var(axis=1) > _SLOW * samples.var(axis=1)
        ramps *= (slow & (rises > 1)).any() and not survey.inputs.shape[1]
        samples = samples - np.outer(ramps, np.linspace(-0.5, 0.5, stop - start))
        return cls(survey, start, samples, len(poles) / highest, ramps)

    @property
    def length(self) -> int:
        """The number of samples."""
        return self.samples.shape[1]

    @property
    def with_ramps(self) -> Array:
        """The samples as they were read."""
        return self.samples + np.outer(self.ramps, np.linspace(-0.5, 0.5, self.length))

    @cached_property
    def observed(self) -> ComplexArray:
        """(sensors, lines), each with the variance that a sample would have in white noise."""
        return rfft(self.samples, norm="ortho")

    @cached_property
    def inputs(self) -> ComplexArray:
        """The known loads alike."""
        return rfft(self.survey.inputs[self.start : self.start + self.length].T, norm="ortho")

    @cached_property
    def s(self) -> ComplexArray:
        """Laplace's variable on each line."""
        return 2j * np.pi * np.fft.rfftfreq(self.length, self.survey.step)

    @cached_property
    def read(self) -> Mask:
        """The lines that a sensor can be held to, which a mean is only for a zeroed gauge."""
        return (self.s != 0) | self.survey.zeroed[:, None]

    @cached_property
    def sizes(self) -> Array:
        """The rms of each sensor's readings, or of its noise if that is more."""
        power = np.mean(np.abs(self.observed) ** 2 * self.read, axis=1)
        return np.sqrt(np.maximum(power, self.survey.floor))

    @cached_property
    def power(self) -> Array:
        """The readings' mean square about each line."""
        return np.maximum(uniform_filter1d(np.abs(self.observed) ** 2 * self.read, 3), 0)

    @property
    def even_power(self) -> Array:
        """The same, spread evenly over the lines."""
        return np.outer(self.sizes**2, np.ones(len(self.s)))

    def weights(self, shares: Array) -> Array:
        """Of each line's log likelihood, if model error has these ``shares`` of its variance. That
        error is alike in the lines within half the modes' spacing, so together they count as
        one."""
        k, totals = self._numbers, np.append(0, np.cumsum(shares))
        reach = _ALIKE * k / (1 + 2 * self.density * _ALIKE * k) / 2
        ends = np.interp([k + 0.5 - reach, k + 0.5 + reach], np.arange(len(totals)), totals)
        return 1 / np.maximum(ends[1] - ends[0], 1)

    @cached_property
    def usual_weights(self) -> Array:
        """Those for a model that was fitted well, by which rival accounts are compared."""
        error = LEVEL * (self.power / self.survey.floor[:, None]).mean(axis=0)
        return self.weights(error / (error + 1))

    @cached_property
    def interference(self) -> Array:
        """The power on each line of each kind of drift and hum, for a variance of 1."""
        terms, kinds = interference(self.survey.step * np.arange(self.length * 1.0), [])
        own = kinds == np.arange(len(INTERFERENCE))[:, None]
        powers = own @ np.abs(rfft(terms, norm="ortho")) ** 2
        powers[:, 0] = 0
        return powers

    @cached_property
    def missing(self) -> Mask:
        """The readings that were filled in."""
        return np.isnan(self.survey.readings[self.start : self.start + self.length].T)

    @cached_property
    def blurs(self) -> ComplexArray:
        """Decimation has to guess how the record goes on, which blurs its first and last samples.
        These are the lines of each such error, (sensors, errors, lines)."""
        survey, time = self.survey, self.start + np.arange(self.length)
        inside = np.minimum(len(survey.readings) - 1 - time, len(time) if survey.quiet else time)
        count = (survey.every > 1) * min(_BLURRED, _MOST_BLURS // len(self.sizes) // 2)
        own = np.flatnonzero(inside < count)
        pulses = np.exp(-np.outer(own * survey.step, self.s)) / np.sqrt(self.length)
        bends = _BLUR * np.diff(self.samples, 2).std(axis=1, keepdims=True) / (1 + inside[own])
        sizes = np.hypot(
            bends, np.sqrt(survey.every * survey.floor)[:, None] / (1 + inside[own]) ** 2
        )
        errors = np.einsum("ij,it,tk->ijtk", np.eye(len(sizes)), sizes, pulses)
        return errors.reshape(len(sizes), -1, len(self.s))

    def alike(self, powers: Array) -> Array:
        """(..., sensors, lines) that model error goes with. A mode's shape is as far off at its
        node as anywhere, so half is a sensor's own, and half that of all which read its
        quantity."""
        same = self.survey.quantities[:, None] == self.survey.quantities
        means = same / same.sum(axis=1, keepdims=True)
        bounds = np.minimum(_FAINTEST * self.sizes**2 / (means @ self.sizes**2), 1)
        return (powers + bounds[:, None] * means @ powers) / 2

    def refilled(self, left: ComplexArray) -> Self:
        """With the gaps as a fit has them, which leaves these lines."""
        if not self.missing.any():
            return self
        rest = irfft(left * self.read, self.length, norm="ortho")
        return replace(self, samples=self.samples - rest * self.missing)

    def banded(self, values: Array) -> Array:
        """(sensors, lines) as a ``Discrepancy`` takes them, filled up with zeros."""
        rows, bands = self._cells
        cells = np.zeros((len(values), rows.max() + 1, TILE))
        cells[:, rows, bands] = values
        return cells

    def unbanded(self, cells: Array) -> Array:
        """The inverse of that."""
        return cells[:, *self._cells]

    @property
    def _numbers(self) -> IndexArray:
        return np.arange(len(self.s))

    @cached_property
    def _cells(self) -> tuple[IndexArray, IndexArray]:
        """Each line's number within its band, and the band's. Low bands are the narrower."""
        bands = (TILE * np.sqrt(self._numbers / len(self.s))).astype(np.int64)
        return self._numbers - np.searchsorted(bands, bands), bands


def loudest(survey: Survey, start: int, stop: int, longest: int) -> tuple[int, int]:
    """The loudest stretch of up to so many samples, or the first that is nearly as loud."""
    totals = np.cumsum(np.append(0, np.mean(survey.whitened[start:stop] ** 2, axis=1)))
    length = min(longest, stop - start)
    energies = totals[length:] - totals[:-length]
    start += int(np.argmax(energies > _LOUD_ENOUGH * energies.max()))
    return start, start + length
