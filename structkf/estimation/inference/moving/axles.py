"""Other sets of axles for a fit's speed, and how near two could be and still be told apart.

With all other unknowns linearised and integrated out, an axle anywhere is one short vector. So
whole vehicles can be compared at next to no cost, and only the best need be fitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares

from structkf._values import Array
from structkf.estimation.inference.moving.hypothesis import products
from structkf.estimation.inference.moving.linearisation import CrossingFit
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.gaussian import factor_positive
from structkf.estimation.priors.moving import FURTHER_AXLE, GROUP, PLACE, UNEVEN, log_odds, wheel_on

_PLACES = 360  # at which an axle's response is computed
_ON_THE_BEAM = 0.1  # of its length: how far an axle must get within the record
_SPLITS = (0.03, 0.1)  # of its length: the gaps with which one axle is tried as two


class Axles(NamedTuple):
    """With the log ``odds`` that the linearised model gives them."""

    places: Array
    weights: Array
    odds: float


@dataclass(frozen=True, eq=False)
class Lineup:
    """The cost of axles is ``|target - weights @ signature(places)|^2 / 2``, for weights in units
    of ``size``."""

    signature: CubicSpline
    target: Array
    size: float
    length: float

    @classmethod
    def of(cls, fit: CrossingFit) -> Self:
        """About this fit."""
        h, n, length = fit.hypothesis, fit.count, fit.hypothesis.roadway.length
        gone = h.travel._replace(places=np.zeros(1)).paths(h.time)[0]
        edge, one = _ON_THE_BEAM * length, np.ones((1, len(gone)))
        places = np.linspace(edge - gone.max(), length - edge - gone.min(), _PLACES)
        size = float(fit.axle_weights.sum()) / h.axles
        columns = np.hstack([h.response.readings(x + gone, size * one) for x in places])
        columns = h.weights.whiten(h.window.tiles(columns))
        others = np.ones(len(fit.pull), dtype=bool)
        others[n - h.axles : n + h.axles] = False  # their places and their weights
        cross = np.hstack([products(columns, fit.jacobian), products(columns, h.design) @ h.root])
        lower = factor_positive(fit.precision[np.ix_(others, others)])[0]
        both = np.column_stack([cross.T[others], fit.pull[others]])
        both = solve_triangular(lower, both, lower=True, check_finite=False)
        taken = both[:, :-1].T @ both
        squares, axes = np.linalg.eigh(products(columns, columns) - taken[:, :-1])
        kept = squares > 1e-9 * squares[-1]
        roots, axes = np.sqrt(squares[kept]), axes[:, kept]
        score = products(columns, h.weights.observed)[:, 0] - taken[:, -1]
        return cls(CubicSpline(places, axes * roots), score @ axes / roots, size, length)

    def best(self, present: Axles, most: int) -> list[Axles]:
        """The best set of each number of axles up to ``most``, best first."""
        found = {len(present.places): self._refined(present.places, present.weights / self.size)}

        def offer(starts: Iterator[tuple[Array, Array]]) -> None:
            for axles in (self._refined(*start) for start in starts):
                count = len(axles.places)
                found[count] = max(found.get(count, axles), axles, key=lambda a: a.odds)

        offer(self._regrouped(present, most))
        offer(self._more(Axles(np.zeros(0), np.zeros(0), 0.0)))
        for count in range(1, most):
            offer(self._more(found[count]))
            leader = max(found, key=lambda k: found[k].odds)
            if count > max(leader, len(present.places)):
                break
        offer(self._regrouped(max(found.values(), key=lambda axles: axles.odds), most))
        for count in sorted(found.keys() - {1}, reverse=True):
            offer(self._fewer(found[count]))
        return sorted(found.values(), key=lambda axles: -axles.odds)

    def resolution(self, axles: Axles) -> Array:
        """For each axle, the gap at which two of half its weight would just be told from it.

        It is at most the gap to a neighbour, from which the axle was told.
        """
        places, weights = axles.places, axles.weights / self.size
        free = np.linalg.qr(np.vstack([self.signature(places), self.signature(places, 1)]).T)[0]
        gaps, found = self.length * np.geomspace(0.002, 0.5, 60), []
        # Twice the odds against an axle, since its two unknowns cost about as much again.
        needed = 2 * TEMPERATURE * 2 * np.log(FURTHER_AXLE)
        for place, weight in zip(places, weights, strict=True):
            sides = np.clip(place + np.outer([-0.5, 0.5], gaps), *self.signature.x[[0, -1]])
            pairs = weight * self.signature(sides).mean(axis=0)
            seen = np.sum((pairs - pairs @ free @ free.T) ** 2, axis=1)
            found.append(np.interp(needed, np.maximum.accumulate(seen), gaps))
        return np.minimum(found, nearest_gaps(places))

    def _more(self, axles: Axles) -> Iterator[tuple[Array, Array]]:
        places, weights = axles.places, axles.weights / self.size
        grid, free = self.signature(self.signature.x), np.linalg.qr(self.signature(places).T)[0]
        grid = grid - grid @ free @ free.T
        gains = grid @ self.target / np.maximum(np.linalg.norm(grid, axis=1), 1e-9)
        yield np.append(places, self.signature.x[gains.argmax()]), np.append(weights, 0.5)
        for k in range(len(places)):
            for gap in self.length * np.array(_SPLITS):
                pair = places[k] + np.array([-gap, gap]) / 2
                halves = np.append(np.delete(weights, k), [weights[k] / 2] * 2)
                yield np.append(np.delete(places, k), pair), halves

    def _regrouped(self, axles: Axles, most: int) -> Iterator[tuple[Array, Array]]:
        """With a few neighbours replaced by a tandem or a tridem of the same weight and centre.

        The first mode's ringing gives a group's gaps false minima, which no split leaves.
        """
        order = np.argsort(axles.places)
        places, weights = axles.places[order], np.abs(axles.weights[order] / self.size)
        for first, taken, count in product(range(len(places)), (1, 2, 3), (2, 3)):
            own = np.arange(first, first + taken)
            if own[-1] < len(places) and len(places) - taken + count <= most:
                gaps = GROUP * wheel_on(self.length) * (np.arange(count) - (count - 1) / 2)
                group = np.average(places[own], weights=weights[own]) + gaps
                shares = np.full(count, weights[own].sum() / count)
                yield (
                    np.append(np.delete(places, own), group),
                    np.append(np.delete(weights, own), shares),
                )

    def _fewer(self, axles: Axles) -> Iterator[tuple[Array, Array]]:
        for k in range(len(axles.places)):
            yield np.delete(axles.places, k), np.delete(axles.weights, k) / self.size

    def _refined(self, places: Array, weights: Array) -> Axles:
        """The unknowns are the places and the logarithms of the weights, both standardised."""
        count, reach = len(places), PLACE * self.length
        prior = np.hstack([np.zeros((count, count)), np.eye(count) - 1 / count])

        def unpacked(z: Array) -> tuple[Array, Array]:
            places = np.clip(reach * z[:count], *self.signature.x[[0, -1]])
            return places, np.exp(np.clip(UNEVEN * z[count:], -10, 10))

        def residual(z: Array) -> Array:
            places, weights = unpacked(z)
            return np.concatenate(
                [weights @ self.signature(places) - self.target, prior @ z, 0 * z]
            )

        def jacobian(z: Array) -> Array:
            places, weights = unpacked(z)
            slopes = np.vstack([reach * self.signature(places, 1), UNEVEN * self.signature(places)])
            return np.vstack([slopes.T * np.tile(weights, 2), prior, np.zeros((len(z), len(z)))])

        start = np.append(places / reach, np.log(np.maximum(weights, 0.05)) / UNEVEN)
        found = least_squares(residual, start, jacobian, method="lm", ftol=1e-4, max_nfev=40)
        (places, weights), J = unpacked(found.x), found.jac[: len(self.target)]
        left = found.fun[: len(self.target)]
        evidence = -(left @ left + np.linalg.slogdet(J.T @ J + np.eye(2 * count))[1]) / 2
        order = np.argsort(places)
        odds = evidence / TEMPERATURE + log_odds(weights, places, self.length)
        return Axles(places[order], self.size * weights[order], float(odds))


def nearest_gaps(places: Array) -> Array:
    """From each axle to its nearest neighbour. One that is alone has an infinite gap."""
    return (np.abs(places[:, None] - places) + np.diag(np.full(len(places), np.inf))).min(axis=1)
