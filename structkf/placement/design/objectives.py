"""What a layout is chosen to make small."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.placement.location_error import LocationBound
from structkf.placement.spectra import error_root, hit_variances

Scorer: TypeAlias = Callable[[Sequence[int]], Array]
"""From some candidates to their error with each of the trials added in turn."""


class Objective(ABC):
    """An error for any set of candidates."""

    @abstractmethod
    def scorer(self, trials: IndexArray) -> Scorer:
        """Work out what depends on the trials alone, which then serves many layouts."""

    def error(self, chosen: Sequence[int]) -> float:
        """The error of one layout."""
        return float(self.scorer(np.array(chosen[-1:]))(chosen[:-1])[0])

    def revised(self, chosen: Sequence[int]) -> "Objective":
        """The objective with whatever it had overlooked about this layout."""
        return self


@dataclass(frozen=True, eq=False)
class SmootherError(Objective):
    """The relative rms error of some targets under Wiener's smoother.

    ``readings`` gives candidates' (frequencies, candidates, loads) response in units of force and
    noise. ``targets`` is (frequencies, targets, loads), weighted so that its squares sum to 1.
    With ``P`` the error covariance, a further reading ``h`` takes ``|T P h*|^2 / (1 + h P h*)`` off
    the squared error (Sherman and Morrison).
    """

    readings: Callable[[IndexArray], ComplexArray]
    targets: ComplexArray

    def scorer(self, trials: IndexArray) -> Scorer:
        h = self.readings(trials)

        def score(chosen: Sequence[int]) -> Array:
            L = error_root(self.readings(np.array(chosen, dtype=np.int64)))
            TL, hL = self.targets @ L, h @ L
            gain = _power(hL @ TL.conj().transpose(0, 2, 1)) / (1 + _power(hL))
            before = _power(TL).sum()
            return np.sqrt(np.maximum(before - gain.sum(axis=0), 1e-14 * before))

        return score


@dataclass(frozen=True, eq=False)
class HitError(Objective):
    """The relative rms error of short hits. ``information`` gives each candidate's share in it."""

    information: Callable[[IndexArray], Array]

    def scorer(self, trials: IndexArray) -> Scorer:
        added = self.information(trials)

        def score(chosen: Sequence[int]) -> Array:
            had = self.information(np.array(chosen, dtype=np.int64)).sum(axis=0)
            return np.sqrt(hit_variances(had + added).mean(axis=1))

        return score


@dataclass(frozen=True, eq=False)
class LocationError(Objective):
    """The mean distance from a hit to where it is located.

    ``shapes`` is (candidates, modes) in units of force and noise.
    """

    locating: LocationBound
    shapes: Array
    derivatives: IndexArray

    def scorer(self, trials: IndexArray) -> Scorer:
        added = self.locating.information(self._gains(trials))

        def score(chosen: Sequence[int]) -> Array:
            had = self.locating.information(self._gains(chosen))
            sums = [old.sum(axis=0) + new for old, new in zip(had, added, strict=True)]
            return self.locating.errors(sums).mean(axis=1)

        return score

    def revised(self, chosen: Sequence[int]) -> "LocationError":
        return replace(self, locating=self.locating.with_rivals(self._gains(chosen)))

    def _gains(self, chosen: Sequence[int] | IndexArray) -> ComplexArray:
        rows = np.array(chosen, dtype=np.int64)
        return self.locating.gains(self.shapes[rows], self.derivatives[rows])


@dataclass(frozen=True, eq=False)
class Independence(Objective):
    """``det(Phi' Phi)^(-1 / 2k)`` for k modes: the mean error of their fitted amplitudes.

    Effective independence (Kammer 1991) drops points one by one to keep this determinant large.
    The small ridge ranks layouts that have fewer sensors than modes.
    """

    shapes: Array

    def scorer(self, trials: IndexArray) -> Scorer:
        k, rows = self.shapes.shape[1], self.shapes[trials]

        def score(chosen: Sequence[int]) -> Array:
            Phi = self.shapes[list(chosen)]
            J = Phi.T @ Phi + 1e-6 * np.eye(k)
            leverage = (rows.T * np.linalg.solve(J, rows.T)).sum(axis=0)
            return np.exp(-(np.linalg.slogdet(J)[1] + np.log1p(leverage)) / (2 * k))

        return score


@dataclass(frozen=True, eq=False)
class WorstLoss(Objective):
    """The largest error that remains when any one sensor is lost."""

    inner: Objective

    def scorer(self, trials: IndexArray) -> Scorer:
        inner = self.inner.scorer(trials)

        def score(chosen: Sequence[int]) -> Array:
            if not chosen:
                return inner(chosen)
            worst = np.max([inner(rest) for rest in without_each(chosen)], axis=0)
            return np.maximum(worst, self.inner.error(chosen))

        return score

    def revised(self, chosen: Sequence[int]) -> "WorstLoss":
        inner = self.inner
        for rest in without_each(chosen):
            inner = inner.revised(rest)
        return WorstLoss(inner)


def without_each(chosen: Sequence[int]) -> list[list[int]]:
    """The layout less its first sensor, less its second, and so on."""
    return [[*chosen[:k], *chosen[k + 1 :]] for k in range(len(chosen))]


def _power(values: ComplexArray) -> Array:
    parts = np.ascontiguousarray(values).view(np.float64)
    return np.einsum("...k,...k->...", parts, parts)
