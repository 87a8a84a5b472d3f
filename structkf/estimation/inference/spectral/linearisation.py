"""Fisher's scoring of the structure under lasting loads.

The ratios between the sensors teach it most. The readings' power teaches it only in so far as a
load's spectrum cannot follow, and their common phase teaches nothing.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular, solveh_banded

from structkf._values import Array, ComplexArray, IndexArray, Mask
from structkf.estimation.inference.laplace import Fit
from structkf.estimation.inference.sensitivity import coefficients_of
from structkf.estimation.inference.spectral.hypothesis import SpectralHypothesis, inner, usual
from structkf.estimation.inference.spectral.transfers import Transfers, both, real_terms
from structkf.estimation.priors.lasting import WANDER, reaches

_WORK = 4e8  # products in a Jacobian, which a sample of the lines keeps within
_FEWEST = 48  # lines in that sample


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectralFit(Fit[SpectralHypothesis]):
    """The posterior of the non-linear unknowns' step, with all others integrated out."""

    @classmethod
    def of(cls, hypothesis: SpectralHypothesis) -> Self:
        """About the hypothesis as it stands."""
        return cls(hypothesis=hypothesis)

    @cached_property
    def precision(self) -> Array:
        """Of the posterior."""
        h = self.hypothesis
        if not self.count:
            return h.prior[1]
        lines, counts = self._sample
        roots, mean = np.sqrt(counts * h.weights[lines]), self.slopes(self._mean_terms, lines)
        J, information = h.whiten(mean, lines), np.zeros((self.count, self.count))
        for number, terms in enumerate(self._unit_terms):
            dH = self.slopes(terms, lines)
            J += h.whiten(dH * h.random[number, lines], lines, across=True)
            gains = (h.spectra * h.sights)[number, lines]
            growth = np.einsum("ik,ijk->kj", h.filters[number][:, lines].conj(), dH).real
            growth /= h.sights[number, lines, None]
            growth -= followed(h, number, growth, lines, counts)
            rows = 2 * (roots * gains)[:, None] * growth
            information += rows.T @ rows
        J, A = J * roots, h.whitened[..., lines] * np.sqrt(counts)
        taken = inner(A, A) + np.eye(A.shape[1])
        lower = np.linalg.cholesky(taken + 1e-10 * np.diag(taken.diagonal()))
        cross = solve_triangular(lower, inner(A, J), lower=True, check_finite=False)
        return h.prior[1] + information + inner(J, J) - cross.T @ cross

    @cached_property
    def pull(self) -> Array:
        """The cost's gradient reversed, with the loads' spectra following the step."""
        h, (offset, precision) = self.hypothesis, self.hypothesis.prior
        if not self.count:
            return offset
        weights = h.weights
        pull = self.along(self._mean_terms, weights * h.pulls)
        for number, terms in enumerate(self._unit_terms):
            spectrum, sight, load = h.spectra[number], h.sights[number], h.random[number]
            louder = weights * (np.abs(load) ** 2 / np.maximum(spectrum, 1e-300) - spectrum * sight)
            share = weights * spectrum + _adjoint(h, number, louder) / sight
            pull += self.along(terms, weights * h.pulls * load.conj() - share * h.filters[number])
        return pull - precision @ offset

    @cached_property
    def promise(self) -> float:
        """By how much the step is expected to lower the cost."""
        return float(self.pull @ self.mean) / 2 if self.count else 0.0

    @cached_property
    def evidence(self) -> float:
        """The log marginal likelihood, with the lines' weights."""
        h = self.hypothesis
        weights, occam = h.lines.usual_weights, self.occam if self.count else 0.0
        occam -= np.log(h.factor[0].diagonal()).sum()
        detail = usual(weights) * sum(prior.spectrum.price for prior in h.priors)
        return float(self.credit + occam - h.cost(weights) - detail)

    @property
    def odds(self) -> float:
        """The same, as the weights have tempered it."""
        return self.evidence

    def moved(self, step: Array) -> SpectralHypothesis:
        """After a step. Each load's spectrum makes up for the smooth part of what that changes."""
        h, new = self.hypothesis, self.hypothesis.moved(step)
        sources, lines = list(new.sources), np.arange(len(h.lines.s))
        for number, prior in enumerate(h.priors):
            before, after = (np.abs(x.H[h.sought][number]) ** 2 / h.variance for x in (h, new))
            growth = np.log((after.sum(axis=0) + 1e-300) / (before.sum(axis=0) + 1e-300))
            growth = followed(h, number, growth[:, None], lines, 1.0)[:, 0]
            spectrum = prior.spectrum._replace(variances=h.spectra[number] * np.exp(-growth))
            own = h.sought.start + number
            sources[own] = replace(sources[own], prior=replace(prior, spectrum=spectrum))
        return new.changed(sources=tuple(sources))

    @cached_property
    def coefficients(self) -> Array:
        """Of the terms whose lines the Jacobian is made of."""
        return coefficients_of(self.hypothesis)

    @cached_property
    def all_terms(self) -> tuple[IndexArray, ComplexArray]:
        """The terms of the whole response, under the loads at their best."""
        return self._response_terms(self.hypothesis.random)

    def slopes(self, terms: tuple[IndexArray, ComplexArray], lines: IndexArray) -> ComplexArray:
        """The derivatives of a response on some lines, (sensors, unknowns, lines)."""
        series = np.ascontiguousarray(terms[1][:, lines]).view(float)
        return (self.coefficients[..., terms[0]] @ series).view(complex)

    def along(self, terms: tuple[IndexArray, ComplexArray], X: ComplexArray) -> Array:
        """``2 Re(X' slopes)`` over all sensors and lines."""
        products = 2 * (X.conj() @ terms[1].T).real
        return np.einsum("ijt,it->j", self.coefficients[..., terms[0]], products)

    @cached_property
    def _mean_terms(self) -> tuple[IndexArray, ComplexArray]:
        return self._response_terms(0 * self.hypothesis.random)

    def _response_terms(self, random: ComplexArray) -> tuple[IndexArray, ComplexArray]:
        """Under the known loads, the waves, the state and these lines of the unknown loads."""
        h, loads, toned = self.hypothesis, dict(enumerate(self.hypothesis.lines.inputs)), []
        for j, (prior, span) in enumerate(zip(h.priors, h.spans, strict=False), h.sought.start):
            tones, hits = np.split(h.amplitudes[span], [prior.tonal])
            if (rest := random[j - h.sought.start] + hits @ prior.columns[prior.tonal :]).any():
                loads[j] = rest
            if prior.tones:
                used, own = self._terms(h.at_tones(prior), {j: np.ones(len(prior.tones))})
                halves = np.einsum(
                    "tw,htwk->htk", tones.reshape(len(prior.tones), -1), prior.halves
                )
                toned.append((used, own @ halves[0] + own.conj() @ halves[1]))
        numbers, series = zip(self._terms(h.transfers, loads, h.state), *toned, strict=True)
        return np.concatenate(numbers), np.vstack(series)

    @cached_property
    def _unit_terms(self) -> list[tuple[IndexArray, ComplexArray]]:
        h, ones = self.hypothesis, np.ones(len(self.hypothesis.lines.s), dtype=complex)
        return [self._terms(h.transfers, {j: ones}) for j in range(h.sought.start, len(h.sources))]

    def _terms(
        self, transfers: Transfers, loads: dict[int, Any], state: ComplexArray | None = None
    ) -> tuple[IndexArray, ComplexArray]:
        """The numbers and the lines of the terms that some sources' ``loads`` give."""
        h = self.hypothesis
        modes, width = h.instance.modes, 2 * len(h.instance.modes.poles)
        parts, drives = {}, np.zeros_like(transfers.gains)
        for j, load in loads.items():
            parts[j * (width + 3)] = (
                np.vstack([real_terms(*transfers.gains), transfers.rates]) * load
            )
            drives += both(h.sources[j].place.shape @ modes.inputs) * load
        if not h.fixed:
            first = len(h.sources) * (width + 3)
            if state is not None:
                parts[first] = real_terms(*both(state) * transfers.decays)
            parts[first + width] = transfers.by_poles(drives, state)
        numbers = [first + np.arange(len(part)) for first, part in parts.items()]
        series = np.vstack([drives[0, :0], *parts.values()])
        return np.concatenate([np.zeros(0, dtype=np.int64), *numbers]), series

    @cached_property
    def _sample(self) -> tuple[IndexArray, Array]:
        """Lines drawn as they are likely to inform, and how many each stands for."""
        h = self.hypothesis
        worth = h.weights * np.log1p((h.lines.power / h.variance).mean(axis=0)) ** 2
        worth = worth + 1e-9 * worth.max() * (h.weights > 0)
        most = max(_WORK / self.coefficients.size, _FEWEST)
        chances = np.minimum(most * worth / worth.sum(), 1)
        for _ in range(3):
            chances = np.minimum(chances * most / chances.sum(), 1)
        lines = np.flatnonzero(np.diff(np.floor(np.cumsum(np.append(0.5, chances)))))
        return lines, 1 / chances[lines]


def followed(
    h: SpectralHypothesis, number: int, changes: Array, lines: IndexArray, counts: Array | float
) -> Array:
    """The part of (lines, any) changes of a response's log power that a load's spectrum follows.

    It is their posterior mean if the spectrum's logarithm walks at random.
    """
    seen, matrix, alone = _smoother(h, number, lines, counts)
    return np.where(alone[:, None], changes, solveh_banded(matrix, seen[:, None] * changes))


def _adjoint(h: SpectralHypothesis, number: int, values: Array) -> Array:
    seen, matrix, alone = _smoother(h, number, np.arange(len(values)), 1.0)
    return values * alone + seen * solveh_banded(matrix, values * ~alone)


def _smoother(
    h: SpectralHypothesis, number: int, lines: IndexArray, counts: Array | float
) -> tuple[Array, Array, Mask]:
    alone = h.priors[number].spectrum.alone[lines]
    seen = counts * (h.spectra * h.sights)[number, lines] ** 2 * ~alone + 1e-6
    stiffness = reaches(len(h.lines.s))[lines[1:]] / (2 * WANDER) ** 2 / np.diff(lines)
    diagonal = seen + np.append(stiffness, 0) + np.append(0, stiffness)
    return seen, np.array([np.append(0, -stiffness), diagonal]), alone
