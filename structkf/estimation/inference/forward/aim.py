"""A point force whose direction is unknown."""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import Self

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.forward.places import Form, Place, Places, Surface
from structkf.estimation.priors.footprints import AIM

# The axes and diagonals of a cube. With either sign, they come within 28 degrees of any direction.
_CUBE = np.array([way for way in product((0, 1, -1), repeat=3) if way > (0, 0, 0)])
DIRECTIONS = _CUBE / np.linalg.norm(_CUBE, axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Aim(Form):
    """Along the unit ``vector``. Any direction is as likely, so the ``values`` stay zero, and only
    their steps count: turns about the two axes ``across`` it."""

    values: Array = field(default_factory=lambda: np.zeros(2))
    vector: Array = field(kw_only=True)

    @property
    def across(self) -> Array:
        """How the vector changes for each unit of the values, (2, 3)."""
        return AIM * np.linalg.svd(self.vector[None])[2][1:]

    def stepped(self, step: Array) -> Self:
        """Turned."""
        vector = self.vector + step @ self.across
        return replace(self, vector=vector / np.linalg.norm(vector))

    def placed(self, surface: Surface, place: Place, point: Array | None) -> Place:
        """A place that has no tangents stays where it is."""
        assert point is not None
        points = point[None] if place.tangents is None else surface.around(point)
        axes = surface.axes(points)
        shapes, changes = self.vector @ axes, {"form_slopes": self.across @ axes[0]}
        if place.tangents is not None:
            tangents, slopes = surface.gradient(points, shapes)
            changes |= {"tangents": tangents, "slopes": slopes}
        direction = tuple(self.vector.tolist())
        return replace(
            place, shape=shapes[0], point=points[0], direction=direction, form=self, **changes
        )  # type: ignore[arg-type]


def aimed(surface: Surface, place: Place, point: Array) -> Place:
    """A listed force's place, at first along the direction that moves the structure most."""
    vector = np.linalg.svd(surface.axes(point[None])[0])[0][:, 0]
    return Aim(vector=vector).placed(surface, place, point)


@dataclass(frozen=True, eq=False)
class AimedPlaces(Places):
    """Each of the ``points`` has one of the ``shapes`` for each of the ``DIRECTIONS``."""

    @classmethod
    def of(cls, surface: Surface, points: Array) -> Self:
        """Those of ``points`` at which some force moves the structure."""
        axes = surface.axes(points)
        mobile = cls.mobile(np.linalg.norm(axes, axis=(1, 2)), surface)
        shapes = (DIRECTIONS @ axes[mobile]).reshape(-1, axes.shape[2])
        return cls(shapes, surface, (), points[mobile])

    def place(self, index: int) -> Place:
        """One of the places."""
        assert self.points is not None and self.surface is not None
        point, vector = self.points[index // len(DIRECTIONS)], DIRECTIONS[index % len(DIRECTIONS)]
        tangents = np.zeros((0, len(point))) if self.continuous else None
        return Aim(vector=vector).placed(
            self.surface, Place(self.shapes[index], tangents=tangents), point
        )
