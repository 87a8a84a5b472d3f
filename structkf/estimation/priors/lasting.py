"""The prior of a lasting load: a smooth spectrum, and tones.

The logarithm of the spectrum wanders along the lines as a Cauchy process. So it is level where the
record says nothing, a band's edge costs little, and the notch or peak that a misplaced pole would
need costs much. Any one line may also stand out alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numba import njit
from scipy.fft import fft, irfft, rfft
from scipy.linalg import toeplitz
from scipy.ndimage import maximum_filter1d, median_filter

from structkf._values import Array, ComplexArray, Mask
from structkf.estimation.priors.hits import Hit

LEVEL, LEAST_LEVEL = 0.1**2, 0.005**2
"""The model error that is expected under lasting loads: the first where they leave no sensor to
spare and so hide it, and the second where the record can show that there is more."""

WANDER, SPAN, FEWEST = 0.5, 0.3, 8
"""The logarithm wanders by about 0.5 within 30 % of a frequency, or within 8 lines."""

_GRID, _STATES = 0.5, 90  # the step of the logarithms on offer, and their greatest number
_MODESTY = 8.0  # log odds against a load of e times the power: a faint line must earn its size
_ALONE = 1e-4  # the chance that a line stands out alone

DEGREES = 2  # of the polynomials by which a tone's amplitude and phase may drift
_AMPLE, _DRIFT = 3.0, 0.03  # of the size that it was found with: its amplitude, and its drift
_AROUND = 20  # lines to either side that a tone is held against
_TONAL = 40.0  # times the spectrum around it: a line that noise reaches once in 10^12 tries
MOST_TONES, _MOST_HITS = 12, 4
SWITCHING = 64  # samples in which tones may rise from nothing
_SPAN, _BRIEF = 64, 0.75  # samples of a hit, and the share of the energy about it that its peak has
_FINE = 16  # frequencies between two lines at which a tone is sought


class Spectrum(NamedTuple):
    """``variances`` of the lines, those that stand ``alone``, and the ``price`` of this detail:
    by how much the likelihood at these variances exceeds the evidence."""

    variances: Array
    alone: Mask
    price: float


def reaches(lines: int) -> Array:
    """For each of so many lines, over how many the spectrum wanders by ``WANDER``."""
    return np.maximum(SPAN * np.arange(lines), FEWEST)


def spectrum_of(
    squares: Array, noise: Array, growth: Array, freedom: float = 1.0, modest: float = np.inf
) -> Spectrum:
    """From the ``squares`` of unbiased estimates of the lines, whose variance is the spectrum times
    ``growth``, plus ``noise``. ``freedom`` is 1 for a complex line, and 1/2 for a real one. A line
    is unlikely to exceed the ``modest`` power."""
    loud = squares > 4 * noise
    if not loud.any():
        return Spectrum(np.zeros(len(noise)), loud, 0.0)
    top, floor = np.log((squares / growth)[loud].max()) + 1, np.log((noise / growth).min()) - 6
    grid = np.arange(top, max(floor, top - _GRID * _STATES), -_GRID)[::-1]
    variances = np.outer(growth, np.exp(grid)) + noise[:, None]
    # A line that holds mostly model error says little of the load.
    logarithms = -(freedom / np.maximum(growth / 2, 1))[:, None] * (
        squares[:, None] / variances + np.log(variances)
    )
    logarithms -= _MODESTY * np.log1p(np.exp(grid) / (modest or np.inf))
    peaks = logarithms.max(axis=1)
    likelihoods = np.exp(logarithms - peaks[:, None])
    louder = _ALONE * np.cumsum(likelihoods[:, ::-1], axis=1)[:, ::-1] / len(grid)
    rates = WANDER / _GRID / (np.pi * reaches(len(noise)))
    emissions = likelihoods + louder + 1e-300
    posterior, evidence = _smoothed(emissions, rates)
    smooth, alone = np.exp(posterior @ grid), (posterior * louder / emissions).sum(axis=1) > 0.5
    spectrum = np.where(alone, np.maximum((squares - noise) / growth, smooth), smooth)
    total = spectrum * growth + noise
    price = (
        -(freedom / np.maximum(growth / 2, 1)) @ (squares / total + np.log(total))
        - evidence
        - peaks.sum()
    )
    return Spectrum(spectrum, alone, float(price))


@njit(cache=True, fastmath=True)
def _smoothed(emissions: Array, rates: Array) -> tuple[Array, float]:
    """The forward-backward recursion of a Markov chain that jumps by d with odds of rate / d^2."""
    lines, states = emissions.shape
    kernel = np.zeros((states, states))
    for i in range(states):
        for j in range(states):
            kernel[i, j] = 1 / (i - j) ** 2 if i != j else 0.0
    leaving, posterior, evidence = kernel.sum(axis=1), np.empty((lines, states)), 0.0
    belief = np.full(states, 1 / states)
    for k in range(lines):
        belief = belief * emissions[k]
        evidence += np.log(belief.sum())
        posterior[k] = belief = belief / belief.sum()
        belief = belief + rates[k] * (kernel @ belief - leaving * belief)
    later = np.ones(states)
    for k in range(lines - 2, -1, -1):
        later = later * emissions[k + 1]
        later = later / later.sum()
        later = later + rates[k] * (kernel @ later - leaving * later)
        posterior[k] *= later / (posterior[k] @ later)
    return posterior, evidence


class Tone(NamedTuple):
    """``frequency`` is in cycles a sample. ``variances`` are those of each degree's two terms."""

    frequency: float
    variances: Array


@dataclass(frozen=True, eq=False)
class Lasting:
    """Over so many ``samples``: independent lines of a ``spectrum``, the ``tones``, and
    ``hits``. A ``pure`` load has no spectrum, and its one hit is what its tones lack as they
    rise."""

    samples: int
    spectrum: Spectrum
    tones: tuple[Tone, ...] = ()
    hits: tuple[Hit, ...] = ()
    pure: bool = False

    @classmethod
    def unseen(cls, samples: int) -> Self:
        """Before the record has said anything of its spectrum."""
        lines = samples // 2 + 1
        return cls(samples, Spectrum(np.zeros(lines), np.zeros(lines, dtype=bool), 0.0))

    @classmethod
    def of_tones(cls, samples: int, frequencies: Array, powers: Array) -> Self:
        """A pure load, from the tones' frequencies in cycles a sample and their mean squares."""
        spreads = np.array([_AMPLE, _DRIFT]) ** 2
        tones = map(Tone, frequencies.tolist(), 2 * np.outer(powers, spreads))
        start = Hit(0, powers.sum() * np.linspace(1, 0, SWITCHING, endpoint=False) ** 2, 1.0)
        return replace(cls.unseen(samples), tones=tuple(tones), hits=(start,), pure=True)

    @cached_property
    def carriers(self) -> ComplexArray:
        """For each tone and degree a cosine and a sine of the prior's size, as the real parts of
        waves that turn forwards, (tones, waves, samples)."""
        time = np.arange(self.samples) - (self.samples - 1) / 2
        polynomials = np.polynomial.legendre.legvander(time / time[-1], DEGREES - 1).T
        waves = [
            np.kron(polynomials * np.sqrt(variances)[:, None], [[1], [-1j]])
            * np.exp(2j * np.pi * frequency * time)
            for frequency, variances in self.tones
        ]
        return np.reshape(waves, (len(waves), 2 * DEGREES, self.samples))

    @cached_property
    def waves(self) -> Array:
        """Those, and then the hits' shapes, (waves, samples)."""
        pads = [((0, 0), (hit.first, self.samples - sum(hit.span))) for hit in self.hits]
        hits = map(np.pad, (hit.root.T for hit in self.hits), pads)
        return np.vstack([self.carriers.real.reshape(-1, self.samples), *hits])

    @cached_property
    def columns(self) -> ComplexArray:
        """The lines of those."""
        return rfft(self.waves, norm="ortho")

    @cached_property
    def halves(self) -> ComplexArray:
        """The parts of the tones' lines that turn forwards and backwards, (2, tones, waves,
        lines)."""
        both = np.array([self.carriers, self.carriers.conj()]) / 2
        return fft(both, norm="ortho")[..., : self.samples // 2 + 1]

    @property
    def tonal(self) -> int:
        """The number of the tones' waves."""
        return 2 * DEGREES * len(self.tones)

    def retuned(self, amplitudes: Array, taken: Array) -> Self:
        """From the waves' standardised ``amplitudes``, and the share of their variance that the
        record took away. A phase that turns evenly is a wrong frequency."""
        tones, shape = [], (len(self.tones), DEGREES, 2)
        for tone, pairs, seen in zip(
            self.tones,
            *(x[: np.prod(shape)].reshape(shape) for x in (amplitudes, taken)),
            strict=True,
        ):
            sizes = np.sqrt(tone.variances) * (pairs @ [1, -1j])
            turn = np.clip((sizes[1] / (sizes[0] or 1.0)).imag, -1, 1) / (np.pi * self.samples)
            drift = np.abs(sizes[1:]) ** 2 / (seen[1:].sum(axis=1) + 0.2)
            variances = np.append(tone.variances[0], np.maximum(drift, 1e-2 * tone.variances[1:]))
            tones.append(Tone(float(abs(tone.frequency + turn)), variances))
        return replace(self, tones=tuple(tones))

    def with_hits(self, amplitudes: Array, lines: ComplexArray, variances: Array) -> Self:
        """With its hits learned afresh, and one more if a pulse towers over the rest of the load.

        ``lines`` are unbiased estimates of that rest, and ``variances`` theirs.
        """
        count, hits, first = self.samples, [], self.tonal
        information = toeplitz(irfft(1 / variances, count)[:_SPAN])
        matches = irfft(lines / variances, count, norm="ortho")
        for hit in self.hits:
            own, first = amplitudes[first : first + hit.root.shape[1]], first + hit.root.shape[1]
            score = matches[hit.first :][:_SPAN] + information @ hit.root @ own
            hits.append(hit.learned(information, score))
        rest = irfft(lines * self.spectrum.variances / variances, count, norm="ortho") ** 2
        peak = int(rest.argmax())
        near, around = (rest[max(peak - k, 0) : peak + k].sum() for k in (_SPAN // 8, 2 * _SPAN))
        start = peak - _SPAN // 3
        apart = all(abs(start - hit.first) > _SPAN // 2 for hit in hits) and len(hits) < _MOST_HITS
        if apart and 0 <= start <= count - _SPAN and near > _BRIEF * around:
            hits.append(Hit(start, 4 * maximum_filter1d(rest[start:][:_SPAN], 3)))
        return replace(self, hits=tuple(hits))

    def with_tones(self, lines: ComplexArray, noise: Array) -> Self:
        """With the peaks of these ``lines`` that tower over their surroundings and the noise."""
        taper = np.hanning(self.samples + 2)[1:-1]
        history = irfft(lines, self.samples, norm="ortho")
        power = np.abs(rfft(taper * history, _FINE * self.samples)) ** 2 / (taper @ taper)
        sides = median_filter(power[::_FINE][: len(noise)], _AROUND, mode="reflect")
        sides = np.pad(sides, _AROUND, "edge")
        least = _TONAL * np.maximum.reduce(
            [sides[_AROUND // 3 :][: len(noise)], sides[: -_AROUND // 3][-len(noise) :], noise]
        )
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]))
        peaks = peaks[(peaks > 3 * _FINE) & (peaks < _FINE * (len(noise) - 3))]
        peaks = peaks[power[peaks] > least[peaks // _FINE]]
        tones = list(self.tones)
        for peak in peaks[np.argsort(-power[peaks])]:
            below, top, above = np.log(power[peak - 1 : peak + 2])
            frequency = (peak + (above - below) / (4 * top - 2 * above - 2 * below)) / (
                _FINE * self.samples
            )
            apart = all(abs(frequency - tone.frequency) * self.samples > 3 for tone in tones)
            if apart and power[peak] > 1e-3 * power[peaks].max() and len(tones) < MOST_TONES:
                variance = 2 * power[peak] * (taper @ taper) / taper.sum() ** 2
                tones.append(Tone(frequency, variance * np.array([_AMPLE, _DRIFT]) ** 2))
        variances = self.spectrum.variances
        for tone in tones[len(self.tones) :]:  # it takes over its own lines
            near = np.abs(np.arange(len(noise)) - tone.frequency * self.samples) < _AROUND
            variances = np.where(near, np.minimum(variances, variances[near].min()), variances)
        return replace(
            self, spectrum=self.spectrum._replace(variances=variances), tones=tuple(tones)
        )
