"""A model made ready to draw: its skin, the best view of it, and where its channels sit."""

import warnings
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from structkf._values import Array, Mask
from structkf.channels import (
    BaseAcceleration,
    Channel,
    Load,
    Moment,
    Pressure,
    Sensor,
    along_normal,
)
from structkf.errors import InputError, StructkfWarning
from structkf.fem.beam.beam import Beam
from structkf.fem.chain.chain import Chain
from structkf.fem.imported.dofs import group_nodes
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.mesh import Mesh
from structkf.fem.plate.plate import Plate
from structkf.fem.structure import Body
from structkf.modal.measured import MeasuredModel
from structkf.modal.model import ModalModel
from structkf.statespace.build import Model
from structkf.viz.geometry.members import beam_skin, chain_skin
from structkf.viz.geometry.meshes import mesh_skin, with_rim
from structkf.viz.geometry.rulers import Ruler, rulers_of
from structkf.viz.geometry.skin import Skin
from structkf.viz.geometry.supports import held_supports, plate_supports, spread
from structkf.viz.style import LIGHT
from structkf.viz.text.wording import number

_X, _Y, _Z = np.eye(3)
_GRAZING = 0.2  # the cosine between a face's normal and the eye, under which little of it is seen


class Stage:
    """``nodes`` are where the model's nodes are drawn. A measured model has one for each channel,
    unless it has a mesh.

    Where the model has no geometry the stage is ``schematic``, and the nodes stand in rows. The
    ``view`` of a solid shows the face on which the load ``facing`` acts.
    """

    def __init__(
        self, model: Model, channels: Sequence[Channel] = (), facing: Load | None = None
    ) -> None:
        self._facing = facing
        self.body: Body | None = None
        self._sensors = [channel for channel in channels if isinstance(channel, Sensor)]
        if isinstance(model, MeasuredModel):
            known = {c.title: c for c in (*model.forces, *model.sensors)}
            known |= {c.title: c for c in channels if c.at is not None or c.title not in known}
            self._points = {
                title: np.pad(c.at, (0, 3 - len(c.at)))
                for title, c in known.items()
                if isinstance(c.at, tuple) and len(c.at) <= 3
            }
            self.schematic = model.mesh is None and len(self._points) < len(known)
            if self.schematic:
                self._points = dict(zip(known, _in_rows(len(known)), strict=True))
            mesh = model.mesh or Mesh(np.array(list(self._points.values())), {})
        elif isinstance(model, ModalModel | Body):
            self.body = model.body if isinstance(model, ModalModel) else model
            mesh = self.body.mesh
            self.schematic = isinstance(self.body, NodalBody) and not self.body.located
            if self.schematic:
                mesh = Mesh(_in_rows(len(mesh.points)), {})
        else:
            raise InputError(
                f"A {type(model).__name__} cannot be drawn. Give a structure or model."
            )
        self.nodes, self.size = mesh.points, mesh.extent or 1.0
        self.discrete = not (mesh.cell_count if self.body is None else self.body.continuous)
        self.caption = (
            "Schematic: the model has no geometry" if self.schematic else _spans(self.nodes)
        )
        if isinstance(self.body, Beam):
            self.skin, to_scale = beam_skin(self.body)
            self.caption += "" if to_scale else ", section not to scale"
        elif isinstance(self.body, Chain):
            self.skin = chain_skin(self.body)
            self.caption = "Motion is drawn across the chain"
        else:
            bead = float(np.clip(0.3 * self.spacing, self.size / 250, self.size / 30))
            self.skin = mesh_skin(mesh, bead)
        supports: tuple[list[Skin], list[str]] = [], []
        if isinstance(self.body, Plate):
            self.caption = _spans(self.body.coordinates)
            depth = max(self.body.cell_thicknesses.min(), self.size / 150)
            self.skin = with_rim(self.skin, -depth * self.upward)
            supports = plate_supports(self.body, self.upward, depth)
        elif isinstance(self.body, NodalBody) and not self.schematic:
            drawn = np.bincount(self.skin.weights.indices, minlength=len(self.nodes)) > 0
            shapes = model.shapes if isinstance(model, ModalModel) else None
            supports = held_supports(self.body, shapes, drawn, self.upward)
        self._bare, self._supports = self.skin, supports[0]
        if self._supports:
            self.skin = Skin.joined([self.skin, *self._supports])
            self.caption += f"  ·  {', '.join(supports[1])}"
        self.caption += "  ·  seen from below" * bool(self.view[2] @ self.upward < 0)

    @cached_property
    def upward(self) -> Array:
        """The normal of a flat structure, and otherwise z."""
        if isinstance(self.body, Plate):
            return self.body.directions(self.body.coordinates[:1])[0]
        spans = np.ptp(self.nodes, axis=0)
        least, middle = np.sort(spans)[:2]
        return np.eye(3)[spans.argmin()] if least < 0.1 * middle else _Z

    @cached_property
    def view(self) -> Array:
        """The directions to the right, up, and towards the eye, as rows."""
        up = self.upward
        along = np.cross(np.cross(up, _Y if abs(up[0]) > 0.9 else _X), up)
        along /= np.linalg.norm(along)
        away = np.cross(up, along)
        if np.ptp(self.nodes @ away) > 1.5 * np.ptp(self.nodes @ along):
            along, away = away, -along
        length, depth, height = np.ptp(self.nodes @ np.array([along, away, up]).T, axis=0)
        turn, tilt = np.radians(
            (30, 26) if height > 0.15 * length else (20, 36) if depth > 0.1 * length else (16, 22)
        )
        views = []
        for lift, angle in product((tilt, -tilt), (turn, -turn, np.pi + turn, np.pi - turn)):
            right = np.cos(angle) * along + np.sin(angle) * away
            eye = np.cos(lift) * np.cross(right, up) + np.sin(lift) * up
            views.append(np.array([right, np.cross(eye, right), eye]))
        if self._facing is None or not self._solid:
            return views[0]
        normal = self.outward(self.place(self._facing)[0]).mean(axis=0)
        return next((view for view in views if view[2] @ normal > _GRAZING), views[0])

    @property
    def light(self) -> Array:
        """The way to the lamp along the view's axes. It is on the eye's side of the structure."""
        return LIGHT * [1, np.sign(self.view[2] @ self.upward), 1]

    @property
    def spatial(self) -> bool:
        """Whether the axes of the picture are those of real space."""
        return not (self.schematic or isinstance(self.body, Chain))

    @cached_property
    def rulers(self) -> list[Ruler]:
        """Along the axes in which places are given."""
        if not self.spatial:
            return []
        axes = np.eye(3)
        if isinstance(self.body, Plate):
            corners = self.body.positions(np.eye(3, 2))
            axes = np.vstack([corners[:2] - corners[2], self.upward])
        return rulers_of(self.nodes, self.skin.points, axes, self.view)

    def on_sensor(self, points: Array) -> Mask:
        """Which of (n, 3) points have a sensor, which a load's arrow there would hide."""
        gaps = np.linalg.norm(points[:, None] - self._sensor_points, axis=2)
        return gaps.min(axis=1, initial=np.inf) < 0.012 * self.size

    def hides(self, point: Array) -> bool:
        """Whether an imported model stands between a point and the eye."""
        if self.discrete or not isinstance(self.body, NodalBody):
            return False
        corners, low, high = self._seen_triangles
        seen = self.view @ point
        near = corners[((low <= seen[:2]) & (seen[:2] <= high)).all(axis=1)] - seen
        (x, y, depth), ahead = near.transpose(2, 0, 1), [1, 2, 0]
        areas = (x * y[:, ahead] - y * x[:, ahead])[:, ahead]  # of the part facing each corner
        total = areas.sum(axis=1)
        inside = (areas * total[:, None] >= 0).all(axis=1) & (total != 0)
        return bool(((areas * depth).sum(axis=1)[inside] / total[inside] > 0.01 * self.size).any())

    def simplified(self, most: int) -> "Stage":
        """The stage with about ``most`` triangles. Surplus beads or coils are left out."""
        skin, stage = self._bare, copy(self)
        if len(skin.triangles) > most:
            skin = skin.sampled(most) if self.discrete else skin.simplified(most)
            stage.skin = Skin.joined([skin, *self._supports])
            for stale in ("_anchors", "_heights"):
                vars(stage).pop(stale, None)
        return stage

    def positions(self, points: Array) -> Array:
        """Where points in the body's coordinates are drawn."""
        if self.body is None:
            return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        if self.schematic:
            return self.nodes[KDTree(self.body.coordinates).query(points)[1]]
        return self.body.positions(points)

    def place(self, channel: Channel, central: bool = False) -> tuple[Array, Array]:
        """The (n, 3) points and directions of a channel.

        A distributed load has a few, or if ``central`` only the node nearest to its middle.
        On a measured model's mesh, a channel with no coordinates has none.
        """
        channel = along_normal(channel) if isinstance(channel, Load) else channel
        if self.body is None:
            node = np.reshape(self._points.get(channel.title, ()), (-1, 3))
            along = _Z if channel.direction is None else channel.direction
            return node, np.tile(along, (len(node), 1))
        direction = channel.direction
        if (loaded := self._loaded(channel)) is not None:
            gap = self.size / (20 if self.body.coordinates.shape[1] == 1 else 9)
            nodes = self.nodes[loaded]
            off_middle = np.linalg.norm(nodes - (nodes.min(axis=0) + nodes.max(axis=0)) / 2, axis=1)
            chosen = [off_middle.argmin()] if central else spread(nodes, gap, 40)
            points = self.body.coordinates[loaded][chosen]
        else:
            with warnings.catch_warnings(action="ignore", category=StructkfWarning):  # said before
                points, direction = self.body.place(channel)
        if channel.quantity in ("strain", "stress"):
            if isinstance(self.body, Chain):
                return self.positions(points - 0.5 + self.body.coordinates[0]), _X[None]
            if direction is None and isinstance(self.body, Plate):
                direction = np.diff(self.positions(points + np.outer([0, 1], _X[:2])), axis=0)[0]
            return self.positions(points), np.array([_X if direction is None else direction])
        if direction is None and isinstance(channel, Moment):
            return self.positions(points), -_Y[None]
        return self.positions(points), self.body.directions(points, direction)

    def outward(self, points: Array) -> Array:
        """At (n, 3) points, the side on which an arrow can be seen."""
        if self.body is not None and self._solid:
            return self.body.directions(points)
        return np.tile(self.view[2], (len(points), 1))

    def lifted(self, points: Array) -> Array:
        """Points moved out of a beam, a mass or a bead to its top, where a mark can be seen."""
        if not len(points) or not self._heights.any():
            return points
        distance, near = KDTree(self._anchors).query(points, min(256, len(self._anchors)))
        level = distance <= distance[:, :1] + 1e-9 * self.size
        return points + np.outer((self._heights[near] * level).max(axis=1), self.upward)

    def displacements(self, dofs: Array) -> Array:
        """The (vertices, 3) motion of the skin for values of the DOFs."""
        if isinstance(self.body, NodalBody):
            return self.skin.weights @ self.body.translations(dofs)
        return np.outer(self.skin.weights @ (self._deflection @ dofs), self.upward)

    def strains(self, nodal: Array) -> Array:
        """Strain at the vertices. A chain's belongs to its springs, and not to its masses."""
        if not isinstance(self.body, Chain):
            return self.skin.values(nodal)
        spring = np.searchsorted(self.nodes[1:-1, 0], self._anchors[:, 0])
        on_mass = np.diff(self.skin.weights.indptr) < 2
        return np.where(on_mass, np.nan, nodal[spring + 1 - int(self.body.coordinates[0, 0])])

    def _loaded(self, load: Channel) -> Mask | None:
        """The nodes under a distributed load."""
        if self.body is None or not isinstance(load, Pressure | BaseAcceleration):
            return None
        region, points = getattr(load, "region", None), self.body.coordinates
        if region is None:
            return np.ones(len(points), dtype=bool)
        if isinstance(region, str):
            return group_nodes(self.body.mesh, region)
        return _within(points, region)

    @cached_property
    def _solid(self) -> bool:
        return isinstance(self.body, NodalBody) and not self.body.surface_nodes.all()

    @cached_property
    def _seen_triangles(self) -> tuple[Array, Array, Array]:
        corners = (self._bare.points @ self.view.T)[self._bare.triangles]
        return corners, corners[..., :2].min(axis=1), corners[..., :2].max(axis=1)

    @cached_property
    def _sensor_points(self) -> Array:
        return np.vstack([np.empty((0, 3)), *(self.place(s)[0] for s in self._sensors)])

    @cached_property
    def _anchors(self) -> Array:
        return self.skin.weights @ self.nodes

    @cached_property
    def _heights(self) -> Array:
        heights = (self.skin.points - self._anchors) @ self.upward
        return np.where(self.skin.fixed | (heights < 1e-9 * self.size), 0, heights)

    @cached_property
    def _deflection(self) -> csr_array:
        assert self.body is not None
        return self.body.rows("displacement", self.body.coordinates)

    @cached_property
    def spacing(self) -> float:
        """The usual distance from a node to the next."""
        distinct = np.unique(self.nodes, axis=0)
        gaps = KDTree(distinct).query(distinct[:: len(distinct) // 1000 + 1], 2)[0][:, 1]
        return min(float(np.median(gaps)), self.size)


def _within(points: Array, box: Sequence[float]) -> Mask:
    """The points in a box of lows and then highs, or if there are none the nearest."""
    low, high = np.reshape(box, (2, -1))
    outside = np.linalg.norm(points - np.clip(points, low, high), axis=1)
    return outside <= outside.min() + 1e-9 * np.ptp(points)


def _in_rows(count: int) -> Array:
    row, column = np.divmod(np.arange(count), max(10, round(np.sqrt(2 * count))))
    return np.column_stack([column, -1.5 * row, 0 * row])


def _spans(points: Array) -> str:
    sides = np.ptp(points, axis=0)
    factor, unit = (1e3, "mm") if sides.max() < 1 else (1.0, "m")
    spans = [side for side in sides if side > 1e-6 * sides.max()]
    listed = " \N{MULTIPLICATION SIGN} ".join(number(span * factor) for span in spans)
    return f"{listed} {unit}" if spans else ""
