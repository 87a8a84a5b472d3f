"""What a layout is chosen to make small."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.placement.spectra import error_root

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

    @property
    @abstractmethod
    def cost(self) -> float:
        """About how many multiplications one trial takes, which sets how many a search makes."""


@dataclass(frozen=True, eq=False)
class SmootherError(Objective):
    """The relative rms error of some targets under Wiener's smoother.

    ``readings`` gives candidates' (frequencies, candidates, loads) response in units of force and
    noise. ``targets`` is (frequencies, targets, loads), weighted so that its squares sum to 1.
    With ``P`` the error covariance, a further reading ``h`` takes ``|T P h*|^2 / (1 + h P h*)`` off
    the squared error (Sherman and Morrison). No sensor lessens the ``floor``.
    """

    readings: Callable[[IndexArray], ComplexArray]
    targets: ComplexArray
    floor: float = 0.0

    @property
    def cost(self) -> float:
        return 200.0 * self.targets.size

    def scorer(self, trials: IndexArray) -> Scorer:
        h = self.readings(trials)

        def score(chosen: Sequence[int]) -> Array:
            L = error_root(self.readings(np.array(chosen, dtype=np.int64)))
            TL, hL = self.targets @ L, h @ L
            gain = _power(hL @ TL.conj().transpose(0, 2, 1)) / (1 + _power(hL))
            before = _power(TL).sum()
            return np.sqrt(np.maximum(before - gain.sum(axis=0), 1e-14 * before) + self.floor**2)

        return score


@dataclass(frozen=True, eq=False)
class Independence(Objective):
    """``det(Phi' Phi)^(-1 / 2k)`` for k modes: the mean error of their fitted amplitudes.

    Effective independence (Kammer 1991) drops points one by one to keep this determinant large.
    The small ridge ranks layouts that have fewer sensors than modes.
    """

    shapes: Array

    @property
    def cost(self) -> float:
        return 10.0 * self.shapes.shape[1] ** 2

    def scorer(self, trials: IndexArray) -> Scorer:
        k, rows = self.shapes.shape[1], self.shapes[trials]

        def score(chosen: Sequence[int]) -> Array:
            Phi = self.shapes[list(chosen)]
            J = Phi.T @ Phi + 1e-6 * np.eye(k)
            leverage = (rows.T * np.linalg.solve(J, rows.T)).sum(axis=0)
            return np.exp(-(np.linalg.slogdet(J)[1] + np.log1p(leverage)) / (2 * k))

        return score


@dataclass(frozen=True, eq=False)
class Triaxial(Objective):
    """An objective of single channels, for candidates that bring several ``channels`` each."""

    inner: Objective
    channels: Callable[[Sequence[int]], list[int]]

    @property
    def cost(self) -> float:
        return max(30 * self.inner.cost, 1e7)

    def scorer(self, trials: IndexArray) -> Scorer:
        return lambda chosen: np.array([self.error([*chosen, trial]) for trial in trials])

    def error(self, chosen: Sequence[int]) -> float:
        return self.inner.error(self.channels(chosen))


@dataclass(frozen=True, eq=False)
class WorstLoss(Objective):
    """The largest error that remains when any one sensor is lost, of about ``count``."""

    inner: Objective
    count: int

    @property
    def cost(self) -> float:
        return self.count * self.inner.cost

    def scorer(self, trials: IndexArray) -> Scorer:
        inner = self.inner.scorer(trials)

        def score(chosen: Sequence[int]) -> Array:
            if not chosen:
                return inner(chosen)
            worst = np.max([inner(rest) for rest in without_each(chosen)], axis=0)
            return np.maximum(worst, self.inner.error(chosen))

        return score

    def error(self, chosen: Sequence[int]) -> float:
        return max(self.inner.error(rest or chosen) for rest in without_each(chosen))


def without_each(chosen: Sequence[int]) -> list[list[int]]:
    """The layout less its first sensor, less its second, and so on."""
    return [[*chosen[:k], *chosen[k + 1 :]] for k in range(len(chosen))]


def _power(values: ComplexArray) -> Array:
    parts = np.ascontiguousarray(values).view(np.float64)
    return np.einsum("...k,...k->...", parts, parts)
