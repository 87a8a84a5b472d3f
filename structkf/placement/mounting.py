"""Where a sensor of some size can be mounted: clear of edges, holes and supports, and in reach."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from structkf._values import Array, IndexArray, Mask, positive
from structkf.errors import InputError
from structkf.estimation.inference.forward.skin import Skin
from structkf.fem.attachments import attachment_place
from structkf.fem.continuum import Continuum
from structkf.fem.imported.cells import corner_cells
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.nodal_body import NodalBody
from structkf.fem.imported.surface import unit
from structkf.modal.model import ModalModel
from structkf.placement.wording import distance

SIZE = 0.01  # m: a common accelerometer with its base
_REACH = 10.0  # sizes: the room above a face for a hand or a tool
_FLAT = np.cos(np.radians(35))  # faces that differ by more meet at an edge
_STILL = 1e-6  # of the largest motion: a support
_EDGE_POINTS = 200_000  # at most, along all edges


@dataclass(frozen=True)
class Mounting:
    """Sensors ``size`` across, with a ``margin`` between their rim and anything else, in m."""

    size: float = 0.0
    margin: float = 0.0

    @property
    def spacing(self) -> float:
        """The least distance between two sensors' centres."""
        return self.size + self.margin

    @classmethod
    def on(
        cls, model: ModalModel, points: Array, size: float | None, margin: float | None
    ) -> tuple[Self, Mask]:
        """The mounting, and the points that take it. A size left open shrinks until some do."""
        stated = size is not None
        size = SIZE if size is None else positive(size, "The sensors' size", or_zero=True)
        if margin is not None:
            margin = positive(margin, "The margin", or_zero=True)
        if not model.body.continuous or not (size or margin):
            return cls(), np.ones(len(points), dtype=bool)
        shape, positions = _Shape(model), model.body.positions(points)
        room = shape.clearance(positions, (size + (margin or 0)) / 10)
        for size in size / 2.0 ** np.arange(1 if stated else 10):  # noqa: B020
            mounting = cls(float(size), float(size / 2 if margin is None else margin))
            fits = room >= (size / 2 + mounting.margin) * (1 - 1e-9)
            fits[fits] = shape.in_reach(positions[fits], _REACH * size)
            if fits.any() and (stated or size <= model.body.mesh.extent / _REACH):
                return mounting, fits
        raise InputError(
            f"No allowed point takes a sensor of {distance(mounting.size)} with a margin of "
            f"{distance(mounting.margin)}: the best lies {distance(room.max())} from an edge, a "
            "hole or a support, or is out of reach. Lower size and margin, which are in m, or "
            "allow other points."
        )


@dataclass(frozen=True, eq=False)
class _Shape:
    model: ModalModel

    def clearance(self, positions: Array, step: float) -> Array:
        """The distance to the nearest edge, end, support or attachment, to within ``step``."""
        nodes = self._space.points
        a, b = nodes[self._edges.T]
        lengths = np.linalg.norm(b - a, axis=1)
        counts = np.ceil(lengths / max(step, lengths.sum() / _EDGE_POINTS)).astype(int) + 1
        shares = np.concatenate([[], *(np.linspace(0, 1, count) for count in counts)])[:, None]
        along = np.repeat(a, counts, axis=0) + shares * np.repeat(b - a, counts, axis=0)
        obstacles = np.vstack([along, nodes[self._rod_ends], nodes[self._held], self._attached])
        return KDTree(obstacles).query(positions)[0]

    def in_reach(self, positions: Array, reach: float) -> Mask:
        """Off a solid's closed cavities, and with nothing along the normal for ``reach``."""
        outward = Skin.of(self.model.body).outward(positions) if len(positions) else positions
        if not outward.any():
            return np.ones(len(positions), dtype=bool)
        corners = self._space.points[self._triangles]
        centres = corners.mean(axis=1)
        radius = np.linalg.norm(corners - centres[:, None], axis=2).max()
        tree, free = KDTree(centres), np.ones(len(positions), dtype=bool)
        for part in np.array_split(np.arange(len(positions)), len(positions) // 200 + 1):
            middles = positions[part] + reach / 2 * outward[part]
            near = tree.query_ball_point(middles, reach / 2 + radius)
            rays = np.repeat(part, [len(found) for found in near])
            faces = np.fromiter(chain.from_iterable(near), np.int64)
            t = _crossings(positions[rays], outward[rays], corners[faces])
            # Nearer than that is the point's own face, whose chord a curved one leaves.
            free[rays[(t > reach / _REACH**2) & (t < reach)]] = False
        return free & ~self._enclosed[tree.query(positions)[1]]

    @cached_property
    def _space(self) -> NodalSpace:
        return NodalSpace(self.model.body.mesh)

    @cached_property
    def _faces(self) -> list[IndexArray]:
        return [corner_cells(block.kind, block.nodes)[1] for block in self._space.surface.blocks]

    @cached_property
    def _triangles(self) -> IndexArray:
        return np.vstack(
            [f[:, [0, k, k + 1]] for f in self._faces for k in range(1, f.shape[1] - 1)]
        )

    @cached_property
    def _enclosed(self) -> Mask:
        """The triangles of a closed surface that faces inwards."""
        triangles, count = self._triangles, len(self._space.points)
        links = (np.ones(triangles.size), (triangles[:, 0].repeat(3), triangles.ravel()))
        shell = connected_components(coo_array(links, (count, count)), directed=False)[1]
        volumes = np.linalg.det(self._space.points[triangles] - self._space.points.mean(axis=0))
        return (np.bincount(shell[triangles[:, 0]], volumes) < 0)[shell[triangles[:, 0]]]

    @property
    def _edges(self) -> IndexArray:
        """The sides that one face has, or more than two, or two at an angle."""
        if not self._faces:
            return np.zeros((0, 2), dtype=np.int64)
        points, sides, normals = self._space.points, [], []
        for faces in self._faces:
            p = points[faces]
            sides.append(np.stack([faces, np.roll(faces, 1, axis=1)], axis=2).reshape(-1, 2))
            normal = unit(np.cross(p[:, 2] - p[:, 0], p[:, -1] - p[:, 1]))
            normals.append(normal.repeat(faces.shape[1], axis=0))
        pairs, first, which, counts = np.unique(
            np.sort(np.vstack(sides), axis=1), True, True, True, axis=0
        )
        normal, which = np.vstack(normals), which.ravel()
        bent = np.abs((normal * normal[first[which]]).sum(axis=1)) < _FLAT
        sharp = (counts != 2) | (np.bincount(which, bent) > 0)
        return pairs[sharp & (pairs[:, 0] != pairs[:, 1])]

    @property
    def _rod_ends(self) -> Mask:
        """Where rods end or branch. Lines on a surface only mark it."""
        count = np.zeros(len(self._space.points), dtype=np.int64)
        for block in self._space.blocks:
            if block.shape.dimension == 1:
                np.add.at(count, block.nodes[:, :2], 1)
        for faces in self._faces:
            count[faces] = 0
        return (count > 0) & (count != 2)

    @property
    def _held(self) -> Mask:
        model, body = self.model, self.model.body
        if isinstance(body, NodalBody):
            motion = np.abs(body.translations(model.shapes)).max(axis=(1, 2))
        else:
            motion = np.abs(model.shapes_at(body.coordinates)).max(axis=1)
        return motion <= _STILL * motion.max()

    @property
    def _attached(self) -> Array:
        body = self.model.body
        items: list[Any] = []
        if isinstance(body, Continuum):
            items = [*body.masses, *body.springs, *body.dashpots]
        places = [body.positions(attachment_place(body, "point", item.at)[0]) for item in items]
        return np.reshape(places, (-1, 3))


def _crossings(origins: Array, directions: Array, corners: Array) -> Array:
    """How far along each ray its triangle lies, or -1 (Moeller and Trumbore 1997)."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    offset, across = origins - corners[:, 0], np.cross(directions, second)
    size, turned = (first * across).sum(axis=1), np.cross(offset, first)
    size[size == 0] = np.inf
    u, v, t = (
        (a * b).sum(axis=1) / size
        for a, b in ((offset, across), (directions, turned), (second, turned))
    )
    return np.where((np.minimum(u, v) >= -1e-9) & (u + v <= 1 + 1e-9), t, -1.0)
