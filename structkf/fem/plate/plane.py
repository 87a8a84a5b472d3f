"""The plane in which a plate lies, and the plate's own coordinates in it."""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array


@dataclass(frozen=True, eq=False)
class Plane:
    """The points ``offset * normal + (u, v) @ axes``.

    The normal points along the global axis that is nearest to it, and ``u`` and ``v`` follow the
    other two in order. So they are (x, y), (x, z) or (y, z) in a plane parallel to those axes.
    """

    axes: Array
    normal: Array
    offset: float

    @classmethod
    def through(cls, points: Array) -> "Plane":
        """The plane that fits (n, 3) points best."""
        centred = points - points.mean(axis=0)
        normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
        normal = np.where(np.abs(normal) < 1e-9, 0.0, normal)
        nearest = 2 - int(np.abs(normal[::-1]).round(6).argmax())
        normal = normal * np.sign(normal[nearest]) / np.linalg.norm(normal) + 0.0
        basis = [normal]
        for axis in np.delete(np.eye(3), nearest, axis=0):
            rest = axis - sum((axis @ vector) * vector for vector in basis)
            basis.append(rest / np.linalg.norm(rest))
        return cls(np.array(basis[1:]), normal, float(np.median(points @ normal)))

    def coordinates(self, positions: Array) -> Array:
        """The (n, 2) coordinates of points in space."""
        return positions @ self.axes.T

    def positions(self, coordinates: Array) -> Array:
        """The (n, 3) points in space that have these coordinates."""
        return coordinates @ self.axes + self.offset * self.normal

    def heights(self, positions: Array) -> Array:
        """How far points in space lie above the plane."""
        return positions @ self.normal - self.offset
