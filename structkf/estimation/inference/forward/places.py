"""Where a load may act: anywhere on a body, or at one of a list of loads."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.spatial import KDTree

from structkf._values import Array, IndexArray, Mask
from structkf.channels import Direction, Load
from structkf.errors import InputError
from structkf.estimation.inference.forward.skin import Skin
from structkf.fem.imported.nodal_body import NodalBody

_IMMOBILE = 0.02  # of the usual size of the mode shapes: a support, where no force shows
_SAME_FACE = 0.8  # the cosine between two normals below which an edge lies between them
_REACH = 1e-4  # of the body's extent: the step of the differences that give slopes


@dataclass(frozen=True, eq=False)
class Form(ABC):
    """What is unknown of how a load is applied at its place: ``values`` that are standard normal
    before any record. ``odds`` is the logarithm of its prior odds against a plain point force."""

    values: Array

    odds: ClassVar[float] = 0.0

    def stepped(self, step: Array) -> Self:
        """After a step of the values."""
        return replace(self, values=self.values + step)

    def like(self, other: Self) -> Self:
        """As ``other``, which belongs to another system."""
        return other

    @abstractmethod
    def placed(self, surface: "Surface", place: "Place", point: Array | None) -> "Place":
        """``place`` in this form at ``point``, with its shape and all its slopes."""


@dataclass(frozen=True, eq=False)
class Place:
    """How a load drives the model's coordinates (``shape``) and reaches the sensors past them.

    A place that can move has ``tangents`` (ways, d), and the ``slopes`` (ways, coordinates) along
    them. ``load`` is the listed load that it stands for, whose ``anchor`` it may leave by
    ``tolerance``. A place that was searched for has neither. ``form_slopes`` are those by the
    values of its ``form``.
    """

    shape: Array
    direct: Array | float = 0.0
    point: Array | None = None
    direction: Direction | None = None
    tangents: Array | None = None
    slopes: Array | None = None
    load: Load | None = None
    anchor: Array | None = None
    tolerance: float = 0.0
    is_size: bool = False
    form: Form | None = None
    form_slopes: Array | None = None

    @classmethod
    def sized(cls, shape: Array, load: Load, tolerance: float) -> "Place":
        """Of a known load whose size is in doubt by this share. Its one coordinate is that size."""
        if not tolerance:
            return cls(shape, load=load)
        one = np.ones(1)
        return cls(
            shape, 0.0, one, None, one[None], shape[None], load, one, tolerance, is_size=True
        )

    @property
    def ways(self) -> int:
        """In how many directions it can move."""
        return 0 if self.slopes is None else len(self.slopes)

    @property
    def size(self) -> int:
        """The number of its unknowns: the ways it can move, then its form's."""
        return self.ways + (0 if self.form is None else len(self.form.values))

    def moves(self, unit: float) -> Array:
        """The slopes by all of them, (size, coordinates), if it moves by ``unit`` metres."""
        along = [] if self.slopes is None else [unit * self.slopes]
        return np.vstack(along + ([] if self.form_slopes is None else [self.form_slopes]))


@dataclass(frozen=True, eq=False)
class Surface:
    """The skin of a body, with the (dofs, coordinates) ``vectors`` of a model on it."""

    skin: Skin
    vectors: Array
    _spread: dict[Direction | None, Array] = field(default_factory=dict, init=False, repr=False)

    @property
    def extent(self) -> float:
        """The body's diagonal."""
        return self.skin.body.mesh.extent

    def shapes(self, points: Array, direction: Direction | None) -> Array:
        """What a unit force at each point gives each coordinate."""
        return self.skin.body.rows("displacement", points, direction) @ self.vectors

    def axes(self, points: Array) -> Array:
        """The same for a force along each axis of space, (points, 3, coordinates)."""
        body = self.skin.body
        if isinstance(body, NodalBody):
            return np.stack([self.shapes(points, axis) for axis in "xyz"], axis=1)
        return body.directions(points)[:, :, None] * self.shapes(points, None)[:, None]

    def spread_shapes(self, direction: Direction | None) -> Array:
        """The same at the points of the skin's quadrature."""
        if direction not in self._spread:
            assert self.skin.quadrature is not None
            self._spread[direction] = self.shapes(self.skin.quadrature.points, direction)
        return self._spread[direction]

    def around(self, point: Array, *, on_skin: bool = True) -> Array:
        """A point and its neighbours to both sides along each axis, all on the body."""
        nearest, d = self.skin.nearest if on_skin else self.skin.body.nearest, len(point)
        steps = _REACH * self.extent * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
        points = nearest(point + steps)
        stray = np.linalg.norm(points[0] - point) > _REACH * self.extent / 10
        return nearest(points[0] + steps) if stray else points

    def gradient(self, points: Array, values: Array) -> tuple[Array, Array]:
        """From values at the points ``around`` one: the tangents, and the slopes along them."""
        d, least = points.shape[1], 0.3 * _REACH * self.extent
        # On a surface in space the neighbours span fewer directions than there are coordinates.
        U, lengths, tangents = np.linalg.svd(points[1 : d + 1] - points[d + 1 :])
        slopes = (U / np.maximum(lengths, least)).T @ (values[1 : d + 1] - values[d + 1 :])
        return tangents[lengths > least], slopes[lengths > least]

    def movable(self, place: Place, point: Array) -> Place:
        """``place`` at the point of the skin that is nearest to ``point``, with its slopes."""
        if place.form is not None:
            return place.form.placed(self, place, point)
        if place.is_size and place.slopes is not None:
            return replace(place, shape=point @ place.slopes, point=point)
        points = self.around(point)
        shapes = self.shapes(points, place.direction)
        normals = self.skin.body.directions(points)
        if (normals @ normals[0]).min() < _SAME_FACE:  # an edge has no one normal to follow
            return place
        tangents, slopes = self.gradient(points, shapes)
        return replace(place, shape=shapes[0], point=points[0], tangents=tangents, slopes=slopes)


@dataclass(frozen=True, eq=False)
class Places:
    """The places to try: the ``listed`` ones, or else ``points`` spread over the ``surface``.

    Only so many of the coordinates are ``modes``. The rest serve to change their shapes.
    """

    shapes: Array
    surface: Surface | None = None
    listed: Sequence[Place] = ()
    points: Array | None = None
    direction: Direction | None = None
    modes: int | None = None

    @classmethod
    def anywhere(cls, surface: Surface, points: Array, direction: Direction | None) -> "Places":
        """Those of ``points`` at which a force moves the structure."""
        shapes = surface.shapes(points, direction)
        mobile = cls.mobile(np.linalg.norm(shapes, axis=1), surface)
        return cls(shapes[mobile], surface, (), points[mobile], direction)

    @staticmethod
    def mobile(size: Array, surface: Surface) -> Mask:
        """Which points lie off the supports, by the ``size`` of their shapes."""
        if not size.any():
            raise InputError(
                f"A force in this direction drives no mode of the {surface.skin.body.noun}. "
                "Give another."
            )
        return size > _IMMOBILE * np.median(size[size > 1e-6 * size.max()])

    @property
    def continuous(self) -> bool:
        """Whether there are places between these."""
        return not self.listed and self.surface is not None and self.surface.skin.body.continuous

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbours."""
        return float(1.3 * np.median(self._neighbours[0][:, :2].max(axis=1)))

    @cached_property
    def _usual(self) -> float:
        return float(np.median(np.linalg.norm(self.shapes[:, : self.modes], axis=1)))

    def mobility(self, shapes: Array) -> Array:
        """How much loads of these shapes drive the modes, against the usual place's, up to 1."""
        sizes = np.linalg.norm(shapes[..., : self.modes], axis=-1) / self._usual
        return np.clip(sizes, np.finfo(float).tiny, 1)

    def peaks(self, score: Array) -> IndexArray:
        """The places that no neighbour beats, best first. Separate places have no neighbours.

        Where a point has several shapes, only its best counts.
        """
        each = score.reshape(len(score) if self.points is None else len(self.points), -1)
        score, best = each.max(axis=1), each.argmax(axis=1) + each.shape[1] * np.arange(len(each))
        order = np.argsort(-score, kind="stable")
        if self.continuous:
            order = order[(score >= score[self._neighbours[1]].max(axis=1))[order]]
        return best[order]

    def place(self, index: int) -> Place:
        """One of the places."""
        if self.listed:
            return self.listed[index]
        assert self.points is not None and self.surface is not None
        place = Place(self.shapes[index], point=self.points[index], direction=self.direction)
        return self.surface.movable(place, self.points[index]) if self.continuous else place

    @cached_property
    def _neighbours(self) -> tuple[Array, IndexArray, Mask]:
        assert self.points is not None and self.surface is not None
        count = min(len(self.points), 5 if self.points.shape[1] == 1 else 8)
        points = _unfolded(self.points, self.surface.skin)
        return KDTree(points).query(points, list(range(1, count + 1)))


def spread_points(skin: Skin, count: int) -> Array:
    """Up to ``count`` points spread evenly over a continuous body, or all nodes of another."""
    if not skin.body.continuous:
        return skin.body.coordinates
    # Shuffling spreads the choice among the equally far points of a regular mesh evenly.
    points = np.random.default_rng(0).permutation(skin.points(count))[: 8 * count]
    columns = np.ascontiguousarray(_unfolded(points, skin).T)
    distance, chosen = np.full(len(points), np.inf), [0]
    while len(chosen) < count:
        distance = np.minimum(distance, ((columns - columns[:, chosen[-1:]]) ** 2).sum(axis=0))
        if not distance.any():
            break
        # Rounding keeps the choice among equally far points the same in any unit of length.
        chosen.append(int((distance > (1 - 1e-9) * distance.max()).argmax()))
    return skin.nearest(points[chosen])


def _unfolded(points: Array, skin: Skin) -> Array:
    """Coordinates in which the faces of a solid lie apart, however thin it is."""
    outward = skin.outward(points)
    return np.hstack([points, 0.1 * skin.body.mesh.extent * outward]) if outward.any() else points
