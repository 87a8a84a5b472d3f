"""Laplace's approximation about a hypothesis: the joint Gaussian of all its unknowns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.linalg.lapack import dtrtri

from structkf._values import Array
from structkf.estimation.inference.hypothesis import Hypothesis, Source, factor_positive
from structkf.estimation.inference.jacobian import Jacobian
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.hits import LARGER_LOAD, Hit

_BENDING = 0.05  # of the response: what the general term changes, at its tolerance
_DOMINANT = 0.05  # a strain at which model error has taken over from noise
_WIDEST = 8.0  # times its tolerance: the most that a group's spread is learned to be
_DRAWS = 8  # from the posterior, by which the share of each tile that it takes up is estimated


@dataclass(frozen=True, eq=False)
class Laplace:
    """The posterior of the non-linear unknowns' step and of the standardised linear unknowns.

    ``credit`` is added to the evidence, where a narrower prior than the hypothesis's had more.
    """

    hypothesis: Hypothesis
    jacobian: Jacobian
    credit: float = 0.0

    @classmethod
    def of(cls, hypothesis: Hypothesis) -> "Laplace":
        """About the hypothesis's best amplitudes."""
        return cls(hypothesis, Jacobian.of(hypothesis))

    @property
    def count(self) -> int:
        """The number of non-linear unknowns."""
        return self.jacobian.coefficients.shape[1]

    @cached_property
    def precision(self) -> Array:
        """Of the posterior."""
        G, root, n = self.jacobian.information, self.hypothesis.root, self.count
        cross, inner = G[:n, n:] @ root, self.hypothesis.inner
        return np.block([[G[:n, :n] + self.hypothesis.prior[1], cross], [cross.T, inner]])

    @cached_property
    def tilt(self) -> Array:
        """The gradient that keeps the size of the loads' prior from pulling on the structure.

        A structure that responds more needs a smaller load, which any prior prefers. But the
        prior's size is learned too, and would follow.
        """
        G, h, n = self.jacobian.information, self.hypothesis, self.count
        z, a = h.standardised[: h.loaded], h.amplitudes
        growth = G[:n, n:] @ a / (a @ G[n:, n:] @ a or 1.0)
        tilt = growth * (z @ z - self.jacobian.determined)
        first = h.shared
        for source in h.sources if n else ():  # a place that needs a smaller load is likelier
            ways = slice(first, first + source.place.ways)
            tilt[ways] -= LARGER_LOAD * growth[ways] * (source.place.anchor is None)
            first += source.size
        return tilt

    @cached_property
    def pull(self) -> Array:
        """The right side of the normal equations."""
        (offset, precision), score = self.hypothesis.prior, self.jacobian.score
        own = score[: self.count] - precision @ offset - self.tilt - self.jacobian.occam
        return np.append(own, score[self.count :] @ self.hypothesis.root)

    @cached_property
    def mean(self) -> Array:
        """The Gauss-Newton solution."""
        return cho_solve(self._factor, self.pull, check_finite=False)

    @cached_property
    def spread(self) -> Array:
        """``F`` of the posterior covariance ``F F'``."""
        lower = self._factor[0]
        return np.tril(dtrtri(lower, lower=1)[0]).T if len(lower) else lower

    @cached_property
    def promise(self) -> float:
        """By how much the Gauss-Newton step is expected to lower the cost."""
        step = self.mean - np.append(np.zeros(self.count), self.hypothesis.standardised)
        return float(step @ self.precision @ step) / 2

    @cached_property
    def evidence(self) -> float:
        """The log marginal likelihood."""
        h = self.hypothesis
        widths = np.log(factor_positive(h.prior[1])[0].diagonal()).sum() if self.count else 0.0
        widths -= np.log(self._factor[0].diagonal()).sum()
        return float(self.credit + widths - h.cost - h.weights.log_determinant / 2)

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

    @cached_property
    def wide(self) -> "Laplace":
        """The fit that bands are read from. A hit's prior was drawn in around its estimate, and
        would vouch for that estimate, so here it is wider."""
        h = self.hypothesis
        sources = [
            replace(s, prior=s.prior.widened().roughened()) if isinstance(s.prior, Hit) else s
            for s in h.sources
        ]
        return self._with(sources=tuple(sources)) if h.hits else self

    @property
    def doubt(self) -> float:
        """The factor on the standard deviations of places and parameters. Where model error is the
        noise, it is alike in ``TEMPERATURE`` tiles, which the likelihood counts as independent."""
        return float(np.sqrt(1 + (TEMPERATURE - 1) * min(self.strain / _DOMINANT, 1.0)))

    def place_covariance(self, source: Source) -> Array:
        """Of a source's point, (d, d)."""
        h, place = self.hypothesis, source.place
        first = h.shared + sum(other.size for other in h.sources[: h.sources.index(source)])
        if place.tangents is None:
            return np.zeros((0 if place.point is None else len(place.point),) * 2)
        own = slice(first, first + place.ways)
        spread = np.column_stack(
            [self.doubt * self.wide.spread[own], self.wide.mean[own] - self.mean[own]]
        )
        spread = h.unit_step(place) * spread.T @ place.tangents
        return spread.T @ spread

    def settled(self, source: Source) -> Source:
        """A source with the posterior of its place and its flexibility as their prior."""
        h, place = self.hypothesis, source.place
        last = h.shared + sum(other.size for other in h.sources[: h.sources.index(source) + 1])
        widths = np.linalg.norm(self.spread[last - len(source.lacking) : last], axis=1)
        if place.ways:
            tolerance = np.sqrt(np.linalg.eigvalsh(self.place_covariance(source))[-1])
            place = replace(place, anchor=place.point, tolerance=tolerance)
        learned = source.learned + source.lacking * source.flexibility
        return replace(
            source,
            place=place,
            learned=learned,
            lacking=source.lacking * widths,
            flexibility=0 * widths,
        )

    def history_variances(self) -> list[Array]:
        """Of each unknown source's samples, with the doubt about all other unknowns."""
        h, wide = self.hypothesis, self.wide
        root, n = wide.hypothesis.root, self.count
        shift = root @ wide.mean[n:] - h.root @ self.mean[n:]
        spread = np.column_stack([root @ wide.spread[n:], shift])
        priors = [source.prior for source in h.sources if source.prior is not None]
        return [
            (p.samples(spread[span]) ** 2).sum(axis=1)
            for p, span in zip(priors, h.spans, strict=False)
        ]

    def step(self, damping: float) -> Array:
        """Of the non-linear unknowns, by Levenberg and Marquardt."""
        if not damping:
            return self.mean[: self.count]
        precision, own = self.precision.copy(), np.arange(self.count)
        precision[own, own] += damping * np.sqrt(precision[own, own])
        return cho_solve(factor_positive(precision), self.pull, check_finite=False)[: self.count]

    def leverage(self) -> Array:
        """The share of each tile's variance that the unknowns take up, (sensors, tiles)."""
        normals = np.random.default_rng(0).standard_normal((len(self.pull), _DRAWS))
        draws = solve_triangular(self._factor[0], normals, lower=True, trans="T").T
        h, jacobian = self.hypothesis, self.jacobian
        moved = draws[:, : self.count] @ jacobian.coefficients @ jacobian.series
        moved += draws[:, self.count :] @ h.root.T @ h.design
        return (moved**2).mean(axis=1)

    def learned(self) -> "Laplace":
        """With the priors of the histories, the initial state and the general term re-estimated."""
        new = self
        for number, source in enumerate(self.hypothesis.sources):
            if source.prior is not None:
                sources = list(new.hypothesis.sources)
                span = sum(other.prior is not None for other in sources[:number])
                sources[number] = replace(source, prior=source.prior.learned(*new._marginal(span)))
                new = new._with(sources=tuple(sources))
        return new._with(**new._spreads())

    def _with(self, **changes: object) -> "Laplace":
        return Laplace(self.hypothesis.with_priors(**changes), self.jacobian) if changes else self

    def _marginal(self, number: int) -> tuple[Array, Array]:
        """The information on one source's amplitudes and their score, with the rest integrated out.

        A lasting load takes the structure as it stands, since a change of it could mimic any line.
        """
        h, G, n = self.hypothesis, self.jacobian.information, self.count
        span = h.spans[number]
        own = n + np.arange(span.start, span.stop)
        others = np.append(
            np.full(n, isinstance(h.unknown[number].prior, Hit)), abs(h.root[span]).sum(axis=0) == 0
        )
        cross = np.hstack([G[own, :n], G[own, n:] @ h.root])[:, others]
        if not others.any():
            return G[np.ix_(own, own)], self.jacobian.score[own]
        lower = factor_positive(self.precision[np.ix_(others, others)])[0]
        both = np.column_stack([cross.T, self.pull[others]])
        both = solve_triangular(lower, both, lower=True, check_finite=False)
        taken = both[:, :-1].T @ both
        return G[np.ix_(own, own)] - taken[:, :-1], self.jacobian.score[own] - taken[:, -1]

    def _spreads(self) -> dict[str, object]:
        """MacKay's step for each group's variance, with its prior worth one unknown."""
        h, changes = self.hypothesis, dict[str, object]()
        if (h.frozen or h.fixed) and (h.motion is None or h.lasts):
            return changes
        variances = (self.spread**2).sum(axis=1)
        if h.motion is not None and not h.lasts:
            own = slice(-2 * len(h.motion), None)
            squares, taken = (
                x[own].reshape(2, -1).sum(axis=0) for x in (self.mean**2, 1 - variances)
            )
            changes["motion"] = np.clip(h.motion * (squares + 0.02) / (taken + 0.02), 1e-12, 1e4)
        if not (h.belief.carried or h.frozen or h.fixed):
            precisions = h.belief.precision.diagonal().copy()
            for group in h.system.dynamics.groups.values():
                taken = np.sum(1 - variances[group] * precisions[group])
                precision = (taken + 1) / (np.sum(h.instance.u[group] ** 2) + 1)
                # A lasting load could follow any structure, so it cannot call for a wider doubt.
                precisions[group] = max(precision, _WIDEST**-2 if h.hits and not h.lasts else 1.0)
            changes["belief"] = replace(h.belief, precision=np.diag(precisions))
        return changes

    @cached_property
    def _factor(self) -> tuple[Array, bool]:
        return factor_positive(self.precision)
