"""Laplace's approximation about an account of a record, whichever solver made it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dtrtri

from structkf._values import Array
from structkf.estimation.inference.unknowns import Belief, Source, Unknowns
from structkf.estimation.priors.gaussian import factor_positive

H = TypeVar("H", bound=Unknowns[Any])

DAMPINGS = (0.0, 0.3, 3.0, 30.0, 300.0, 1e4)  # of Levenberg and Marquardt's steps, in turn
SETTLED = 0.01  # a fall in cost that moves no unknown by more than a seventh of its doubt
_BENDING = 0.05  # of the response: what the general term changes, at its tolerance
_WIDEST = 8.0  # times its tolerance: the most that a group's spread is learned to be


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC, Generic[H]):
    """The joint Gaussian of the non-linear unknowns' step and of the linear unknowns after them.

    ``credit`` is added to the evidence, where a narrower prior than the hypothesis's had more.
    """

    hypothesis: H
    credit: float = 0.0

    @classmethod
    @abstractmethod
    def of(cls, hypothesis: H) -> Self:
        """About the hypothesis as it stands."""

    @cached_property
    @abstractmethod
    def precision(self) -> Array:
        """Of the posterior."""

    @cached_property
    @abstractmethod
    def pull(self) -> Array:
        """The right side of the normal equations."""

    @cached_property
    @abstractmethod
    def promise(self) -> float:
        """By how much the Gauss-Newton step is expected to lower the cost."""

    @cached_property
    @abstractmethod
    def evidence(self) -> float:
        """The log marginal likelihood."""

    @property
    @abstractmethod
    def odds(self) -> float:
        """The same, counted so that it can be held against priors and rivals."""

    @property
    def doubt(self) -> float:
        """The factor on the standard deviations of places and parameters."""
        return 1.0

    @property
    def count(self) -> int:
        """The number of non-linear unknowns."""
        return len(self.hypothesis.prior[0])

    @cached_property
    def mean(self) -> Array:
        """The Gauss-Newton solution."""
        return cho_solve(self._factor, self.pull, check_finite=False)

    @cached_property
    def spread(self) -> Array:
        """``F`` of the posterior covariance ``F F'``."""
        lower = self._factor[0]
        return np.tril(dtrtri(lower, lower=1)[0]).T if len(lower) else lower

    @property
    def occam(self) -> float:
        """The logarithm of the posterior's volume over the prior's."""
        prior = factor_positive(self.hypothesis.prior[1])[0] if self.count else np.ones((1, 1))
        return float(np.log(prior.diagonal()).sum() - np.log(self._factor[0].diagonal()).sum())

    @cached_property
    def bend(self) -> float:
        """About the share by which the general term has changed the response, to reach the fit."""
        h = self.hypothesis
        groups, u = h.system.dynamics.groups, h.instance.u - h.belief.mean
        squares = [
            np.mean(u[own] ** 2) for name, own in groups.items() if len(own) and name != "damping"
        ]
        return _BENDING * float(np.sqrt(max(squares, default=0.0)))

    @property
    def strain(self) -> float:
        """That and the misfit together."""
        return float(np.hypot(self.hypothesis.misfit, self.bend))

    def spread_of(self, own: slice) -> Array:
        """A root of the covariance of some non-linear unknowns."""
        return self.spread[own]

    def place_spread(self, source: Source[Any]) -> Array:
        """The same of a source's place: the ways it can move, then its form."""
        first = self.hypothesis.own(source).start
        return self.spread_of(slice(first, first + source.place.size))

    def place_covariance(self, source: Source[Any]) -> Array:
        """Of a source's point, (d, d)."""
        h, place = self.hypothesis, source.place
        if place.tangents is None:
            return np.zeros((0 if place.point is None else len(place.point),) * 2)
        spread = h.unit_step(place) * self.place_spread(source)[: place.ways].T @ place.tangents
        return spread.T @ spread

    def step(self, damping: float) -> Array:
        """Of the non-linear unknowns, by Levenberg and Marquardt."""
        if not damping:
            return self.mean[: self.count]
        precision, own = self.precision.copy(), np.arange(self.count)
        precision[own, own] += damping * np.sqrt(precision[own, own])
        return cho_solve(factor_positive(precision), self.pull, check_finite=False)[: self.count]

    def belief_learned(self, *, widen: bool) -> Belief:
        """After MacKay's step for each group's variance, with its prior worth one unknown."""
        h, variances = self.hypothesis, (self.spread**2).sum(axis=1)
        precisions = h.belief.precision.diagonal().copy()
        for group in h.system.dynamics.groups.values():
            taken = np.sum(1 - variances[group] * precisions[group])
            precision = (taken + 1) / (np.sum(h.instance.u[group] ** 2) + 1)
            precisions[group] = max(precision, _WIDEST**-2 if widen else 1.0)
        return replace(h.belief, precision=np.diag(precisions))

    @cached_property
    def _factor(self) -> tuple[Array, bool]:
        return factor_positive(self.precision)
