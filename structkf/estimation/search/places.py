"""Where a force may act: anywhere on a body, or at one of a list of loads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from structkf._values import Array, IndexArray
from structkf.channels import Direction, Load, Sensor
from structkf.errors import InputError
from structkf.estimation.search.skin import Skin
from structkf.modal.model import ModalModel

_IMMOBILE = 0.02  # of the usual size of the mode shapes: a support, where no force shows
SAME_FACE = 0.8
"""The cosine between two normals below which an edge lies between them."""


@dataclass(frozen=True, eq=False)
class Place:
    """How a force drives the modes (``shape``) and reaches the sensors past them (``direct``).

    The force is the one that gives ``shape`` unit length, 1 / ``size`` newtons. Near a support,
    where distance and force trade against each other, this keeps the fit's valley straight.
    A place that can move has ``tangents`` (ways, d), and the ``slopes`` (ways, modes) along them.
    ``outward`` is the normal of a solid's face, and zero on any other body.
    """

    shape: Array
    size: float
    direct: Array | float
    point: Array
    tangents: Array
    slopes: Array
    outward: Array


@dataclass(frozen=True, eq=False)
class Places:
    """The places to try, with unit ``shapes``. Listed loads have their number as their point."""

    model: ModalModel
    shapes: Array
    sizes: Array
    points: Array
    direct: Array | None = None
    direction: Direction | None = None
    skin: Skin | None = None  # on which the places can move

    @classmethod
    def listed(
        cls, model: ModalModel, sensors: Sequence[Sensor], loads: Sequence[Load], noise: Array
    ) -> "Places":
        """The places of ``loads``."""
        numbers = np.arange(len(loads), dtype=float)[:, None]
        shapes = model.load_shapes(loads)
        sizes = np.linalg.norm(shapes, axis=1)
        sizes[sizes == 0] = 1.0
        direct = model.feedthrough(sensors, loads).T / noise
        return cls(model, shapes / sizes[:, None], sizes, numbers, direct / sizes[:, None])

    @classmethod
    def anywhere(cls, model: ModalModel, direction: Direction | None, count: int) -> "Places":
        """Up to ``count`` points spread over a continuous body, or all nodes of another."""
        body = model.body
        points, skin = body.coordinates, Skin.of(body) if body.continuous else None
        if skin:
            # Shuffling spreads the choice among the equally far points of a regular mesh evenly.
            points = np.random.default_rng(0).permutation(skin.points(count))[: 20 * count]
            points = skin.nearest(points[_spread(_unfolded(points, skin), count)])
        shapes = model.shapes_at(points, direction=direction)
        size = np.linalg.norm(shapes, axis=1)
        if not size.any():
            raise InputError(
                f"A force in this direction drives no mode of the {body.noun}. Give another."
            )
        mobile = size > _IMMOBILE * np.median(size[size > 1e-6 * size.max()])
        shapes, size = shapes[mobile] / size[mobile, None], size[mobile]
        return cls(model, shapes, size, points[mobile], None, direction, skin)

    @property
    def continuous(self) -> bool:
        """Whether there are places between these."""
        return self.skin is not None

    @cached_property
    def extent(self) -> float:
        """The diagonal of the points' bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbours."""
        return float(1.3 * np.median(self._neighbours[0][:, :2].max(axis=1)))

    @cached_property
    def _neighbours(self) -> tuple[Array, IndexArray]:
        count = min(len(self.points), 7 if self.points.shape[1] == 1 else 10)
        points = _unfolded(self.points, self.skin) if self.skin else self.points
        return KDTree(points).query(points, list(range(1, count + 1)))

    def peaks(self, score: Array) -> IndexArray:
        """The places that no neighbour beats, best first. Separate places have no neighbours."""
        order = np.argsort(-score, kind="stable")
        if not self.continuous:
            return order
        return order[(score >= score[self._neighbours[1]].max(axis=1))[order]]

    def leeway(self, point: Array, covariance: Array) -> float:
        """By what share the modes' drive changes within two standard deviations of ``point``."""
        if self.skin is None:
            return 0.0
        variances, axes = np.linalg.eigh(covariance)
        steps = 2 * (axes * np.sqrt(np.maximum(variances, 0))).T
        points = self.skin.nearest(np.vstack([point, point + steps, point - steps]))
        sizes = np.linalg.norm(self.model.shapes_at(points, direction=self.direction), axis=1)
        return float(np.abs(sizes / sizes[0] - 1).max())

    def place(self, index: int) -> Place:
        """One of the places."""
        point, shape = self.points[index], self.shapes[index]
        direct = 0.0 if self.direct is None else self.direct[index]
        tangents, slopes = np.empty((0, len(point))), np.empty((0, len(shape)))
        fixed = Place(shape, self.sizes[index], direct, point, tangents, slopes, np.zeros(3))
        return self.moved(fixed, np.empty(0)) if self.continuous else fixed

    def moved(self, place: Place, steps: Array) -> Place:
        """``place`` moved along its tangents, short of supports and of the edges of its face."""
        assert self.skin is not None
        skin, d = self.skin, len(place.point)
        point = skin.nearest((place.point + steps @ place.tangents)[None])
        reach = 1e-2 * self.spacing
        around = skin.nearest(point + reach * np.vstack([np.eye(d), -np.eye(d)]))
        points = np.vstack([point, around])
        shapes = self.model.shapes_at(points, direction=self.direction)
        sizes, normals = np.linalg.norm(shapes, axis=1), skin.body.directions(points)
        at_an_edge = (normals @ normals[0]).min() < SAME_FACE
        if steps.size and (at_an_edge or sizes.min() < _IMMOBILE * np.median(self.sizes) / 2):
            return self.moved(place, steps / 2) if np.abs(steps).max() > reach else place
        shapes = shapes / np.where(sizes > 0, sizes, 1.0)[:, None]
        # On a surface in space the neighbours span fewer directions than there are coordinates.
        U, lengths, tangents = np.linalg.svd(around[:d] - around[d:])
        ways = lengths > 0.3 * reach
        slopes = (U / np.maximum(lengths, 0.3 * reach)).T @ (shapes[1 : d + 1] - shapes[d + 1 :])
        tangents, slopes, outward = tangents[ways], slopes[ways], skin.outward(point)[0]
        return Place(shapes[0], sizes[0], place.direct, point[0], tangents, slopes, outward)


def _unfolded(points: Array, skin: Skin) -> Array:
    """Coordinates in which the faces of a solid lie apart, however thin it is."""
    outward = skin.outward(points)
    return np.hstack([points, 0.1 * skin.body.mesh.extent * outward]) if outward.any() else points


def _spread(points: Array, count: int) -> list[int]:
    """The numbers of ``count`` of the points, each as far as can be from those before it."""
    columns = np.ascontiguousarray(points.T)
    distance, chosen = np.full(len(points), np.inf), [0]
    while len(chosen) < count:
        distance = np.minimum(distance, ((columns - columns[:, chosen[-1:]]) ** 2).sum(axis=0))
        if not distance.any():
            break
        # Rounding keeps the choice among equally far points the same in any unit of length.
        chosen.append(int((distance > (1 - 1e-9) * distance.max()).argmax()))
    return chosen
