"""Laplace's approximation about a hypothesis: the joint Gaussian of all its unknowns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from structkf._values import Array
from structkf.estimation.inference.forward.aim import Aim
from structkf.estimation.inference.laplace import Fit
from structkf.estimation.inference.selection import NEGLIGIBLE
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.jacobian import Jacobian
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.gaussian import factor_positive
from structkf.estimation.priors.hits import LARGER_LOAD, PUSH, odds_of_start

_DOMINANT = 0.05  # a strain at which model error has taken over from noise
_DRAWS = 8  # from the posterior, by which the share of each tile that it takes up is estimated


@dataclass(frozen=True, eq=False, kw_only=True)
class Laplace(Fit[Hypothesis]):
    """The posterior of the non-linear unknowns' step and of the standardised linear unknowns."""

    jacobian: Jacobian

    @classmethod
    def of(cls, hypothesis: Hypothesis) -> "Laplace":
        """About the hypothesis's best amplitudes."""
        return cls(hypothesis=hypothesis, jacobian=Jacobian.of(hypothesis))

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
        tilt = growth * (z @ z)
        first = h.shared
        for source in h.sources if n else ():  # a place that needs a smaller load is likelier
            place = source.place
            ways = slice(first, first + place.ways)
            tilt[ways] -= LARGER_LOAD * growth[ways] * (place.anchor is None)
            turns = slice(ways.stop, first + place.size)
            tilt[turns] -= LARGER_LOAD * growth[turns] * isinstance(place.form, Aim)
            first += source.size
        return tilt

    @cached_property
    def pull(self) -> Array:
        """The right side of the normal equations."""
        (offset, precision), score = self.hypothesis.prior, self.jacobian.score
        own = score[: self.count] - precision @ offset - self.tilt
        return np.append(own, score[self.count :] @ self.hypothesis.root)

    @cached_property
    def promise(self) -> float:
        """By how much the Gauss-Newton step is expected to lower the cost."""
        step = self.mean - np.append(np.zeros(self.count), self.hypothesis.standardised)
        return float(step @ self.precision @ step) / 2

    @cached_property
    def evidence(self) -> float:
        """The log marginal likelihood."""
        h = self.hypothesis
        return float(self.credit + self.occam - h.cost - h.weights.log_determinant / 2)

    @property
    def odds(self) -> float:
        """The tempered evidence. A hit begins at once, and on the face of a solid it pushes."""
        h, odds = self.hypothesis, self.evidence / TEMPERATURE
        for source, history in zip(h.unknown, h.histories, strict=True):
            place, places = source.place, h.system.places
            if places.continuous and place.point is not None and places.surface is not None:
                odds += odds_of_start(history)
                skin, point = places.surface.skin, place.point[None]
                if (outward := skin.outward(point)[0]).any():
                    along = skin.body.directions(point, place.direction)[0] @ outward
                    odds -= np.log(PUSH) * (along * history[np.abs(history).argmax()] > 0)
        return float(odds)

    @property
    def is_complete(self) -> bool:
        """Whether it leaves nothing that a further load, or a change of structure, could
        explain."""
        usual = np.hypot(NEGLIGIBLE, self.hypothesis.system.known_error)
        return bool(np.hypot(self.hypothesis.inner_misfit, self.bend) < usual)

    @cached_property
    def wide(self) -> "Laplace":
        """The fit that bands are read from. A hit's prior was drawn in around its estimate, and
        would vouch for that estimate, so here it is wider."""
        h = self.hypothesis
        sources = [
            replace(s, prior=s.prior.widened().roughened()) if s.prior else s for s in h.sources
        ]
        return self._with(sources=tuple(sources)) if h.unknown else self

    @property
    def doubt(self) -> float:
        """The factor on the standard deviations of places and parameters. Where model error is the
        noise, it is alike in ``TEMPERATURE`` tiles, which the likelihood counts as independent."""
        return float(np.sqrt(1 + (TEMPERATURE - 1) * min(self.strain / _DOMINANT, 1.0)))

    def spread_of(self, own: slice) -> Array:
        """With the doubt, and with how far a wider prior of the hits would move the unknowns."""
        shift = self.wide.mean[own] - self.mean[own]
        return np.column_stack([self.doubt * self.wide.spread[own], shift])

    def history_variances(self) -> list[Array]:
        """Of each unknown source's samples, with the doubt about all other unknowns."""
        h, wide = self.hypothesis, self.wide
        root, n = wide.hypothesis.root, self.count
        shift = root @ wide.mean[n:] - h.root @ self.mean[n:]
        spread = np.column_stack([root @ wide.spread[n:], shift])
        return [(spread[span] ** 2).sum(axis=1) for span in h.spans[:-1]]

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
        if not changes:
            return self
        return Laplace(hypothesis=self.hypothesis.with_priors(**changes), jacobian=self.jacobian)

    def _marginal(self, number: int) -> tuple[Array, Array]:
        """The information on one source's amplitudes and their score, with the rest integrated
        out."""
        h, G, n = self.hypothesis, self.jacobian.information, self.count
        span = h.spans[number]
        own = n + np.arange(span.start, span.stop)
        others = np.append(np.ones(n, dtype=bool), abs(h.root[span]).sum(axis=0) == 0)
        cross = np.hstack([G[own, :n], G[own, n:] @ h.root])[:, others]
        if not others.any():
            return G[np.ix_(own, own)], self.jacobian.score[own]
        lower = factor_positive(self.precision[np.ix_(others, others)])[0]
        both = np.column_stack([cross.T, self.pull[others]])
        both = solve_triangular(lower, both, lower=True, check_finite=False)
        taken = both[:, :-1].T @ both
        return G[np.ix_(own, own)] - taken[:, :-1], self.jacobian.score[own] - taken[:, -1]

    def _spreads(self) -> dict[str, object]:
        """MacKay's step for the variances of the initial state and of the general term."""
        h, changes = self.hypothesis, dict[str, object]()
        if (h.frozen or h.fixed) and h.motion is None:
            return changes
        variances = (self.spread**2).sum(axis=1)
        if h.motion is not None:
            own = slice(-2 * len(h.motion), None)
            squares, taken = (
                x[own].reshape(2, -1).sum(axis=0) for x in (self.mean**2, 1 - variances)
            )
            changes["motion"] = np.clip(h.motion * (squares + 0.02) / (taken + 0.02), 1e-12, 1e4)
        if not (h.belief.carried or h.frozen or h.fixed):
            changes["belief"] = self.belief_learned(widen=bool(h.unknown))
        return changes
