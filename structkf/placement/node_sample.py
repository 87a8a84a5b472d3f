"""A sample of a body's nodes: what a typical point reads, and where a reading is strongest."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeGuard

import numpy as np
from scipy.spatial import KDTree

from structkf._values import Array, IndexArray, Mask
from structkf.channels import Channel, Direction, Moment, Sensor
from structkf.errors import InputError, StructkfWarning
from structkf.estimation.inference.forward.skin import Skin
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.structure import Body, Field, field_of
from structkf.modal.model import ModalModel
from structkf.placement.mounting import Mounting

_POINTS = 2000


def reachable_nodes(body: Body) -> Array:
    """The nodes at which a sensor or a hit can be: not inside a solid, nor a chain's ground."""
    nodes = (
        body.coordinates[body.surface_nodes] if isinstance(body, NodalBody) else body.coordinates
    )
    return nodes if body.continuous else np.unique(body.nearest(nodes), axis=0)


def surface_points(body: Body) -> Array:
    """Those nodes, but of a solid points inside its faces: a node may have no one normal."""
    if not _is_solid(body):
        return reachable_nodes(body)
    skin = Skin.of(body)
    points = skin.points(_POINTS)
    nearest = skin.nodes[KDTree(body.coordinates[skin.nodes]).query(points)[1]]
    return points[body.surface_nodes[nearest]]


def _is_solid(body: Body) -> TypeGuard[NodalBody]:
    solids = ("tetra", "wedge", "pyramid", "hexahedron")
    return isinstance(body, NodalBody) and any(kind.startswith(solids) for kind in body.mesh.cells)


def definite_direction(body: Body, point: Array, direction: Direction | None) -> Direction | None:
    """The direction of motion spelled out, where the default changes from point to point."""
    if direction is None and isinstance(body, NodalBody) and body.located:
        return tuple(body.directions(point[None])[0].tolist())
    return direction


def spread(points: Array, count: int, taken: Array | None = None) -> IndexArray:
    """Up to ``count`` distinct points, each the farthest from those before it and those taken."""
    gaps = np.linalg.norm(points - points.mean(axis=0), axis=1)
    gaps = gaps if taken is None else KDTree(taken).query(points)[0]
    chosen = [int(gaps.argmax())]
    own = np.linalg.norm(points - points[chosen[0]], axis=1)
    gaps = own if taken is None else np.minimum(gaps, own)
    while len(chosen) < count and gaps.max() > 0:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen)


def length_unit(body: Body) -> str:
    """The unit of distances on a body."""
    return {"mass": "masses", "node": "node numbers", None: "m"}[_numbered_part(body)]


def _numbered_part(body: Body) -> str | None:
    if isinstance(body, NodalBody) and not body.located:
        return "node"
    return "mass" if body.noun == "chain" else None


def describe(body: Body, point: Array | tuple[float, ...], field: Field = "displacement") -> str:
    """A place in words."""
    if part := _numbered_part(body):
        return f"{'spring' if (part, field) == ('mass', 'strain') else part} {point[0]:.0f}"
    numbers = ", ".join(f"{x:.4g}" for x in point)
    return f"x = {numbers} m" if len(point) == 1 else f"({numbers}) m"


@dataclass(frozen=True, eq=False)
class NodeSample:
    """The modes of ``model`` at all its nodes, or at a random share of very many.

    ``struck`` marks the points at which hits are expected.
    """

    model: ModalModel
    struck: Mask | bool = True
    _shapes: dict[Field, dict[Direction | None, Array]] = field(default_factory=dict)

    @cached_property
    def points(self) -> Array:
        """The points surveyed, (n, d)."""
        nodes = surface_points(self.model.body)
        return nodes[np.sort(np.random.default_rng(0).permutation(len(nodes))[:_POINTS])]

    @cached_property
    def clear(self) -> Mask:
        """Those of them that a hammer's tip can take, as it needs the room of a common sensor."""
        struck = np.ones(len(self.points), dtype=bool) & self.struck
        with suppress(InputError):
            if (fits := struck & Mounting.on(self.model, self.points, None, None)[1]).any():
                return fits
        return struck

    def shapes(self, field: Field) -> dict[Direction | None, Array]:
        """The (points, modes) values of a field, along the default and each axis that has any."""
        body = self.model.body
        if field == "displacement" and field not in self._shapes and _is_solid(body):
            self._shapes[field] = self._of_a_solid(body)
        if field not in self._shapes:
            found = self._shapes[field] = {}
            axes = self.points.shape[1] if field in ("strain", "stress") else 3
            for direction in (None, *map(tuple, np.eye(3)[:axes].tolist())):
                # The user has not asked for these fields, so their faults are nothing to report.
                quiet = warnings.catch_warnings(action="ignore", category=StructkfWarning)
                with quiet, suppress(InputError):
                    values = self.model.shapes_at(self.points, field, direction)
                    if values.any() and not any(np.array_equal(values, v) for v in found.values()):
                        found[direction] = values
        return self._shapes[field]

    def _of_a_solid(self, body: NodalBody) -> dict[Direction | None, Array]:
        """The same displacements, with one search for the points' cells in place of five."""
        weights = NodalSpace(body.mesh).values(self.points)
        axes = np.array(
            [weights @ part for part in body.translations(self.model.shapes).swapaxes(0, 1)]
        )
        usual = np.einsum("na,anm->nm", body.directions(self.points), axes)
        along = zip((None, *map(tuple, np.eye(3).tolist())), (usual, *axes), strict=True)
        return {direction: values for direction, values in along if values.any()}

    def typical(self, field: Field) -> Array:
        """Each mode's rms over the body, in the direction where that is largest, (modes,)."""
        levels = [np.sqrt(np.mean(values**2, axis=0)) for values in self.shapes(field).values()]
        return np.max(levels, axis=0) if levels else np.zeros(self.model.mode_count)

    def typical_for(self, channel: Channel, own: Array) -> Array:
        """What ``own``, the channel's value in each mode, would be at a typical point."""
        if isinstance(channel, Sensor) or channel.quantity == "force":
            typical = self.typical(field_of(channel.quantity))
        else:
            typical = self.typical("rotation") if isinstance(channel, Moment) else 0 * own
        return typical if typical.any() else np.full(len(own), np.abs(own).max())

    def strongest(self, field: Field, motions: np.ndarray) -> tuple[Array, Direction | None] | None:
        """The point and direction that best read all of the (modes, k) motions together."""
        readings = {along: np.abs(values @ motions) for along, values in self.shapes(field).items()}
        if not readings:
            return None
        floor = 1e-6 * np.max([values.max(axis=0) for values in readings.values()], axis=0)
        with np.errstate(divide="ignore"):
            scores = {
                along: np.log(values + floor)[:, floor > 0].sum(axis=1)
                for along, values in readings.items()
            }
        direction = max(scores, key=lambda along: scores[along].max())
        return self.points[scores[direction].argmax()], direction
