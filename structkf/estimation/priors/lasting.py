"""The prior of a lasting load within a window: a smooth spectrum, tones and a trend.

A smooth spectrum charges for the notch or the peak that a misplaced pole would need.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.fft import dct, idct, rfft
from scipy.ndimage import convolve1d, median_filter

from structkf._values import Array, Mask
from structkf.estimation.priors.gaussian import posterior, standardised
from structkf.estimation.priors.steady import Prior

FREE_START = 0.3
"""Of the readings' power: each mode's part in the state that such a load has left. It is not
learned, or a slow and unseen load could earn evidence by standing in for it."""

_POOLED = 8  # lines to either side that teach each other their variance
FAINT = 0.1  # of the usual sight of a line
_LEAST_SHARE = 0.1  # of the response
_UNSEEN = 0.05  # of its noise: a variance that makes no difference
_LEAST_EVIDENCE = 4.0  # for a pool of lines: noise gives as much to one in some hundreds
_PASSES = 4
_MODESTY = 8.0  # log odds against a load of e times the power: a faint part must earn its size

_AROUND = 20  # lines to either side that a tone is held against
_DEGREES = 3  # of the polynomials by which a tone's amplitude and phase may wander
_WANDER = 0.03  # as a share of its amplitude, until the record has said
_TONAL = 40.0  # times the spectrum around it: a line that noise reaches once in 10^12 tries
_MOST_TONES = 12


class Tone(NamedTuple):
    """``frequency`` is in cycles a sample. ``variances`` are those of each degree's two terms."""

    frequency: float
    variances: Array


@dataclass(frozen=True, eq=False)
class Lasting:
    """Stationary over the ``count`` samples from ``first``.

    Its amplitudes are those of orthonormal cosines, and ``spectrum`` their variances.
    ``trend`` holds those of a constant, a slope and a curvature.
    """

    first: int
    count: int
    spectrum: Array
    tones: tuple[Tone, ...] = ()
    trend: Array = field(default_factory=lambda: np.zeros(_DEGREES))

    @property
    def span(self) -> tuple[int, int]:
        """The first sample, and their number."""
        return self.first, self.count

    def combine(self, samples: Array) -> Array:
        """From (..., samples, any) to amplitudes."""
        return dct(samples, axis=-2, norm="ortho")

    def samples(self, amplitudes: Array) -> Array:
        """The history of these amplitudes, along the first axis."""
        return idct(amplitudes, axis=0, norm="ortho")

    @cached_property
    def root(self) -> Array:
        """Of the covariance."""
        return np.hstack([np.diag(np.sqrt(self.spectrum))[:, self.spectrum > 0], self._tonal])

    def over(self, first: int, spectrum: Array) -> Self:
        """For another stretch, with a first guess at its spectrum. The tones are kept."""
        tones = tuple(_tone(tone.frequency, tone.variances[0]) for tone in self.tones)
        return replace(self, first=first, count=len(spectrum), spectrum=spectrum, tones=tones)

    def learned(self, information: Array, score: Array) -> Self:
        """With the spectrum and the tones moved towards greater evidence."""
        best = _Trial.of(self, information, score)
        for _ in range(_PASSES):
            last = best
            for moves in (_Trial.trends, _Trial.spectra, _Trial.tones):
                trials = (_Trial.of(prior, information, score) for prior in moves(best))
                best = next((trial for trial in trials if trial.merit > best.merit), best)
            if best.merit < last.merit + 1:
                break
        return best.prior  # type: ignore[return-value]

    @property
    def power(self) -> float:
        """The load's variance."""
        lines = self.spectrum.sum() / self.count
        return float(lines + self.trend.sum() + sum(tone.variances.sum() for tone in self.tones))

    @property
    def is_one_tone(self) -> bool:
        """Whether one tone has most of the power."""
        return any(tone.variances.sum() > self.power / 2 for tone in self.tones)

    @cached_property
    def _polynomials(self) -> Array:
        times = np.linspace(-1, 1, self.count)
        return cast(Array, np.polynomial.legendre.legvander(times, _DEGREES - 1))

    @cached_property
    def _tonal(self) -> Array:
        """For each tone and degree, a cosine and a sine. Then the trend."""
        time, columns = np.arange(self.count) - (self.count - 1) / 2, [np.zeros((self.count, 0))]
        for frequency, variances in self.tones:
            waves = np.exp(2j * np.pi * frequency * time)[:, None] * self._polynomials
            columns.append(np.ascontiguousarray(waves * np.sqrt(variances)).view(float))
        return self.combine(np.hstack([*columns, self._polynomials * np.sqrt(self.trend)]))


@dataclass(frozen=True, eq=False)
class _Trial:
    """A prior held against the record. ``z`` and ``left`` are the standardised posterior's mean and
    variance, and ``merit`` is the evidence less the price of each pool of lines and each tone.

    ``sights`` and ``scores`` are what the record says of each line when it is left out of the
    prior, as in Tipping and Faul's fast marginal likelihood maximisation.
    """

    prior: Lasting
    bare: Array
    z: Array
    left: Array
    sights: Array
    scores: Array
    trend: Array
    merit: float

    @classmethod
    def of(cls, prior: Lasting, information: Array, score: Array) -> Self:
        own, bare = np.flatnonzero(prior.spectrum), np.maximum(information.diagonal(), 1e-300)
        sizes, n = np.sqrt(prior.spectrum[own]), len(own)
        seen = np.hstack([information[:, own] * sizes, information @ prior._tonal])
        inner = np.vstack([sizes[:, None] * seen[own], prior._tonal.T @ seen])
        z, inverse, evidence = standardised(inner, score @ prior.root)
        left, out = np.clip((inverse**2).sum(axis=0), 1e-15, 1), prior.spectrum == 0
        sights, scores = bare.copy(), score - seen @ z
        sights[out] -= ((seen[out] @ inverse.T) ** 2).sum(axis=1)
        sights[own], scores[own] = (1 / left[:n] - 1) / sizes**2, z[:n] / left[:n] / sizes
        slow = prior.combine(prior._polynomials)
        sight = (slow * (information @ slow)).sum(axis=0) - ((slow.T @ seen @ inverse.T) ** 2).sum(
            axis=1
        )
        match, held, last = (score - seen @ z) @ slow, prior.trend > 0, left[-_DEGREES:]
        sight[held] = (1 / last[held] - 1) / prior.trend[held]
        match[held] = (z[-_DEGREES:] / last)[held] / np.sqrt(prior.trend[held])
        loud = (sight > 0) & (match**2 > 4 * _LEAST_EVIDENCE * sight)
        trend = np.divide(match, sight, out=np.zeros(_DEGREES), where=loud) ** 2
        price = _LEAST_EVIDENCE * (np.sum(1 - left[:n]) / (2 * _POOLED) + 2 * len(prior.tones))
        price += _MODESTY * np.log(prior.power + 1 / bare.max())
        return cls(
            prior, bare, z, left, np.maximum(sights, 1e-9 * bare), scores, trend, evidence - price
        )

    def trends(self) -> Iterator[Lasting]:
        """With the trend's likeliest variances."""
        if not np.allclose(self.trend, self.prior.trend, rtol=0.5, atol=0):
            yield replace(self.prior, trend=self.trend)

    def spectra(self) -> Iterator[Lasting]:
        """The best spectrum if the lines were independent, then shorter steps to it."""
        old, new, least = self.prior.spectrum, self._likeliest(), _UNSEEN / self.bare
        yield replace(self.prior, spectrum=new)
        for share in (0.5, 0.2):
            between = np.maximum(old, least) ** (1 - share) * np.maximum(new, least) ** share
            between = np.minimum(between, np.maximum(old, new))
            yield replace(
                self.prior, spectrum=np.where((between > least) | (new > 0), between, 0.0)
            )

    def tones(self) -> Iterator[Lasting]:
        """With further tones, to which the lines about them give way, or else with the same."""
        tones, spectrum = self._retuned(), self.prior.spectrum
        if found := self._standing_out(tones)[: _MOST_TONES - len(tones)]:
            lines = 2 * self.prior.count * np.array([tone.frequency for tone in found])
            near = np.abs(np.arange(len(spectrum))[:, None] - lines).min(axis=1) < 2 * _AROUND
            cleared = median_filter(spectrum, 6 * _AROUND + 1, mode="reflect")
            for kept in (np.where(near, np.minimum(spectrum, cleared), spectrum), spectrum):
                yield replace(self.prior, spectrum=kept, tones=(*tones, *found))
        if self.prior.tones:
            yield replace(self.prior, tones=tuple(tones))

    @property
    def _seen(self) -> Mask:
        return self.bare >= FAINT * np.median(self.bare)

    def _counts(self, energy: Array) -> Mask:
        """Whether a faint part causes so much of the response that it is no error of the model."""
        return energy > _LEAST_SHARE**2 * np.sum((self.prior.root @ self.z) ** 2 * self.bare)

    def _likeliest(self) -> Array:
        """Zero where a pool holds no more than noise might. The sensors hardly see a faint line, so
        it needs more evidence to outgrow the others, or is as loud as the nearest they see."""
        sights, squares = self.sights, self.scores**2
        if not (loud := squares > 4 * sights).any():
            return np.zeros(len(sights))
        offers = np.exp(
            np.arange(
                np.log(_UNSEEN / sights.max()), np.log((squares / sights**2)[loud].max()) + 1, 0.4
            )
        )
        gains = sights[:, None] * offers
        gains = (squares[:, None] * offers / (1 + gains) - np.log1p(gains)) / 2
        gains = convolve1d(
            gains, 1 - np.linspace(-1, 1, 2 * _POOLED + 1) ** 2, axis=0, mode="constant"
        )
        seen = self._seen
        spectrum = np.where(gains.max(axis=1) > _LEAST_EVIDENCE, offers[gains.argmax(axis=1)], 0.0)
        others = replace(self.prior, spectrum=spectrum * seen).power + 1 / self.bare.max()
        gains -= _MODESTY * np.log1p(_POOLED * offers / self.prior.count / others)
        faint = np.where(gains.max(axis=1) > _LEAST_EVIDENCE, offers[gains.argmax(axis=1)], 0.0)
        faint *= self._counts(2 * _POOLED * faint * self.bare)
        nearest = spectrum[seen][
            np.abs(np.arange(len(seen))[:, None] - np.flatnonzero(seen)).argmin(axis=1)
        ]
        return np.where(seen, spectrum, np.where(faint > 0, faint, np.minimum(nearest, 1 / sights)))

    def _retuned(self) -> list[Tone]:
        """A phase that turns evenly is a wrong frequency. A tone that noise could make goes."""
        tones, prior, shape = [], self.prior, (len(self.prior.tones), _DEGREES, 2)
        first = np.count_nonzero(prior.spectrum)
        parts = (x[first:-_DEGREES].reshape(shape) for x in (self.z, 1 - self.left))
        for tone, pairs, taken in zip(prior.tones, *parts, strict=True):
            amplitudes = np.sqrt(tone.variances) * (pairs @ [1, -1j])
            variances = np.abs(amplitudes) ** 2 / (taken.sum(axis=1) + 0.2)
            if np.sum(pairs[0] ** 2 / np.maximum(taken[0] * (1 - taken[0]), 1e-15)) > _TONAL:
                turn = np.clip((amplitudes[1] / amplitudes[0]).imag, -1, 1) / (np.pi * prior.count)
                variances = np.maximum(variances, 1e-2 * tone.variances)
                tones.append(Tone(float(abs(tone.frequency + turn)), variances))
        return tones

    def _standing_out(self, tones: list[Tone]) -> list[Tone]:
        """The peaks of the tapered spectrum that tower over their surroundings and the noise."""
        prior, fine = self.prior, 32
        taper, first = np.hanning(prior.count + 2)[1:-1], np.count_nonzero(prior.spectrum)
        history = prior.samples(prior.root[:, :first] @ self.z[:first])
        lines = np.abs(rfft(taper * history, 2 * fine * prior.count)) ** 2
        power = lines[: fine * len(self.bare)] / (taper @ taper)
        around = np.maximum(
            median_filter(power[::fine], 2 * _AROUND + 1, mode="reflect"),
            1 / np.where(self._seen, self.bare, self.sights),
        )
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] > power[2:]))
        peaks = peaks[(power[peaks] > _TONAL * around[peaks // fine]) & (peaks > 6 * fine)]
        lines_at = peaks // fine
        peaks = peaks[self._seen[lines_at] | self._counts(3 * power[peaks] * self.bare[lines_at])]
        found: list[Tone] = []
        for peak in peaks[np.argsort(-power[peaks])][:4]:
            frequency = peak / (2 * fine * prior.count)
            apart = all(
                abs(frequency - other.frequency) * prior.count > 4 for other in [*tones, *found]
            )
            if apart and power[peak] > 1e-3 * power[peaks].max():
                found.append(_tone(frequency, 2 * lines[peak] / taper.sum() ** 2))
        return found


def _tone(frequency: float, variance: float) -> Tone:
    return Tone(frequency, variance * np.append(1.0, np.full(_DEGREES - 1, _WANDER**2)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Steady(Lasting):
    """The process that a user named, with what they left open learned. ``step`` is in seconds."""

    given: Prior
    taken: Prior
    step: float

    @cached_property
    def root(self) -> Array:  # type: ignore[override]
        """Of the covariance."""
        return (self.taken.std or 1.0) * self.taken.root(self.count, self.step)

    def learned(self, information: Array, score: Array) -> Self:
        """The variant and the size with the most evidence."""
        estimate = self.samples(posterior(self.root, information, score)[0])
        if self.taken is self.given:  # as yet of no known shape, so the estimate must be free
            wide = np.sqrt(100 / np.median(information.diagonal())) * np.eye(self.count)
            estimate = self.samples(posterior(wide, information, score)[0])

        def tried(prior: Prior) -> tuple[float, Prior]:
            root = prior.root(self.count, self.step)
            sights, axes = np.linalg.eigh(root.T @ information @ root)
            sights, squares = np.maximum(sights, 0), (score @ root @ axes) ** 2
            unit = 1 / np.sqrt(sights[-1] or 1.0)
            sizes = np.array([prior.std]) if prior.std else unit * np.geomspace(0.1, 1e9, 400)
            seen = sizes[:, None] ** 2 * sights
            evidence = (sizes[:, None] ** 2 * squares / (1 + seen) - np.log1p(seen)).sum(axis=1)
            return evidence.max(), replace(prior, std=sizes[evidence.argmax()])

        variants = self.given.variants(estimate, self.step, self.taken)
        return replace(self, taken=max(map(tried, variants), key=lambda pair: pair[0])[1])
