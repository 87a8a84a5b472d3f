"""Local coordinate systems: rectangular, cylindrical and spherical, with angles in degrees."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.io._reading import FormatError


@dataclass(frozen=True, eq=False)
class Frame:
    """``kind`` is ``"R"``, ``"C"`` or ``"S"``. The rows of ``basis`` are its x, y and z axes."""

    kind: str
    origin: Array
    basis: Array

    @classmethod
    def spanned(cls, kind: str, origin: Array, first: Array, second: Array, order: str) -> "Frame":
        """The frame whose axis ``order[0]`` lies along ``first``, and ``order[1]`` nearest to
        ``second``."""
        a, b = ("xyz".index(axis) for axis in order)
        normal = np.cross(first, second)
        if np.linalg.norm(normal) <= 1e-12 * np.linalg.norm(first) * np.linalg.norm(second):
            raise FormatError("the points that define a coordinate system lie on one line.")
        basis, c = np.empty((3, 3)), 3 - a - b
        basis[a], basis[b] = first, np.cross(normal, first)
        basis[c] = np.cross(basis[(c + 1) % 3], basis[(c + 2) % 3])
        return cls(kind, origin, basis / np.linalg.norm(basis, axis=1, keepdims=True))

    def to_global(self, points: Array) -> Array:
        """Where (n, 3) points of this frame lie: (x, y, z), (r, theta, z) or (r, theta, phi)."""
        r, theta, phi = points[:, 0], *np.radians(points[:, 1:]).T
        if self.kind == "C":
            points = np.column_stack([r * np.cos(theta), r * np.sin(theta), points[:, 2]])
        elif self.kind == "S":
            points = r[:, None] * _spherical(theta, phi)[:, 0]
        return self.origin + points @ self.basis

    def axes_at(self, points: Array) -> Array:
        """The three directions of displacement at global points, as rows of (n, 3, 3)."""
        if self.kind == "R":
            return np.tile(self.basis, (len(points), 1, 1))
        x, y, z = ((points - self.origin) @ self.basis.T).T
        around = np.arctan2(y, x)
        if self.kind == "S":
            return _spherical(np.arctan2(np.hypot(x, y), z), around) @ self.basis
        radial, down, tangent = _spherical(np.full_like(x, np.pi / 2), around).transpose(1, 0, 2)
        return np.stack([radial, tangent, -down], axis=1) @ self.basis


GLOBAL = Frame("R", np.zeros(3), np.eye(3))


class Frames(dict[int, Frame]):
    """Numbered frames, each built when it is first asked for, since one may rest on a later one."""

    def __init__(self) -> None:
        super().__init__({0: GLOBAL})
        self.recipes: dict[int, Callable[[], Frame]] = {}

    def __missing__(self, number: int) -> Frame:
        if number not in self.recipes:
            raise FormatError(f"coordinate system {number} is not defined, or rests on itself.")
        self[number] = self.recipes.pop(number)()
        return self[number]


def _spherical(theta: Array, phi: Array) -> Array:
    st, ct, sp, cp = np.sin(theta), np.cos(theta), np.sin(phi), np.cos(phi)
    rows = [[st * cp, st * sp, ct], [ct * cp, ct * sp, -st], [-sp, cp, 0 * sp]]
    return np.moveaxis(np.array(rows), 2, 0)
