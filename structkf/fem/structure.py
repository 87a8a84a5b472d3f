"""The seam between geometry and all that follows: which row gives this quantity at this point?"""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from structkf._values import Array
from structkf.channels import (
    Channel,
    Direction,
    Force,
    Load,
    Moment,
    MovingForce,
    Sensor,
    require_direction,
)
from structkf.errors import InputError
from structkf.fem.mesh import Mesh

Field: TypeAlias = Literal["displacement", "rotation", "strain", "stress"]


def field_of(quantity: str) -> Field:
    """The field whose rows a sensor of this quantity reads."""
    fields: dict[str, Field] = {"strain": "strain", "stress": "stress"}
    return fields.get(quantity, "displacement")


def derivative_of(quantity: str) -> int:
    """How often a sensor of this quantity differentiates its field in time."""
    return {"velocity": 1, "acceleration": 2}.get(quantity, 0)


class Body(ABC):
    """Geometry with shape functions.

    Points are (n, d) arrays in the body's own coordinates, those of a sensor's ``at``.
    ``coordinates`` holds them for the nodes of ``mesh``.
    """

    mesh: Mesh
    coordinates: Array
    dof_count: int

    noun: ClassVar[str] = "structure"

    @property
    def continuous(self) -> bool:
        """Whether points exist between the nodes."""
        return True

    @abstractmethod
    def rows(self, field: Field, points: Array, direction: Direction | None = None) -> csr_array:
        """The (n, dofs) rows that give ``field`` at points on the body.

        Args:
            field: ``"displacement"``, ``"strain"`` or another field that the body has.
            points: In m, (n, d).
            direction: As for a sensor.

        Returns:
            A sparse matrix, (n, dofs).
        """

    @abstractmethod
    def nearest(self, points: Array) -> Array:
        """The nearest points on the body, (n, d).

        Args:
            points: In m, (n, d).

        Returns:
            Points of the same shape.
        """

    def positions(self, points: Array) -> Array:
        """Where points lie in space, (n, 3)."""
        return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))

    def directions(self, points: Array, direction: Direction | None = None) -> Array:
        """The unit vectors in space, (n, 3), along which displacement rows measure."""
        vector = (0.0, 0.0, 1.0) if direction is None else direction
        return np.tile(np.asarray(vector, dtype=float), (len(points), 1))

    def place(self, channel: Channel) -> tuple[Array, Direction | None]:
        """The (1, d) point and the direction of a sensor or load, checked to lie on the body."""
        size = self.coordinates.shape[1]
        if channel.at is None or isinstance(channel.at, str) or np.size(channel.at) != size:
            form = ("[x]", "[x, y]", "[x, y, z]")[size - 1]
            raise InputError(f"{channel.title} needs at = {form} on this {self.noun}.")
        point = np.array([channel.at], dtype=float)
        nearest = self.nearest(point)
        distance = float(np.linalg.norm(point - nearest))
        if distance > 1e-6 * self.mesh.extent:
            where = ", ".join(f"{x:g}" for x in point[0])
            span = " x ".join(f"{x:.4g}" for x in np.ptp(self.coordinates, axis=0))
            gap = f"{distance * 1e3:.3g} mm" if distance < 1 else f"{distance:.3g} m"
            low, high = self.coordinates.min(axis=0), self.coordinates.max(axis=0)
            within = ((low < point) & (point < high)).all()
            hint = "Is it in a hole or a cut-out?" if within else "Are its coordinates in metres?"
            raise InputError(
                f"{channel.title} at ({where}) m lies {gap} outside the {self.noun}, which spans "
                f"{span} m. {hint}"
            )
        return nearest, channel.direction

    def sensor_row(self, sensor: Sensor) -> Array:
        """The (dofs,) row of a sensor. Motion sensors apply it to a derivative of the DOFs."""
        return self._row(sensor, field_of(sensor.quantity))

    def load_vector(self, load: Load) -> Array:
        """The (dofs,) nodal forces of one unit of a load."""
        if isinstance(load, Force):
            return self._row(load, "displacement")
        if isinstance(load, Moment):
            return self._row(load, "rotation")
        if isinstance(load, MovingForce):
            raise InputError(
                f"{load.title} serves only to simulate a beam. To estimate axles, list no loads "
                'and give options={"moving": True}.'
            )
        raise InputError(f"{load.title} cannot act on this {self.noun}. Use point forces.")

    def _row(self, channel: Channel, field: Field) -> Array:
        require_direction(channel)
        point, direction = self.place(channel)
        try:
            return self.rows(field, point, direction).toarray()[0]
        except InputError as error:
            raise InputError(f"{channel.title}: {error}") from None


class Structure(Body):
    """A body with its matrices over the free DOFs: ``M q'' + C q' + K q = f``."""

    mass: csr_array
    stiffness: csr_array
    damping: csr_array
