"""A force between the calibrated points of a measured model, which are its coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array, settle
from structkf.channels import Direction, Load
from structkf.diagnostics import Diagnostic
from structkf.errors import InputError
from structkf.estimation.inference.forward.places import Form, Place, Places, Surface
from structkf.estimation.inference.forward.skin import Skin
from structkf.fem.mesh import Mesh
from structkf.fem.structure import Body, Field
from structkf.modal.hull import Hull
from structkf.modal.kriging import SPARSE, Kriging
from structkf.modal.measured import MeasuredModel

_BESIDE = 0.1  # of the points' extent: how far they may lie outside the box of the model's mesh
_MARGIN, _REACH = 0.5, 0.01  # of their spacing: a point's neighbourhood, and the step for a slope
_AIM = 0.1  # of their spacing: no one marks points more closely than a hammer can tell apart
_BLUNDERS = {
    -1: "has the opposite sign to its neighbours', and was taken as a hit from the other side",
    0: "contradicts its neighbours', and was left out. Check its coordinates and its file",
}


@dataclass(frozen=True, eq=False)
class CalibratedArea(Body):
    """The ``hull`` of the calibrated ``forces``, whose shape functions are a ``kriging``'s weights.

    Its ``mesh`` only shows the result.
    """

    forces: Sequence[Load]
    hull: Hull
    kriging: Kriging
    mesh: Mesh

    noun: ClassVar[str] = "span of the calibrated points"

    def __post_init__(self) -> None:
        coordinates = self.mesh.points[:, : self.hull.points.shape[1]]
        settle(self, coordinates=coordinates, dof_count=len(self.forces))

    def rows(self, field: Field, points: Array, direction: Direction | None = None) -> csr_array:
        """A force acts as the calibrated ones did, whatever the ``direction``."""
        return csr_array(self.kriging.weights(points))

    def nearest(self, points: Array) -> Array:
        """The nearest points of the hull."""
        return np.array([self.hull.nearest(point)[0] for point in points])

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """Of calibrated points that lie too far apart, or contradict their neighbours."""
        if (miss := self.kriging.usual_miss) > SPARSE:
            message = (
                f"The calibrated points predict each other only to {miss:.0%}, so a place or a "
                "force between them is doubtful. Calibrate at closer points."
            )
            return [Diagnostic.of("calibration-sparse", message)]
        return [
            Diagnostic.of("calibration-contradicts", f"The calibration of {force.title} {said}.")
            for force, sign in zip(self.forces, self.kriging.signs, strict=True)
            if (said := _BLUNDERS.get(sign))
        ]

    def direction_at(self, point: Array) -> Direction | None:
        """That of the nearest calibrated force."""
        return self.forces[int(np.linalg.norm(self.hull.points - point, axis=1).argmin())].direction


@lru_cache(maxsize=2)  # each hit of a series asks for it again
def calibrated_area(model: MeasuredModel, names: tuple[str, ...]) -> CalibratedArea:
    """That of the model's forces with these ``names``."""
    own = {force.name: k for k, force in enumerate(model.forces)}
    forces = [model.forces[own[name]] for name in names]
    hull = Hull.of(forces)
    if model.mesh is not None:
        points, nodes = hull.points, model.mesh.points[:, : hull.points.shape[1]]
        gaps = np.linalg.norm(points - points.clip(nodes.min(axis=0), nodes.max(axis=0)), axis=1)
        if gaps.max() > _BESIDE * hull.fine.extent:
            raise InputError(
                f"{forces[int(gaps.argmax())].title} lies {gaps.max():.3g} m outside the model's "
                "mesh. Are both in metres, and in the same axes?"
            )
    kriging = Kriging.of(hull.points, [model.transfers[own[name]] for name in names], model.step)
    return CalibratedArea(forces, hull, kriging, model.mesh or hull.fine)


@dataclass(frozen=True, eq=False)
class _Hull(Surface):
    """``misses`` are the standard deviations of where the calibrated forces acted, in m."""

    area: CalibratedArea
    misses: Array

    @classmethod
    def of(cls, area: CalibratedArea, shapes: Array, share: float) -> Self:
        stated = [getattr(force, "position_tolerance", None) for force in area.forces]
        usual = min(share * area.hull.fine.extent, _AIM * area.hull.spacing)
        misses = [usual if x is None else x for x in stated]
        return cls(Skin(area), shapes, area, np.array(misses))

    @property
    def extent(self) -> float:
        return self.area.hull.fine.extent


@dataclass(frozen=True, eq=False)
class Interpolated(Form):
    """The ``values`` are the amounts of the kriging's ``errors``, in the system's coordinates.
    The whole response may be off by the share ``size_error`` too, which no record can show.

    A calibrated force keeps its own response: it has its ``sign``, and the ``offset`` that the
    kriging misses of its shape.
    """

    errors: Array
    size_error: float
    sign: float = 1.0
    offset: Array | float = 0.0

    @classmethod
    def about(cls, surface: _Hull, point: Array) -> Self:
        """The errors keep the size that they have about ``point``. If that went with the place, a
        fit would flee to where the kriging is worst."""
        hull, kriging = surface.area.hull, surface.area.kriging
        nodes = hull.fine.points[:, : len(point)]
        near = nodes[np.linalg.norm(nodes - point, axis=1) <= _MARGIN * hull.spacing]
        size = np.sqrt(np.mean(kriging.doubts(np.vstack([point, near])) ** 2))
        errors = size * kriging.errors @ surface.vectors
        return cls(np.zeros(len(errors)), errors, size * kriging.size_error)

    @staticmethod
    def blur(surface: Surface, point: Array) -> float:
        """The doubt in m that a place inherits from those of the calibration."""
        assert isinstance(surface, _Hull)
        return float(np.linalg.norm(surface.area.kriging.weights(point[None]) * surface.misses))

    def placed(self, surface: Surface, place: Place, point: Array | None) -> Place:
        """A hit on the rim lies outside as often as inside, so the fit may pass it by a margin."""
        assert point is not None and isinstance(surface, _Hull)
        area, reach = surface.area, _REACH * surface.area.hull.spacing
        inside, tangents = area.hull.nearest(point)
        beyond, margin = tangents @ (point - inside), _MARGIN * area.hull.spacing
        point = inside + beyond * margin / np.maximum(np.linalg.norm(beyond), margin) @ tangents
        points = point + reach * np.vstack([0 * point, tangents, -tangents])
        shapes = self.sign * area.kriging.weights(points) @ surface.vectors
        ahead, behind = np.split(shapes[1:], 2)
        return replace(
            place,
            shape=shapes[0] + self.offset + self.values @ self.errors,
            point=point,
            direction=area.direction_at(point),
            tangents=tangents,
            slopes=(ahead - behind) / (2 * reach),
            form=self,
            form_slopes=self.errors,
        )


@dataclass(frozen=True, eq=False)
class _Anywhere(Places):
    """Points all over a calibrated area."""

    def mobility(self, shapes: Array) -> Array:
        """Weights do not say how much they drive the modes, and no one calibrates on a support."""
        return np.ones(shapes.shape[:-1])

    def place(self, index: int) -> Place:
        """One of the places."""
        assert self.points is not None and isinstance(self.surface, _Hull)
        form = Interpolated.about(self.surface, self.points[index])
        return form.placed(self.surface, Place(self.shapes[index]), self.points[index])


def places_between(area: CalibratedArea, calibrated: Places, share: float) -> Places:
    """Among the ``calibrated`` places, which a hammer misses by a ``share`` of the span."""
    surface = _Hull.of(area, calibrated.shapes, share)
    points = area.hull.fine.points[:, : area.coordinates.shape[1]]
    return _Anywhere(surface.shapes(points, None), surface, (), points)


def places_near(area: CalibratedArea, calibrated: Places, share: float) -> Places:
    """The same places, each of which may be missed by as much."""
    if area.kriging.usual_miss > SPARSE:  # the neighbours say nothing of the slopes
        return calibrated
    surface, listed = _Hull.of(area, calibrated.shapes, share), list(calibrated.listed)
    for k, (point, sign) in enumerate(zip(area.hull.points, area.kriging.signs, strict=True)):
        if sign and (tolerance := float(surface.misses[k])):
            offset = listed[k].shape - sign * surface.shapes(point[None], None)[0]
            form = replace(
                Interpolated.about(surface, point), size_error=0, sign=sign, offset=offset
            )
            place = replace(listed[k], anchor=point, tolerance=tolerance)
            listed[k] = form.placed(surface, place, point)
    return replace(calibrated, surface=surface, listed=listed)
