"""Masses in a row, joined by springs and dampers: a chain, or a shear frame."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, eye_array

from structkf._values import Array, frozen, settle
from structkf.channels import BaseAcceleration, Channel, Direction, Load, unit_vector
from structkf.errors import InputError, suggest
from structkf.fem.attachments import tuple_of
from structkf.fem.chain.spring_law import SpringLaw
from structkf.fem.mesh import Mesh
from structkf.fem.structure import Field, Structure

if TYPE_CHECKING:
    from structkf.fem.chain.spring_forces import Springs

# Whether a spring joins the ground to the first mass, and to the last.
GROUNDINGS = {"first": (1, 0), "last": (0, 1), "both": (1, 1), "none": (0, 0)}


@dataclass(frozen=True, eq=False)
class Chain(Structure):
    """Springs with the force ``k e + k3 e^3 + c r + c3 r^3``, plus that of their ``laws``.

    Masses and springs are numbered from 1 along the row. A spring's drift ``e`` is the displacement
    of its later end less that of its earlier end, and ``r`` is the rate of it. Each property of the
    springs is one number or one a spring. ``mass``, ``stiffness`` and ``damping`` are the matrices
    of small motion about rest.

    Args:
        masses: In kg, (masses,).
        stiffnesses: ``k``, in N/m.
        dampings: ``c``, in N s/m.
        cubic_stiffnesses: ``k3``, in N/m^3. A negative one softens.
        cubic_dampings: ``c3``, in N s^3/m^3.
        laws: Further forces of the springs.
        grounded: The masses that a spring joins to the ground: ``"first"``, so that spring i is the
            storey below floor i of a shear frame, or ``"last"``, ``"both"`` or ``"none"``.
        lengths: Of the springs, in m. A strain gauge ``at=i`` reads the drift of spring i over it.

    Examples:
        >>> print(skf.Chain([2, 2], 4000, cubic_stiffnesses=2e7).spring_forces([0.01, 0], [0, 0]))
        [ 60. -60.]
    """

    masses: ArrayLike
    stiffnesses: ArrayLike
    dampings: ArrayLike = 0.0
    _: KW_ONLY
    cubic_stiffnesses: ArrayLike = 0.0
    cubic_dampings: ArrayLike = 0.0
    laws: Sequence[SpringLaw] = ()
    grounded: str = "first"
    lengths: ArrayLike = 1.0

    noun: ClassVar[str] = "chain"

    def __post_init__(self) -> None:
        masses = np.atleast_1d(frozen(self.masses, "The chain's masses"))
        if masses.ndim != 1 or not masses.size or masses.min() <= 0:
            raise InputError("The chain's masses must be a list of positive numbers, in kg.")
        if not isinstance(self.grounded, str) or self.grounded not in GROUNDINGS:
            raise InputError(
                f"A chain cannot be grounded at {self.grounded!r}. "
                + suggest(str(self.grounded), GROUNDINGS)
            )
        settle(self, masses=masses, laws=tuple_of(SpringLaw, self.laws, "laws"))
        if not self.spring_count:
            raise InputError("One mass that is not grounded has no spring. Ground it.")
        for name in ("stiffnesses", "dampings", "cubic_stiffnesses", "cubic_dampings", "lengths"):
            settle(self, **{name: self._one_a_spring(name)})
        for law in self.laws:
            if law.springs and law.springs[-1] > self.spring_count:
                raise InputError(
                    f"A law names spring {law.springs[-1]}, but the chain has {self.spring_count}."
                )
        if self.laws:
            self._require_rest()

    @property
    def dof_count(self) -> int:  # type: ignore[override]
        """The number of masses."""
        return np.size(self.masses)

    @property
    def spring_count(self) -> int:
        """The number of springs."""
        return self.dof_count - 1 + sum(GROUNDINGS[self.grounded])

    @property
    def linear(self) -> bool:
        """Whether the matrices describe the chain at any amplitude."""
        varying = any(
            isinstance(t, tuple) for law in self.laws for t in (law.stiffness, law.damping)
        )
        return not (varying or np.any(self.cubic_stiffnesses) or np.any(self.cubic_dampings))

    @property
    def continuous(self) -> bool:
        """A chain has no points between its masses."""
        return False

    @cached_property
    def coordinates(self) -> Array:  # type: ignore[override]
        """The number of each node, (nodes, 1). The ground is number 0, or one past the last."""
        first = 1 - GROUNDINGS[self.grounded][0]
        return frozen(first + np.arange(self.spring_count + 1)[:, None], "The nodes")

    @cached_property
    def mesh(self) -> Mesh:  # type: ignore[override]
        """The springs as lines along x. Pictures show the motion across them, along z."""
        x = np.concatenate([[0], np.cumsum(self.lengths)])
        return Mesh(x[:, None], {"line": np.arange(self.spring_count)[:, None] + np.arange(2)})

    @cached_property
    def drift_rows(self) -> csr_array:
        """The (springs, masses) matrix that turns displacements into drifts."""
        shape, first = (self.spring_count, self.dof_count), GROUNDINGS[self.grounded][0]
        later, earlier = (csr_array(eye_array(*shape, k=k - first)) for k in (1, 0))
        return later - earlier

    @cached_property
    def mass(self) -> csr_array:  # type: ignore[override]
        """The diagonal mass matrix."""
        return csr_array(diags_array(self.masses))

    @cached_property
    def stiffness(self) -> csr_array:  # type: ignore[override]
        """The stiffness matrix at rest."""
        return self._assembled(self._slopes_at_rest[0])

    @cached_property
    def damping(self) -> csr_array:  # type: ignore[override]
        """The damping matrix at rest."""
        return self._assembled(self._slopes_at_rest[1])

    @cached_property
    def springs(self) -> "Springs":
        """The springs in the form that compiled code takes."""
        from structkf.fem.chain.spring_forces import Springs

        table = (self.stiffnesses, self.cubic_stiffnesses, self.dampings, self.cubic_dampings)
        return Springs.of([np.asarray(row) for row in table], self.laws)

    def spring_forces(self, displacements: ArrayLike, velocities: ArrayLike) -> Array:
        """The force in each spring, for one state or a time-first history.

        Args:
            displacements: Of the masses in m, (masses,) or (samples, masses).
            velocities: Likewise, in m/s.

        Returns:
            The forces in N, (springs,) or (samples, springs).
        """
        return self.springs.forces(*self._drifts(displacements, velocities))

    def tangent_matrices(
        self, displacements: ArrayLike, velocities: ArrayLike
    ) -> tuple[csr_array, csr_array]:
        """``K`` and ``C`` that give the change of the internal forces near a state.

        Args:
            displacements: Of the masses in m, (masses,).
            velocities: Likewise, in m/s.

        Returns:
            Both matrices, (masses, masses).
        """
        k, c = self.springs.slopes(*self._drifts(displacements, velocities, 1))
        return self._assembled(k), self._assembled(c)

    def secant_matrices(
        self, displacements: ArrayLike, velocities: ArrayLike
    ) -> tuple[csr_array, csr_array]:
        """``K`` and ``C`` for which ``K x + C v`` are the internal forces at a state.

        Args:
            displacements: ``x`` in m, (masses,).
            velocities: ``v`` in m/s, (masses,).

        Returns:
            Both matrices, (masses, masses).
        """
        e, r = self._drifts(displacements, velocities, 1)
        k, c = self.springs.slopes(e, r)
        elastic = self.springs.forces(e, 0 * r)
        np.divide(elastic, e, out=k, where=e != 0)
        np.divide(self.springs.forces(e, r) - elastic, r, out=c, where=r != 0)
        return self._assembled(k), self._assembled(c)

    def rows(self, field: Field, points: Array, direction: Direction | None = None) -> csr_array:
        """The rows of the masses' displacement or the springs' strain, by their numbers."""
        numbers = np.rint(points[:, 0]).astype(int)
        if field == "displacement":
            moving = np.flatnonzero((numbers >= 1) & (numbers <= self.dof_count))
            entries = np.full(len(moving), _sign(direction)), (moving, numbers[moving] - 1)
            return csr_array(entries, shape=(len(points), self.dof_count))
        if field == "strain":
            strains = csr_array(diags_array(1 / np.asarray(self.lengths)) @ self.drift_rows)
            return strains[np.clip(numbers, 1, self.spring_count) - 1]
        raise InputError(f"A chain has no {field}. Use the masses' motion or the springs' strain.")

    def nearest(self, points: Array) -> Array:
        """The numbers of the nearest masses."""
        return np.clip(np.rint(points), 1, self.dof_count)

    def positions(self, points: Array) -> Array:
        """Where the masses lie in a picture."""
        x = np.interp(points[:, 0], self.coordinates[:, 0], self.mesh.points[:, 0])
        return super().positions(x[:, None])

    def directions(self, points: Array, direction: Direction | None = None) -> Array:
        """The way that the masses move in a picture."""
        return _sign(direction) * super().directions(points)

    def place(self, channel: Channel) -> tuple[Array, Direction | None]:
        """The number of a channel's mass, or of a strain gauge's spring."""
        part, count = "mass", self.dof_count
        if channel.quantity == "strain":
            part, count = "spring", self.spring_count
        at = channel.at
        if not isinstance(at, tuple) or len(at) != 1 or at[0] not in range(1, count + 1):
            raise InputError(
                f"{channel.title} needs at = [i], the number of a {part} of the chain from 1 to "
                f"{count}, not {list(at) if isinstance(at, tuple) else at!r}."
            )
        return np.array([at], dtype=float), channel.direction

    def load_vector(self, load: Load) -> Array:
        """The forces on the masses of a unit load. Base acceleration gives ``-m``."""
        if isinstance(load, BaseAcceleration):
            return -_sign(load.direction) * np.asarray(self.masses)
        return super().load_vector(load)

    def _one_a_spring(self, name: str) -> Array:
        values, count = frozen(getattr(self, name), f"The chain's {name}"), self.spring_count
        if values.ndim > 1 or values.size not in (1, count):
            raise InputError(
                f'{self.dof_count} masses with grounded = "{self.grounded}" have {count} springs, '
                f"but there are {values.size} {name}. Give one number or one a spring, or change "
                "grounded."
            )
        # A cubic term may soften.
        if not name.startswith("cubic") and values.min() < 0:
            raise InputError(f"The chain's {name} cannot be negative, as {values.min():g} is.")
        if name == "lengths" and not values.all():
            raise InputError("The chain's lengths must be positive.")
        return frozen(np.broadcast_to(values, count), name)

    def _require_rest(self) -> None:
        rest = np.zeros(self.spring_count)
        slopes = np.array(self._slopes_at_rest)
        if (bad := ~(np.isfinite(slopes) & (slopes >= 0)).all(axis=0)).any():
            raise InputError(
                f"Spring {bad.argmax() + 1} has no finite, non-negative stiffness and damping at "
                "rest. Measure drift from a stable equilibrium, and round a root off near zero."
            )
        # Round-off in a law's constants is no preload.
        slack = 1e-12 * np.abs(self.springs.forces(np.asarray(self.lengths), rest))
        if (bad := ~(np.abs(self.springs.forces(rest, rest)) <= np.nan_to_num(slack))).any():
            raise InputError(
                f"The law of spring {bad.argmax() + 1} gives a force at rest. Subtract it, so that "
                "drift is measured from equilibrium."
            )

    @cached_property
    def _slopes_at_rest(self) -> tuple[Array, Array]:
        if not self.laws:
            return np.asarray(self.stiffnesses), np.asarray(self.dampings)
        return self.springs.slopes(*np.zeros((2, self.spring_count)))

    def _drifts(
        self, displacements: ArrayLike, velocities: ArrayLike, ndim: int | None = None
    ) -> tuple[Array, Array]:
        x = frozen(displacements, "The displacements", ndim)
        v = frozen(velocities, "The velocities", ndim)
        if x.shape != v.shape or x.shape[-1:] != (self.dof_count,) or x.ndim > 2:
            raise InputError(
                f"Displacements and velocities need one value for each of the {self.dof_count} "
                f"masses, but their shapes are {x.shape} and {v.shape}."
            )
        return (self.drift_rows @ x.T).T, (self.drift_rows @ v.T).T

    def _assembled(self, slopes: Array) -> csr_array:
        return csr_array(self.drift_rows.T @ diags_array(slopes) @ self.drift_rows)


def _sign(direction: Direction | None) -> float:
    """The masses move along one line, whichever axis it is called, so only its sense counts."""
    vector = (1.0,) if direction is None else unit_vector(direction, "A channel")
    if np.count_nonzero(vector) != 1:
        raise InputError('A chain moves along one line. Give a direction such as "x" or "-x".')
    return float(np.sign(sum(vector)))
