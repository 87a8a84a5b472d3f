"""The probability about a fitted place, where the mode shapes bend too much for a Gaussian.

Beside a support the unit shape depends on the square of the distance, so a Gaussian in the
distance is too sure of itself. The lines stay nearly linear in the shape, however. So the fit's
Gaussian is kept for the shape, and the true shape of each point is put into it.
"""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.estimation.search.fitting import Fit
from structkf.estimation.search.mirrors import strengths

DRAWS = 20_000

_SCALES = np.array([1.0, 2.5])  # of the two Gaussians that the points are drawn from
_STRAIGHT = 0.5  # an error in the log probability, three deviations out, that can be ignored


@dataclass(frozen=True, eq=False)
class Cloud:
    """Weighted ``offsets`` from a place, (draws, dimensions). The ``weights`` sum to 1."""

    offsets: Array
    weights: Array

    @classmethod
    def gaussian(cls, covariance: Array) -> "Cloud":
        """Equally weighted draws."""
        draws = np.random.default_rng(0).standard_normal((DRAWS, len(covariance)))
        return cls(draws @ _root(covariance), np.full(DRAWS, 1 / DRAWS))

    @property
    def moment(self) -> Array:
        """The second moment about the place."""
        return self.offsets.T * self.weights @ self.offsets

    def short_of(self, others: Array) -> "Cloud":
        """Without the draws that lie nearer to one of the ``others``, which are offsets too."""
        own = (self.offsets @ others.T <= (others**2).sum(axis=1) / 2).all(axis=1)
        weights = self.weights * own
        return Cloud(self.offsets, weights / weights.sum()) if weights.any() else self

    def turned(self, matrix: Array) -> "Cloud":
        """In other coordinates."""
        return Cloud(self.offsets @ matrix, self.weights)


def cloud_of(found: Fit, number: int) -> Cloud | None:
    """Importance samples along a source's tangents, or None where Laplace's Gaussian will do."""
    if ("move", number) not in found.spans or ("shape", number) not in found.spans:
        return None
    root = _root(found.covariance(("move", number)))
    ways = len(root)
    probes = 3 * np.vstack([np.eye(ways), -np.eye(ways)])
    if np.abs(_cost(found, number, probes @ root) - 4.5).max() < _STRAIGHT:
        return None
    z = np.random.default_rng(0).standard_normal((DRAWS, ways)) * np.resize(_SCALES, DRAWS)[:, None]
    exponents = -(z**2).sum(axis=1, keepdims=True) / (2 * _SCALES**2) - ways * np.log(_SCALES)
    log_weights = -_cost(found, number, z @ root) - np.logaddexp.reduce(exponents, axis=1)
    if not np.isfinite(log_weights).any():
        return None
    weights = np.exp(log_weights - log_weights.max())
    return Cloud(z @ root, weights / weights.sum())


def _cost(found: Fit, number: int, steps: Array) -> Array:
    """The negative log probability ``steps`` away from the place, and infinity off its face.

    The shape departs from its tangent by ``d``, which acts as a shift of the prior of the shape's
    error ``e``. That prior has the precision ``S``, and the fit has ``P`` for the step ``m`` and
    ``e``. With ``b = P_em m - S d``, integrating ``e`` out leaves
    ``(m' P_mm m - b' inv(P_ee) b + d' S d) / 2 - e' S d``.
    """
    places, free = found.problem.places, found.problem.dynamics.free
    place, key = found.hypothesis.sources[number].place, ("shape", number)
    assert places.skin is not None
    aims = place.point + steps @ place.tangents
    points = places.skin.nearest(aims)
    shapes = places.model.shapes_at(points, direction=places.direction)
    # The force takes up the shape's size, as the sensors see it.
    seen, ways = strengths(found, number), steps.shape[1]

    def sized(shapes: Array) -> Array:
        sizes = np.linalg.norm(shapes * seen, axis=1, keepdims=True)
        return shapes * np.linalg.norm(place.shape * seen) / np.where(sizes > 0, sizes, 1.0)

    growth = place.slopes @ (seen**2 * place.shape) / (seen**2 @ place.shape**2)
    tangent = place.shape + steps @ (place.slopes - np.outer(growth, place.shape))
    d = (sized(shapes) - tangent)[:, free]
    spread = found.spreads[key]
    scale = np.concatenate([np.ones(ways), spread])
    P = np.linalg.inv(found.covariance(("move", number), key) / np.outer(scale, scale))
    d, e = d / spread, found.hypothesis.values.get(key, 0.0) / spread
    b = steps @ P[:ways, ways:] - d
    cost = (steps @ P[:ways, :ways] * steps).sum(axis=1) + (d * (d - 2 * e)).sum(axis=1)
    cost -= (np.linalg.solve(P[ways:, ways:], b.T).T * b).sum(axis=1)
    slip = np.linalg.norm((points - aims) @ place.tangents.T, axis=1)
    return np.where(slip > 0.1 * np.linalg.norm(steps, axis=1), np.inf, cost / 2)


def _root(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
