"""What beams and plates share: supports, attachments, spread loads and a mesh that can refine."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from structkf._values import Array, frozen, settle
from structkf.channels import BaseAcceleration, Direction, Load, Place, Pressure, unit_vector
from structkf.errors import InputError
from structkf.fem.attachments import PointMass, PointSpring, attachment_place, tuple_of
from structkf.fem.damping import Dashpot, Rayleigh, dashpot_matrix
from structkf.fem.structure import Field, Structure
from structkf.fem.supports import Restraint

FIELD_ORDERS = {"displacement": 0, "rotation": 1, "strain": 2, "stress": 2}


class Continuum(Structure):
    """A thin structure in bending.

    Subclasses work on all DOFs, held or not. ``_freedom`` has orthonormal columns, and gives
    these from the free DOFs, which are all that the rest of the package sees.
    """

    masses: Sequence[PointMass]
    springs: Sequence[PointSpring]
    dashpots: Sequence[Dashpot]
    rayleigh: Rayleigh | None

    refinement_advice: ClassVar[str]

    @property
    @abstractmethod
    def refinable(self) -> bool:
        """Whether the mesh was left to be chosen for the modes asked for."""

    @abstractmethod
    def refined_for(self, frequency: float) -> Self:
        """This structure on a mesh that is fine enough up to ``frequency``: itself, if it is."""

    @abstractmethod
    def rough_frequency(self, mode: int) -> float:
        """About where a mode lies, in Hz, from the density of modes."""

    @abstractmethod
    def mesh_error(self, frequency: float) -> float:
        """About how much too high the mesh puts a mode near ``frequency``, as a share."""

    @abstractmethod
    def theory_error(self, frequency: float) -> float:
        """The same for leaving out shear deformation and rotary inertia."""

    @property
    @abstractmethod
    def _freedom(self) -> csr_array: ...

    @property
    @abstractmethod
    def _bare_matrices(self) -> tuple[csr_array, csr_array]:
        """The stiffness and mass without attachments."""

    @property
    @abstractmethod
    def _unsupported_motions(self) -> Array:
        """Translation, then rotations of a like size, as columns."""

    @property
    @abstractmethod
    def _support_root(self) -> csr_array:
        """``G``, where ``G' G`` is the stiffness of the elastic supports."""

    @abstractmethod
    def _release(self) -> tuple[Self, list[Restraint]]:
        """The body and the restraints of ``restraints.Released``."""

    @abstractmethod
    def _restrained(self, values: Array) -> Self:
        """The body of ``_release``, with these values of its restraints built in."""

    @abstractmethod
    def _strains(self, X: Array) -> Iterable[Array]:
        """Blocks of rows of ``G X``, where ``G' G`` is the stiffness without springs."""

    @abstractmethod
    def _rows(self, field: Field, points: Array, direction: Array | None) -> csr_array: ...

    @abstractmethod
    def _pressure_vector(self, load: Pressure) -> Array: ...

    @cached_property
    def dof_count(self) -> int:  # type: ignore[override]
        """The number of free DOFs."""
        return self._freedom.shape[1]

    @cached_property
    def stiffness(self) -> csr_array:  # type: ignore[override]
        """``K``, with the springs and the elastic supports."""
        return self._supported(_with_lumps(self._bare_matrices[0], self._spring_root))

    @cached_property
    def mass(self) -> csr_array:  # type: ignore[override]
        """``M``, with the point masses."""
        return self._supported(self._whole_mass)

    @cached_property
    def damping(self) -> csr_array:  # type: ignore[override]
        """``C``, from the dashpots and the Rayleigh damping."""
        C = dashpot_matrix(self, self.dashpots)
        return C if self.rayleigh is None else C + self.rayleigh.matrix(self.mass, self.stiffness)

    @cached_property
    def rigid_motions(self) -> Array:
        """The (dofs, 0 or more) motions that strain nothing, found from the geometry."""
        R, T = self._unsupported_motions, self._freedom
        stretches = self._spring_root @ R
        violations = np.vstack([R - T @ (T.T @ R), stretches])
        sizes = np.linalg.norm(np.vstack([R, stretches]), axis=1, keepdims=True)
        violations /= np.where(sizes > 0, sizes, 1)
        squares, combinations = np.linalg.eigh(violations.T @ violations)
        # Nodes of a straight hinge, read from a file of few digits, are not quite in line.
        free = squares <= 1e-10 * max(squares[-1], 1)
        return T.T @ (R if free.all() else R @ combinations[:, free])

    def modal_stiffness(self, shapes: Array) -> Array:
        """``shapes' K shapes``, from curvatures: on a fine mesh they lose half the digits of K."""
        X = self._freedom @ shapes
        stretches = self._spring_root @ X
        return sum((strains.T @ strains for strains in self._strains(X)), stretches.T @ stretches)

    def rows(self, field: Field, points: Array, direction: Direction | None = None) -> csr_array:
        """The (n, dofs) rows that give ``field`` at points on the structure."""
        if field not in FIELD_ORDERS:
            raise InputError(f'There is no field "{field}". Choose from {", ".join(FIELD_ORDERS)}.')
        points = frozen(points, "The points", 2)
        if points.shape[1] != (size := self.coordinates.shape[1]):
            raise InputError(f"Points on a {self.noun} are (n, {size}), not {points.shape}.")
        vector = None if direction is None else np.array(unit_vector(direction, "the field"))
        return self._rows(field, points, vector) @ self._freedom

    def load_vector(self, load: Load) -> Array:
        """The nodal forces of a unit load. Base acceleration gives ``-M r`` over all DOFs."""
        if isinstance(load, Pressure):
            forces = self._pressure_vector(load)
        elif isinstance(load, BaseAcceleration):
            forces = -(self._whole_mass @ self._translation)
        else:
            return super().load_vector(load)
        try:
            return self._share_of_bending(load.direction) * (self._freedom.T @ forces)
        except InputError as error:
            raise InputError(f"{load.title}: {error}") from None

    def nodal_forces(self, load: Pressure) -> Array:
        """The force at each node under a unit pressure, the supported ones too."""
        return self._pressure_vector(load)[self._translation != 0]

    @property
    def _translation(self) -> Array:
        return self._unsupported_motions[:, 0]

    def _share_of_bending(self, direction: Direction | Array | None) -> float:
        """The cosine between ``direction`` and the way the structure bends."""
        if direction is None:
            return 1.0
        normal = self.directions(self.coordinates[:1])[0]
        cosine = float(normal @ np.asarray(direction))
        if abs(cosine) < 1e-4:
            along = ", ".join(f"{x:g}" for x in normal.round(3) + 0.0)
            raise InputError(
                f"The {self.noun} moves only along ({along}), at right angles to the direction "
                "given. Leave the direction out."
            )
        return cosine

    def _require_near(self, points: Array, nearest: Array) -> None:
        gaps = np.linalg.norm(points - nearest, axis=1)
        if (gaps > 1e-3 * self.mesh.extent).any():
            where = ", ".join(f"{x:g}" for x in points[gaps.argmax()])
            raise InputError(f"The point ({where}) m lies {gaps.max():.3g} m off the {self.noun}.")

    def _settle_attachments(self) -> None:
        if not isinstance(self.rayleigh, Rayleigh | None):
            raise InputError(f"rayleigh must be a Rayleigh value, not {self.rayleigh!r}.")
        settle(
            self,
            masses=tuple_of(PointMass, self.masses, "masses"),
            springs=tuple_of(PointSpring, self.springs, "springs"),
            dashpots=tuple_of(Dashpot, self.dashpots, "dashpots"),
        )
        places = [("point mass", mass.at) for mass in self.masses]
        places += [("spring", spring.at) for spring in self.springs]
        places += [("dashpot", at) for d in self.dashpots for at in (d.at, d.to) if at is not None]
        for noun, at in places:
            attachment_place(self, noun, at)
        for dashpot in self.dashpots:
            self._share_of_bending(dashpot.direction)

    @cached_property
    def _whole_mass(self) -> csr_array:
        G = self._lumped_root([(m.at, m.mass, m.rotary_inertia) for m in self.masses])
        return _with_lumps(self._bare_matrices[1], G)

    @cached_property
    def _spring_root(self) -> csr_array:
        springs = [(s.at, s.stiffness, s.rotational_stiffness) for s in self.springs]
        return csr_array(vstack([self._lumped_root(springs), self._support_root]))

    def _lumped_root(self, items: Sequence[tuple[Place, float, float]]) -> csr_array:
        """``G`` of ``G' G``, for values that act on displacement and on rotation at places."""
        blocks = [csr_array((0, self._freedom.shape[0]))]
        fields: tuple[Field, Field] = ("displacement", "rotation")
        for field, values in zip(fields, np.array([item[1:] for item in items]).T, strict=False):
            if values.any():
                points = np.vstack([attachment_place(self, "point", item[0])[0] for item in items])
                blocks.append(diags_array(np.sqrt(values)) @ self._rows(field, points, None))
        return csr_array(vstack(blocks))

    def _supported(self, matrix: csr_array) -> csr_array:
        return csr_array(self._freedom.T) @ csr_array(matrix) @ self._freedom


def _with_lumps(matrix: csr_array, G: csr_array) -> csr_array:
    return matrix + G.T @ G if G.nnz else matrix
