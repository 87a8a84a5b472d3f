"""A thin flat plate of any outline, in any plane."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from scipy.sparse import csr_array

from structkf._memory import require_room
from structkf._values import Array, IndexArray, frozen, positive, settle
from structkf.channels import Channel, Direction, Pressure, unit_vector
from structkf.diagnostics import warn
from structkf.errors import InputError
from structkf.fem.attachments import PointMass, PointSpring
from structkf.fem.continuum import FIELD_ORDERS, Continuum
from structkf.fem.damping import Dashpot, Rayleigh
from structkf.fem.elements import hct
from structkf.fem.material import AnyMaterial, require_material
from structkf.fem.memory import FEW_MODES, PLATE_COUPLINGS, assembly_bytes, modal_bytes
from structkf.fem.mesh import Mesh
from structkf.fem.plate import meshing
from structkf.fem.plate.deflection import DeflectionSpace
from structkf.fem.plate.edge_springs import edge_spring_root
from structkf.fem.plate.edges import plate_freedom, resolved_edges
from structkf.fem.plate.mesh_repair import repaired
from structkf.fem.plate.planar import PlanarMesh
from structkf.fem.plate.regions import CellProperties, checked_by_region
from structkf.fem.plate.release import edge_restraints, hinged_edges, restrained_edges
from structkf.fem.structure import Field
from structkf.fem.supports import Condition, Restraint

# Radians of bending wave that a cell is made to span, and the most that it may span.
AIMED_PHASE, MAX_PHASE = 1.1, 1.3


@dataclass(frozen=True, eq=False)
class Plate(Continuum):
    """A Kirchhoff plate on a flat mesh of triangles and quadrilaterals, which is mended first.

    Places are ``(x, y, z)`` in space, or two coordinates in the plate's plane.

    Args:
        mesh: The mid-surface.
        thickness: In m: one value, or a table by mesh group in which ``"default"`` covers the rest.
        material: One, or such a table.
        edges: ``"pinned"``, ``"clamped"``, ``"free"``, ``"sliding"`` or an ``ElasticSupport`` for
            the whole boundary, or a table of these. Its keys are mesh groups, ``"left"``,
            ``"right"``, ``"bottom"``, ``"top"``, ``"boundary"``, or functions ``(x, y) -> mask``
            that pick nodes; the rest is free.
        masses: Point masses, without rotary inertia.
        springs: Springs to the ground, without rotational stiffness.
        dashpots: Viscous dampers.
        rayleigh: Damping in proportion to the mass and the stiffness.
        refine: Let ``modal_model`` cut the cells until they are fine enough for its modes.
    """

    mesh: Mesh
    _: KW_ONLY
    thickness: float | Mapping[str, float]
    material: AnyMaterial | Mapping[str, AnyMaterial]
    edges: Condition | Mapping[Any, Condition] = "pinned"
    masses: Sequence[PointMass] = ()
    springs: Sequence[PointSpring] = ()
    dashpots: Sequence[Dashpot] = ()
    rayleigh: Rayleigh | None = None
    refine: bool = False

    if TYPE_CHECKING:
        _planar: ClassVar[PlanarMesh]
        _properties: ClassVar[CellProperties]

    noun: ClassVar[str] = "plate"
    refinement_advice: ClassVar[str] = "Use a finer mesh, or set refine to true."

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise InputError(
                f"A plate needs a Mesh, not {self.mesh!r}. Use read_mesh or Plate.rectangle."
            )
        settle(
            self,
            thickness=checked_by_region(self.thickness, positive, "The plate's thickness"),
            material=checked_by_region(self.material, require_material, "The plate's material"),
        )
        planar, edges = resolved_edges(repaired(self.mesh), self.edges)
        settle(self, mesh=planar.mesh, edges=edges, _planar=planar)
        settle(self, _properties=CellProperties.of(planar, self.thickness, self.material))
        self._settle_attachments()
        if self.mesh.extent > 1e4 * self.cell_thicknesses.max():
            warn(
                "geometry-implausible",
                f"The plate is {self.mesh.extent:.4g} m across and only "
                f"{self.cell_thicknesses.max():g} m thick. Are its coordinates in metres?",
                stacklevel=3,
            )
        turning = [m.rotary_inertia for m in self.masses]
        if any(turning + [spring.rotational_stiffness for spring in self.springs]):
            raise InputError(
                "A thin plate cannot carry a rotary inertia or a rotational spring at a point: the "
                "result would depend on the mesh. Spread it over several masses or springs."
            )
        if self.dof_count == 0 and not self.refine:
            raise InputError(f"The supports hold the whole plate. {self.refinement_advice}")

    @classmethod
    def rectangle(
        cls,
        length: float,
        width: float,
        *,
        thickness: float,
        material: AnyMaterial,
        edges: Condition | Mapping[Any, Condition] = "pinned",
        elements: int | Sequence[int] | None = None,
        masses: Sequence[PointMass] = (),
        springs: Sequence[PointSpring] = (),
        dashpots: Sequence[Dashpot] = (),
        rayleigh: Rayleigh | None = None,
    ) -> Self:
        """The plate ``0 <= x <= length``, ``0 <= y <= width``.

        It takes the arguments of ``Plate``, with its size in place of a mesh.

        Args:
            length: In m.
            width: In m.
            elements: The cells along x and y, or along the longer side. By default ``modal_model``
                makes the mesh fine enough.

        Returns:
            The plate.

        Examples:
            >>> plate = skf.Plate.rectangle(0.42, 0.36, thickness=3e-3, material=skf.ALUMINIUM)
            >>> print(skf.modal_model(plate, count=2).frequencies.round(1))
            [ 97.2 220.7]
        """
        size = np.array(
            [positive(length, "The plate's length"), positive(width, "The plate's width")]
        )
        return cls(
            meshing.grid(size, meshing.grid_divisions(size, elements)),
            thickness=thickness,
            material=material,
            edges=edges,
            masses=masses,
            springs=springs,
            dashpots=dashpots,
            rayleigh=rayleigh,
            refine=elements is None,
        )

    @cached_property
    def coordinates(self) -> Array:  # type: ignore[override]
        """The nodes in the plate's plane, (nodes, 2)."""
        return frozen(self._planar.points, "The nodes")

    @property
    def cell_thicknesses(self) -> Array:
        """The thickness of each cell, in the order of ``mesh.cells``."""
        return self._properties.thickness

    @property
    def refinable(self) -> bool:
        """Whether ``refine`` is set."""
        return self.refine

    def refined_for(self, frequency: float) -> Self:
        """The plate on a mesh that puts every mode up to ``frequency`` within 0.5 %."""
        # Curvature is singular under a point mass or spring, which slows convergence.
        phase = self._phase(frequency) * (2 if self.masses or self.springs else 1)
        if phase <= MAX_PHASE:
            return self
        if self.mesh.cell_count * (phase / AIMED_PHASE) ** 2 > meshing.MAX_CELLS:
            raise InputError(
                f"Modes up to {frequency:.4g} Hz need more than {meshing.MAX_CELLS} cells "
                "on this plate. Keep fewer modes, or check its units."
            )
        if not meshing.is_bare_grid(self._planar):
            return replace(self, mesh=meshing.subdivided(self._planar)).refined_for(frequency)
        size = self.coordinates.max(axis=0)
        step = self._planar.lengths.max() * AIMED_PHASE / phase
        present = [len(np.unique(x)) - 1 for x in self.coordinates.T]
        divisions = np.maximum(np.ceil(size / step).astype(int), present)
        return replace(self, mesh=meshing.grid(size, divisions))

    def rough_frequency(self, mode: int) -> float:
        """By Weyl's law, ``k^2 A / (4 pi)`` modes have a wavenumber below ``k``."""
        k = self._properties.mean_wavenumbers[self._planar.owners]
        return 4 * math.pi * mode / float(hct.areas(self._space.pieces) @ k**2)

    def mesh_error(self, frequency: float) -> float:
        """``(k h)^4 / 900``, for the wavenumber ``k`` and the cell size ``h``."""
        return self._phase(frequency) ** 4 / 900

    def theory_error(self, frequency: float) -> float:
        """``0.18 (k t)^2``, for the thickness ``t``: Mindlin's first-order term."""
        kt = self._properties.mean_wavenumbers * self._properties.thickness
        return 0.18 * frequency * float(np.mean(kt**2))

    def nearest(self, points: Array) -> Array:
        """The nearest points on the plate."""
        return self._space.nearest(points)

    def positions(self, points: Array) -> Array:
        """Where points of the plate lie in space."""
        return self._planar.plane.positions(points)

    def directions(self, points: Array, direction: Direction | None = None) -> Array:
        """``direction``, or the plate's normal, at each point."""
        normal = self._planar.plane.normal
        vector = normal if direction is None else unit_vector(direction, "the field")
        return np.tile(vector, (len(points), 1))

    def place(self, channel: Channel) -> tuple[Array, Direction | None]:
        """As for any body. A place in space may lie on either surface of the plate."""
        if isinstance(channel.at, tuple) and len(channel.at) == 3:
            plane, at = self._planar.plane, np.array(channel.at)
            gap = abs(float(plane.heights(at)))
            if gap > self.cell_thicknesses.max() + 1e-3 * self.mesh.extent:
                where = ", ".join(f"{x:g}" for x in at)
                raise InputError(
                    f"{channel.title} at ({where}) m lies {gap * 1e3:.4g} mm off the plate's "
                    "plane. Are its coordinates in metres, and those of the mesh?"
                )
            channel = replace(channel, at=plane.coordinates(at).tolist())
        return super().place(channel)

    @cached_property
    def _space(self) -> DeflectionSpace:
        return DeflectionSpace(self._planar)

    def _phase(self, frequency: float) -> float:
        """The radians of wave along the longest side of a cell, as a mean of fourth powers."""
        planar = self._planar
        longest = np.zeros(self.mesh.cell_count)
        np.maximum.at(longest, planar.owners, planar.lengths[planar.side_numbers])
        phases = (self._properties.largest_wavenumbers * longest)[planar.owners]
        mean = np.average(phases**4, weights=hct.areas(self._space.pieces))
        return math.sqrt(frequency) * float(mean) ** 0.25

    @cached_property
    def _freedom(self) -> csr_array:
        return plate_freedom(self._planar, self.edges)

    @cached_property
    def _bare_matrices(self) -> tuple[csr_array, csr_array]:
        cells, each = self.mesh.cell_count, self._space.size / self.mesh.cell_count
        require_room(
            f"A plate of {cells:,} cells",
            assembly_bytes(cells * each, PLATE_COUPLINGS),
            "Use a mesh of at most {} cells, which leaves room for its lowest modes.",
            cells,
            lambda fewer: modal_bytes(fewer * each, PLATE_COUPLINGS, FEW_MODES),
        )
        return self._space.matrices(self._properties.rigidity, self._properties.area_density)

    @property
    def _support_root(self) -> csr_array:
        return edge_spring_root(self._planar, self.edges)

    def _release(self) -> tuple[Self, list[Restraint]]:
        body = self._with_edges(self._planar, hinged_edges(self._planar, self.edges))
        rigidity = self._properties.rigidity
        return body, edge_restraints(self._planar, self.edges, rigidity, body._freedom)

    def _restrained(self, values: Array) -> Self:
        rigidity = self._properties.rigidity
        return self._with_edges(*restrained_edges(self._planar, self.edges, rigidity, values))

    def _with_edges(self, planar: PlanarMesh, edges: Condition | Mapping[str, Condition]) -> Self:
        """On the same cells. The constructor would mend them and assemble their matrices again."""
        plate = object.__new__(type(self))
        shared = ["_properties", "_space", "_bare_matrices"]
        for name in [*(field.name for field in fields(self)), *shared]:
            settle(plate, **{name: getattr(self, name)})
        freedom = plate_freedom(planar, edges, warn=False)
        settle(plate, mesh=planar.mesh, edges=edges, refine=False, _planar=planar, _freedom=freedom)
        return plate

    def _strains(self, X: Array) -> Iterable[Array]:
        return self._space.strains(self._properties.rigidity, X)

    @property
    def _translation(self) -> Array:
        return self._space.linear_fields()[:, 0]

    @property
    def _unsupported_motions(self) -> Array:
        parts, motions = self._planar.parts, self._space.linear_fields()
        part = np.concatenate([np.repeat(parts, 3), parts[self._planar.sides[:, 0]]])
        return np.hstack([motions * (part == k)[:, None] for k in range(parts.max() + 1)])

    def _rows(self, field: Field, points: Array, direction: Array | None) -> csr_array:
        nearest = self.nearest(points)
        self._require_near(points, nearest)
        return self._space.rows(
            nearest, FIELD_ORDERS[field], lambda cells: self._weights(field, direction, cells)
        )

    def _weights(self, field: Field, direction: Array | None, cells: IndexArray) -> Array:
        """What turns the field's derivatives of the deflection into its value."""
        plane = self._planar.plane
        if field == "displacement":
            return np.array([self._share_of_bending(direction)])
        if field == "rotation":
            # The rotation vector is grad(w) x normal.
            if direction is None or abs(direction @ plane.normal) > 1 - 1e-8:
                raise InputError(
                    'Give the axis of rotation in the plate as direction, such as "x".'
                )
            return plane.axes @ np.cross(plane.normal, direction)
        if direction is not None and abs(direction @ plane.normal) > 0.1:
            raise InputError(f"The direction of {field} must lie in the plane of the plate.")
        along = np.array([1.0, 0.0]) if direction is None else plane.axes @ direction
        c, s = along / np.linalg.norm(along)
        surface = -self._properties.thickness[cells, None] / 2
        if field == "strain":
            return surface * [c * c, s * s, c * s]
        return surface * (self._properties.elasticity[cells] @ [c * c, s * s, 2 * c * s])

    def _pressure_vector(self, load: Pressure) -> Array:
        space, region = self._space, load.region
        if region is None:
            return space.integral(space.pieces, np.arange(len(space.pieces)))
        if isinstance(region, str):
            pieces = np.flatnonzero(np.isin(self._planar.owners, self._planar.region(region)))
            return space.integral(space.pieces[pieces], pieces)
        if len(region) == 4 and len((inside := space.within(region))[1]):
            return space.integral(*inside)
        raise InputError(
            f"{load.title} needs a mesh group as its region, or [x0, y0, x1, y1] with x0 < x1 and "
            "y0 < y1 in metres that covers some of the plate."
        )
