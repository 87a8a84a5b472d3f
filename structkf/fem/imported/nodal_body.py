"""A body that is known only by the motion of its nodes, as a test or another program gives it."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array, diags_array

from structkf._values import Array, IndexArray, Mask, frozen, positive, settle
from structkf.channels import Channel, Direction, Load, Pressure, unit_vector
from structkf.diagnostics import warn
from structkf.errors import InputError, suggest
from structkf.fem.imported.dofs import DofMap, group_nodes
from structkf.fem.imported.interpolation import NodalSpace
from structkf.fem.imported.labels import dof_table, find_labels, node_labels, parse_label
from structkf.fem.mesh import Mesh
from structkf.fem.structure import Body, Field

# Shares of the mesh's extent. Facets, and a shell's thickness, put real sensors a little off it.
_NEAR, _FAR = 0.002, 0.02


@dataclass(frozen=True, eq=False)
class NodalBody(Body):
    """DOFs at the nodes of ``geometry``, with the cells' shape functions between them.

    ``dofs`` names each DOF by a label such as ``"101Z+"``, or by a node's number and a component
    from 1 to 6. A DOF that is not listed does not move. Components lie along the rows of ``axes``
    (nodes, 3, 3), by default the global ones. ``thickness`` is that of the shells, for strain.

    A place is a point, a label or a node's number; without geometry, one of the last two.
    Directions are global, and by default normal to the surface.
    """

    dofs: IndexArray
    geometry: Mesh | None = None
    _: KW_ONLY
    axes: Array | None = None
    thickness: float | None = None

    noun: ClassVar[str] = "imported model"

    def __post_init__(self) -> None:
        settle(self, dofs=dof_table(self.dofs))
        if not isinstance(self.geometry, Mesh | None):
            raise InputError(f"The geometry must be a Mesh, not a {type(self.geometry).__name__}.")
        if self.thickness is not None:
            settle(self, thickness=positive(self.thickness, "The thickness"))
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
        self._map  # noqa: B018 (building it checks it)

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
        return self._space.surface.nodes

    def translations(self, values: Array) -> Array:
        """(dofs, ...) values as global vectors at the nodes, (nodes, 3, ...)."""
        return np.stack([rows @ values for rows in self._map.translations], axis=1)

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
        if field == "stress":
            raise InputError("An imported model has no material, so it gives strain but no stress.")
        if field == "strain":
            along = self.directions(positions, "x" if direction is None else direction)
            return self._strain(positions, along)
        if field == "rotation" and (direction is None or not self._map.turns):
            raise InputError(
                "A moment needs the direction of its axis, and a model with rotational DOFs."
            )
        nodal = self._map.rotations if field == "rotation" else self._map.translations
        return _along(self.directions(positions, direction), self._space.values(positions), nodal)

    def place(self, channel: Channel) -> tuple[Array, Direction | None]:
        """The point and direction of a channel at a point, a label or a node's number."""
        if (label := self._label(channel)) is not None:
            node, direction = label
            return self.coordinates[[node]], direction
        at = np.asarray(channel.at, dtype=float)
        flat = np.ptp(self.mesh.points[:, 2]) <= self._space.tolerance
        point = np.append(at, self.mesh.points[0, 2]) if at.size == 2 and flat else at
        if point.shape != (3,) or not self.located:
            raise InputError(f"{channel.title} needs {self._forms} on this {self.noun}.")
        nearest = self.nearest(point[None])
        gap = float(np.linalg.norm(nearest - point)) - (self.thickness or 0) / 2
        if gap > _NEAR * self.mesh.extent:
            said = (
                f"{channel.title} at ({_listed(point)}) m lies {gap * 1e3:.4g} mm from the "
                f"{self.noun}'s nearest {'point' if self.continuous else 'node'}, "
                f"({_listed(nearest[0])}) m."
            )
            if gap > _FAR * self.mesh.extent:
                raise InputError(
                    f"{said} Are its coordinates in metres, and the mesh's unit right?"
                )
            warn("point-moved", f"{said} It is moved there.")
        return nearest, channel.direction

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
        return np.sum(
            [f @ rows for f, rows in zip(forces.T, self._map.translations, strict=True)], axis=0
        )

    def _row(self, channel: Channel, field: Field) -> Array:
        point, direction = self.place(channel)
        label = self._label(channel)
        if field == "displacement" and direction is None and self._follows_normals:
            node, distance = self._space.nearest_nodes(point)
            if distance[0] <= self._space.tolerance and self._space.surface.at_nodes[1][node[0]]:
                warn(
                    "direction-assumed",
                    f"{channel.title} lies on an edge and has no direction, so it is taken along "
                    f"({_listed(self.directions(point)[0].round(3))}).",
                )
        row = super()._row(channel, field)
        if field not in ("displacement", "rotation"):
            return row
        along = self.directions(point, direction)[0]
        if label is not None:  # by its node, since another may lie at the same point
            nodal = self._map.rotations if field == "rotation" else self._map.translations
            row = along @ np.vstack([rows[[label[0]]].toarray() for rows in nodal])
        possible = label is None and (field == "rotation" or along[self._map.moving_axes].any())
        if not possible and np.abs(row).max() < 1e-6:
            raise InputError(
                f"{channel.title} points along ({_listed(along.round(3))}), where the model has no "
                "DOF: it is fixed there, or was not exported or measured."
            )
        return row

    def _label(self, channel: Channel) -> tuple[int, Direction | None] | None:
        """The node and direction of a channel that is placed by a label or a number."""
        at = channel.at
        if not isinstance(at, str):
            if at is None or np.size(at) != 1:
                return None
            at = f"{np.ravel(at)[0]:.15g}".replace(".", "?")
        if (parsed := parse_label(at)) is None or parsed[1] == 0:
            raise InputError(f"{channel.title} needs {self._forms}, not {channel.at!r}.")
        number, component, sign = parsed
        if (node := int(find_labels(self.labels, number))) < 0:
            raise InputError(
                f"{channel.title} is at node {number}, which the model lacks. Its "
                f"{len(self.labels)} nodes run from {self.labels.min()} to {self.labels.max()}."
            )
        if component is None:
            return node, channel.direction
        if channel.direction is not None:
            raise InputError(f'{channel.title} has a direction, and so has "{at}". Give only one.')
        if (component > 3) != (channel.quantity == "moment"):
            raise InputError(f"{channel.title}: RX, RY and RZ are for moments, and only they are.")
        return node, tuple((sign * self._map.axes[node, (component - 1) % 3]).tolist())

    def _strain(self, positions: Array, along: Array) -> csr_array:
        """``d . du/ds``. A shell's upper surface moves by ``u + (t / 2) rotation x normal``."""
        if not self.continuous:
            raise InputError("Strain needs a mesh with cells.")
        slopes, along, thin = self._space.slopes(positions, along)
        if not along.any():
            raise InputError("The direction of strain must lie in the surface, not across it.")
        rows = _along(along, slopes, self._map.translations)
        if (
            thin.any()
            and self._map.moving_axes @ np.abs(self._across(positions)).max(axis=0) > 1e-6
        ):
            if self.thickness is None or not self._map.turns:
                raise InputError(
                    "Strain on a shell or beam needs rotational DOFs, and the model's thickness."
                )
            arm = thin[:, None] * self.thickness / 2 * self._across(positions)
            rows += _along(np.cross(arm, along), slopes, self._map.rotations)
        return rows

    def _across(self, positions: Array) -> Array:
        on_surface = self._space.surface.blocks
        return self._space.normals(positions) if on_surface else self.directions(positions)

    @property
    def _follows_normals(self) -> bool:
        free = self._map.only_axes is None and self._map.moving_axes.all()
        return bool(free and self._space.surface.blocks)

    @property
    def _forms(self) -> str:
        first = f"at = [{self.labels[0]}]" if not self.located else "at = [x, y, z]"
        return f'{first} or a label such as "{self.labels[0]}Z+"'

    @cached_property
    def _map(self) -> DofMap:
        return DofMap(self.dofs, self.labels, self.axes)

    @cached_property
    def _space(self) -> NodalSpace:
        return NodalSpace(self.mesh)


def _along(vectors: Array, weights: csr_array, nodal: list[csr_array]) -> csr_array:
    x, y, z = (diags_array(v) @ weights @ rows for v, rows in zip(vectors.T, nodal, strict=True))
    return csr_array(x + y + z)


def _listed(vector: Array) -> str:
    return ", ".join(f"{x + 0.0:.6g}" for x in vector)
