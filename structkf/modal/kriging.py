"""A measured model's response between its calibrated points, as a Gaussian process over them.

The response to a force at ``x`` is ``sum over j of w[j](x) H[j]``, with the weights
``w = k(x) K^-1`` of a Matern kernel of order 5/2. Leaving each point out in turn chooses the
kernel, and shows the size and the kind of its error (Rasmussen and Williams 2006, section 5.4.2).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from structkf._values import Array
from structkf.modal.measured import Transfer

SPARSE = 0.5
"""The usual miss at a point left out, beyond which the shapes are too short for the points."""

_LINES = 400  # at which the responses are compared
_FLAT = 1e-3  # of the points' extent: an axis along which they do not spread
_LONGEST = 10.0  # times the points' extent: a length over which the response is a plane
_NUGGETS = (1e-6, 0.3)  # of the variance: the bounds of what does not repeat at one point
_OUTLYING = 3.0  # times their usual rms error: how far the others miss a point that is a blunder
_GROSS = 0.3  # of its response: a smaller miss may be a feature of the structure
_SUSPECTS = 3  # a faulty point makes its neighbours look as faulty
_MOST_FAULTY = 0.2  # of the points: with more, the rest are no witnesses


@dataclass(frozen=True, eq=False)
class Kriging:
    """Offsets times ``scaling`` (d, axes) are in correlation lengths. The ``nugget`` is the share
    of a response's variance that belongs to one hit alone. ``gram`` holds the responses' products.

    A point's entry in ``signs`` is -1 if it was hit from the other side, and 0 if it contradicts
    the others and is left out.
    """

    points: Array
    gram: Array
    signs: Array
    scaling: Array
    nugget: float

    @classmethod
    def of(cls, points: Array, transfers: Sequence[Transfer], step: float) -> "Kriging":
        """With the lengths that best predict each point from the others, and without blunders."""
        ones, axes = np.ones(len(points)), np.eye(points.shape[1])
        kriging = cls(points, _gram(transfers, step), ones, axes, _NUGGETS[1])._fitted()
        for _ in range(int(_MOST_FAULTY * len(points))):
            if (mended := kriging._mended()) is None:
                break
            kriging = mended
        return kriging

    def weights(self, points: Array) -> Array:
        """Of the calibrated points, for a force at each of (n, d) ``points``."""
        return self._kernel(points) @ self._inverse @ self._used

    def doubts(self, points: Array) -> Array:
        """The size of the error at each, in units of ``errors``."""
        kernel = self._kernel(points)
        left = 1 - np.sum(kernel @ self._inverse * kernel, axis=1)
        return np.sqrt(np.maximum(left, 0) + self.nugget)

    @cached_property
    def errors(self) -> Array:
        """A root of the error's covariance, as rows of weights: what leaving out each point misses
        there, over the doubt that it leaves."""
        inverse = self._inverse
        return inverse / np.sqrt(len(inverse) * inverse.diagonal())[:, None] @ self._used

    @cached_property
    def size_error(self) -> float:
        """The share by which a whole response is too large or too small, for a doubt of one."""
        missed = self._left_out
        predicted = self._used - missed
        along, sizes = (np.sum(predicted @ self.gram * x, axis=1) for x in (missed, predicted))
        squares = (along / sizes) ** 2 * self._inverse.diagonal()
        return float(np.sqrt(np.average(squares, weights=sizes)))

    @property
    def usual_miss(self) -> float:
        """The median relative error of a point's response, as the others predict it."""
        squares = np.sum(self._left_out @ self.gram * self._left_out, axis=1)
        return float(np.sqrt(np.median(squares / self.gram.diagonal()[self.signs != 0])))

    @property
    def _left_out(self) -> Array:
        return self._inverse / self._inverse.diagonal()[:, None] @ self._used

    def _fitted(self) -> "Kriging":
        """With a length along each of the points' principal axes."""
        centred = self.points - self.points.mean(axis=0)
        axes = np.linalg.svd(centred, full_matrices=False)[2].T
        spans = np.ptp(centred @ axes, axis=0)
        axes = axes[:, spans > _FLAT * spans.max()]
        # Leaving out points says nothing of the gaps between rows, which a length has to bridge.
        gaps = np.diff(np.sort(centred @ axes, axis=0), axis=0).max(axis=0)
        least = np.maximum(gaps, np.median(KDTree(centred).query(centred, 2)[0][:, 1]) / 2)
        bounds = np.log([*((x, _LONGEST * spans.max()) for x in least), _NUGGETS])

        def trial(x: Array) -> Kriging:
            return replace(self, scaling=axes / np.exp(x[:-1]), nugget=float(np.exp(x[-1])))

        starts = [np.log([*least * 2 ** (k / 2), x]) for k in range(7) for x in (1e-4, 1e-2)]
        start = min(np.minimum(starts, bounds[:, 1]), key=lambda x: trial(x)._cost)
        return trial(minimize(lambda x: trial(x)._cost, start, bounds=bounds, tol=1e-4).x)

    def _mended(self) -> "Kriging | None":
        """With the worst point reversed or left out, if it is a blunder."""
        suspects = np.flatnonzero(self.signs)[np.argsort(-self._squares)[:_SUSPECTS]]
        rest, worst = min(((self._signed(k, 0), k) for k in suspects), key=lambda x: x[0]._cost)
        point, own = self.points[[worst]], np.eye(len(self.points))[worst] * self.signs[worst]
        usual = np.median(rest._squares) * len(rest._squares) * rest.doubts(point)[0] ** 2
        bound = max(_OUTLYING**2 * usual, _GROSS**2 * self.gram[worst, worst])
        as_given, reverse = (x @ self.gram @ x for x in rest.weights(point) - [own, -own])
        if as_given < bound or rest.usual_miss > SPARSE:
            return None
        is_reversed = _OUTLYING**2 * reverse < as_given
        return self._signed(worst, -self.signs[worst]) if is_reversed else rest

    def _signed(self, index: int, sign: float) -> "Kriging":
        signs = np.where(np.arange(len(self.signs)) == index, sign, self.signs)
        return replace(self, signs=signs)._fitted()

    @cached_property
    def _squares(self) -> Array:
        return np.asarray(np.sum(self.errors @ self.gram * self.errors, axis=1))

    @cached_property
    def _cost(self) -> float:
        """The negative log density of the points left out, with their variance at its best."""
        return float(np.log(self._squares.sum()) - np.log(self._inverse.diagonal()).mean())

    @cached_property
    def _used(self) -> Array:
        return np.diag(self.signs)[self.signs != 0]

    def _kernel(self, points: Array) -> Array:
        used = self.points[self.signs != 0]
        r = np.sqrt(5) * cdist(points @ self.scaling, used @ self.scaling)
        return np.asarray((1 + r + r**2 / 3) * np.exp(-r))

    @cached_property
    def _inverse(self) -> Array:
        kernel = self._kernel(self.points[self.signs != 0])
        return np.asarray(np.linalg.inv(kernel + self.nugget * np.eye(len(kernel))), dtype=float)


def _gram(transfers: Sequence[Transfer], step: float) -> Array:
    """The products of the points' responses, in which every line and sensor counts alike.

    They are taken under an exponential window, so that no resonance falls between the lines.
    """
    low, high = max(t.band[0] for t in transfers), min(t.band[1] for t in transfers)
    f, spacing = np.linspace(low, high, _LINES, retstep=True)
    z = np.exp(2 * np.pi * step * (abs(spacing) + 1j * f))
    H = np.array([transfer.response(z).ravel() for transfer in transfers])
    H /= np.maximum(np.linalg.norm(H, axis=0), np.finfo(float).tiny)
    return np.asarray((H @ H.conj().T).real)
