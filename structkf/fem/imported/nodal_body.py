"""A body that is known only by the motion of its nodes, as a test or another program gives it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array, IndexArray, Mask, frozen, positive, settle
from structkf.channels import Channel, Direction, Load, Pressure, require_direction, unit_vector
from structkf.diagnostics import warn
from structkf.errors import InputError, suggest
from structkf.fem.imported.dependents import Dependents
from structkf.fem.imported.dofs import DofMap, along_rows, group_nodes
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.labels import dof_table, node_labels
from structkf.fem.imported.places import Places, listed
from structkf.fem.imported.strain import IN_SURFACE, Fibres, StrainRows
from structkf.fem.mesh import Mesh
from structkf.fem.structure import Body, Field


@dataclass(frozen=True, eq=False)
class NodalBody(Body):
    """DOFs at the nodes of ``geometry``, with the cells' shape functions between them.

    A place is a point, a label or a node's number; without geometry, one of the last two.
    Directions are global, and by default normal to the surface.

    Args:
        dofs: Each DOF, by a label such as ``"101Z+"``, or by a node's number and a component from 1
            to 6. A DOF that is not listed does not move.
        geometry: The nodes and cells.
        axes: The components lie along their rows, (nodes, 3, 3). By default the global ones.
        thickness: Of the shells in m, for strain: one value or one a node.
        elasticity: Young's modulus in Pa and Poisson's ratio, for stress.
        tensors: A solver's own ``"strain"`` and ``"stress"`` as (nodes, 6, k) arrays of xx, yy, zz,
            xy, yz and zx, with NaN where it gave none. They are those of the last k DOFs, which are
            modal coordinates.
        dependents: The DOFs that follow from these.
    """

    dofs: IndexArray
    geometry: Mesh | None = None
    _: KW_ONLY
    axes: Array | None = None
    thickness: float | Array | None = None
    elasticity: tuple[float, float] | None = None
    tensors: Mapping[str, Array] | None = None
    dependents: Dependents | None = None

    noun: ClassVar[str] = "imported model"

    def __post_init__(self) -> None:
        settle(self, dofs=dof_table(self.dofs))
        if not isinstance(self.geometry, Mesh | None):
            raise InputError(f"The geometry must be a Mesh, not a {type(self.geometry).__name__}.")
        mesh = self.geometry
        if mesh is None:
            labels = np.unique(self.dofs[(self.dofs[:, 0] >= 0) & (self.dofs[:, 1] != 0), 0])
            if not labels.size:
                raise InputError("The DOF map names no DOF of a node.")
            mesh = Mesh(labels[:, None].astype(float), {}, labels=labels)
        coordinates = mesh.points if self.located else mesh.points[:, :1]
        settle(self, mesh=mesh, coordinates=coordinates, dof_count=len(self.dofs))
        if self.axes is not None:
            settle(self, axes=frozen(self.axes, "The nodes' axes", 3))
        self._settle_strain_fields()
        self._map  # noqa: B018 (building it checks it)

    def _settle_strain_fields(self) -> None:
        count = len(self.mesh.points)
        if isinstance(self.thickness, np.ndarray) and self.thickness.shape == (count,):
            settle(self, thickness=frozen(self.thickness, "The thickness"))
        elif self.thickness is not None:
            settle(self, thickness=positive(self.thickness, "The thickness"))
        for name, values in (self.tensors or {}).items():
            if values.shape[:-1] != (count, 6) or values.shape[-1] > self.dof_count:
                raise InputError(f"The {name} shapes must be ({count}, 6, k), not {values.shape}.")

    @property
    def located(self) -> bool:
        """Whether the nodes' positions are known. If not, their numbers stand in for them."""
        return self.geometry is not None

    @property
    def continuous(self) -> bool:
        """Whether there are cells to interpolate in."""
        return bool(self._space.blocks)

    @cached_property
    def labels(self) -> IndexArray:
        """The nodes' numbers: the mesh's own, or else counted from 1."""
        return node_labels(self.mesh)

    @property
    def surface_nodes(self) -> Mask:
        """The nodes that a hammer or a sensor can reach."""
        return self._space.reachable

    def takes_gauges(self, points: Array, direction: Direction | None) -> Mask:
        """Where a gauge along ``direction`` can be glued on, since it lies in the surface."""
        positions = self.positions(points)
        along = self.directions(positions, "x" if direction is None else direction)
        across = self._fibres(positions, 0 * positions).across
        # On a shell the direction is turned into the surface.
        return (self._space.dimensions(positions) < 3) | (
            np.abs((along * across).sum(1)) < IN_SURFACE
        )

    def translations(self, values: Array) -> Array:
        """(dofs, ...) values as global vectors at the nodes, (nodes, 3, ...)."""
        return np.stack([rows @ values for rows in self._translations], axis=1)

    def nearest(self, points: Array) -> Array:
        """The nearest points of the cells, or the nearest nodes."""
        return self._space.values(self.positions(points)) @ self.coordinates

    def directions(self, points: Array, direction: Direction | None = None) -> Array:
        """``direction``, or by default the surface's normal.

        Where each node has one DOF the default is that DOF's axis. With no surface, or with motion
        in a plane only, it is the axis across which the mesh is thinnest.
        """
        if direction is not None:
            return super().directions(points, unit_vector(direction, "A direction"))
        positions, moving = self.positions(points), self._map.moving_axes
        if (only := self._map.only_axes) is not None:
            return only[self._space.nearest_nodes(positions)[0]]
        if self._follows_normals:
            return self._space.normals(positions)
        size = np.ptp(self.mesh.points, axis=0) / (self.mesh.extent or 1.0)
        axis = min((2, 1, 0), key=lambda k: (not moving[k], round(size[k], 9)))
        return np.tile(np.eye(3)[axis], (len(points), 1))

    def rows(self, field: Field, points: Array, direction: Direction | None = None) -> csr_array:
        """The (n, dofs) rows that give ``field`` at the nearest points of the body."""
        positions = self.positions(np.asarray(points, dtype=float))
        rows = self._rows(field, positions, direction, np.zeros_like(positions))
        return self._reduced(rows, strict=False)

    def place(self, channel: Channel) -> tuple[Array, Direction | None]:
        """The point and direction of a channel at a point, a label or a node's number."""
        placed = self._places.of(channel)
        return placed.position[:, : self.coordinates.shape[1]], placed.direction

    def load_vector(self, load: Load) -> Array:
        """The nodal forces of a unit load. A pressure acts along the surface's normal."""
        if not isinstance(load, Pressure):
            return super().load_vector(load)
        loaded = np.ones(len(self.coordinates), dtype=bool)
        if load.region is not None:
            name, groups = str(load.region), {**self.mesh.node_groups, **self.mesh.cell_groups}
            if name not in groups:
                raise InputError(f"{load.title} needs a mesh group. {suggest(name, groups)}")
            loaded = group_nodes(self.mesh, name)
        forces = self._space.surface.pressure_forces(loaded)
        if load.direction is not None or not forces.any():
            raise InputError(f"{load.title} needs faces of the mesh to act on, and no direction.")
        x, y, z = (f @ rows for f, rows in zip(forces.T, self._map.translations, strict=True))
        try:
            return self._reduced(csr_array((x + y + z)[None]), strict=True).toarray()[0]
        except InputError as error:
            raise InputError(f"{load.title}: {error}") from None

    def _row(self, channel: Channel, field: Field) -> Array:
        require_direction(channel)
        placed = self._places.of(channel)
        position, direction, label, offset = (
            placed.position,
            placed.direction,
            placed.node,
            placed.offset,
        )
        self._warn_of_guesses(channel, field, position, direction is not None)
        along = self.directions(position, direction)[0]
        try:
            rows = self._rows(field, position, direction, offset)
            if label is not None and field in ("displacement", "rotation"):
                # By its node, since another may lie at the same point.
                nodal = self._map.rotations if field == "rotation" else self._map.translations
                node = csr_array(([1.0], ([0], [label])), (1, len(self.labels)))
                rows = along_rows(along[None], node, nodal)
            row = self._reduced(rows, strict=True).toarray()[0]
        except InputError as error:
            raise InputError(f"{channel.title}: {error}") from None
        if field in ("strain", "stress"):
            if self._strain.on_axis(self._fibres(position, offset)):
                warn(
                    "gauge-not-on-surface",
                    f"{channel.title} lies on a beam's axis, and so reads no bending. Give the "
                    "gauge's own point, off the axis.",
                )
            return row
        possible = label is None and (field == "rotation" or along[self._map.moving_axes].any())
        if not possible and np.abs(row).max() < 1e-6:
            raise InputError(
                f"{channel.title} points along ({listed(along.round(3))}), where the model has no "
                "DOF: it is fixed there, or was not exported or measured."
            )
        return row

    def _rows(
        self, field: Field, positions: Array, direction: Direction | None, offsets: Array
    ) -> csr_array:
        """Over the body's own DOFs, and then the dependent ones."""
        if field in ("strain", "stress"):
            along = self.directions(positions, "x" if direction is None else direction)
            return self._strain.rows(field, self._fibres(positions, offsets), along)
        if field == "rotation" and (direction is None or not self._map.turns):
            raise InputError(
                "A moment needs the direction of its axis, and a model with rotational DOFs."
            )
        nodal = self._map.rotations if field == "rotation" else self._map.translations
        along, weights = self.directions(positions, direction), self._space.values(positions)
        rows = along_rows(along, weights, nodal)
        if field == "displacement" and self._map.turns and offsets.any():
            # A point beside a shell or beam moves by ``u + rotation x offset``.
            arms = offsets * np.isin(self._space.dimensions(positions), (1, 2))[:, None]
            rows += along_rows(np.cross(arms, along), weights, self._map.rotations)
        return rows

    def _reduced(self, rows: csr_array, *, strict: bool) -> csr_array:
        return self.dependents.reduced(rows, strict=strict) if self.dependents else rows

    def _fibres(self, positions: Array, offsets: Array) -> Fibres:
        on_surface = self._space.surface.blocks
        across = self._space.normals(positions) if on_surface else self.directions(positions)
        return Fibres(positions, across, offsets)

    def _warn_of_guesses(self, channel: Channel, field: Field, point: Array, given: bool) -> None:
        """``given`` says whether the channel has a direction."""
        if field in ("strain", "stress") and not self._space.exposed(point)[0]:
            warn(
                "gauge-not-on-surface",
                f"{channel.title} lies inside the solid, and reads the {field} there. CalculiX "
                "expands shells and beams to solids, so give a gauge's own point on the surface.",
            )
        elif field == "displacement" and not given and self._follows_normals:
            node, distance = self._space.nearest_nodes(point)
            on_edge = distance[0] <= self._space.tolerance and self._space.surface.at_nodes[1][node]
            if on_edge or not self._space.exposed(point)[0]:
                warn(
                    "direction-assumed",
                    f"{channel.title} lies {'on an edge' if on_edge else 'inside the solid'} and "
                    "has no direction, so it is taken along "
                    f"({listed(self.directions(point)[0].round(3))}).",
                )

    @property
    def _follows_normals(self) -> bool:
        free = self._map.only_axes is None and self._map.moving_axes.all()
        return bool(free and self._space.surface.blocks)

    @cached_property
    def _map(self) -> DofMap:
        more = self.dependents.table if self.dependents else self.dofs[:0]
        return DofMap(np.vstack([self.dofs, more]), self.labels, self.axes, len(more))

    @cached_property
    def _places(self) -> Places:
        depth = 0.0 if self.thickness is None else float(np.max(self.thickness)) / 2
        return Places(self._space, self._map, self.labels, self.located, depth)

    @cached_property
    def _translations(self) -> list[csr_array]:
        return [self._reduced(rows, strict=False) for rows in self._map.translations]

    @cached_property
    def _strain(self) -> StrainRows:
        properties = self.thickness, self.elasticity, self.tensors or {}
        return StrainRows(self._space, self._map, *properties, self.dof_count)

    @cached_property
    def _space(self) -> NodalSpace:
        return NodalSpace(self.mesh)
