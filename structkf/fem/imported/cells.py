"""Isoparametric cells of first and second order, with their nodes in meshio's order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, product

import numpy as np

from structkf._values import Array, IndexArray

_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))
_TRIANGLE = ((0, 0), (1, 0), (0, 1))
# The corners; how many coordinates form a simplex; the edges; and the faces, turning outwards.
_FAMILIES: dict[str, tuple[Sequence[Sequence[int]], int, str, str]] = {
    "line": (((0,), (1,)), 1, "01", ""),
    "triangle": (_TRIANGLE, 2, "01 12 20", ""),
    "quad": (_SQUARE, 1, "01 12 23 30", "0123"),
    "tetra": (
        [*((*c, 0) for c in _TRIANGLE), (0, 0, 1)],
        3,
        "01 12 20 03 13 23",
        "021 013 123 203",
    ),
    "wedge": (
        [(*c, z) for z in (0, 1) for c in _TRIANGLE],
        2,
        "01 12 20 34 45 53 03 14 25",
        "021 345 0143 1254 2035",
    ),
    "hexahedron": (
        [(*c, z) for z in (0, 1) for c in _SQUARE],
        1,
        "01 12 23 30 45 56 67 74 04 15 26 37",
        "0473 1265 0154 3762 0321 4567",
    ),
}
_KINDS = ("line", "line3", "triangle", "triangle6", "quad", "quad8", "quad9", "tetra", "tetra10",
          "wedge", "wedge15", "hexahedron", "hexahedron20", "hexahedron27")  # fmt: skip


@dataclass(frozen=True, eq=False)
class CellShape:
    """The shape functions ``N(xi) = p(xi) inv(p(nodes))`` of the monomials ``p`` of ``powers``.

    The cell is where ``limits @ xi <= bounds``. ``faces`` lists a solid's, with their kinds.
    """

    nodes: Array
    powers: IndexArray
    limits: Array
    bounds: Array
    faces: Sequence[tuple[str, list[int]]]

    @property
    def dimension(self) -> int:
        """1 for a line, 2 for a shell and 3 for a solid."""
        return self.nodes.shape[1]

    def values(self, xi: Array) -> Array:
        """The shape functions at (n, d) reference points, (n, nodes)."""
        return _monomials(xi, self.powers) @ self._coefficients

    def slopes(self, xi: Array) -> Array:
        """Their derivatives, (n, d, nodes)."""
        slopes = [
            _monomials(xi, np.maximum(self.powers - step, 0)) * (self.powers @ step)
            for step in np.eye(self.dimension, dtype=np.int64)
        ]
        return np.stack(slopes, axis=1) @ self._coefficients

    @cached_property
    def boundaries(self) -> list[tuple[Array, Array]]:
        """Each face, edge and corner, as a point on it and the rows that span it."""
        found = []
        for count in range(1, self.dimension + 1):
            for active in map(list, combinations(range(len(self.bounds)), count)):
                A = self.limits[active]
                if np.linalg.matrix_rank(A) == count:
                    point = np.linalg.pinv(A) @ self.bounds[active]
                    found.append((point, np.linalg.svd(A)[2][count:]))
        return found

    @cached_property
    def _coefficients(self) -> Array:
        return np.linalg.inv(_monomials(self.nodes, self.powers)).astype(float)


def usable_cells(kind: str, nodes: IndexArray) -> tuple[str, IndexArray] | None:
    """Cells as a kind that has shape functions. A pyramid is a hexahedron with one face shrunk."""
    if kind.startswith("pyramid"):
        return "hexahedron", nodes[:, [0, 1, 2, 3, 4, 4, 4, 4]]
    if kind not in _KINDS and family(kind) in _FAMILIES:
        return corner_cells(kind, nodes)
    return (kind, nodes) if kind in _KINDS else None


def corner_cells(kind: str, nodes: IndexArray) -> tuple[str, IndexArray]:
    """Cells reduced to first order."""
    name = family(kind)
    return (name, nodes[:, : len(_FAMILIES[name][0])]) if name in _FAMILIES else (kind, nodes)


def family(kind: str) -> str:
    """``"quad"`` for ``"quad8"``."""
    return kind.rstrip("0123456789")


@cache
def cell_shape(kind: str) -> CellShape:
    """The reference cell of a kind that ``usable_cells`` gives."""
    corners, simplex, edges, faces = _FAMILIES[family(kind)]
    d, count = len(corners[0]), int(kind.removeprefix(family(kind)) or len(corners))
    rings = [[int(k) for k in ring] for ring in f"{edges} {faces}".split()]
    means = [np.mean([corners[k] for k in ring], axis=0) for ring in rings]
    nodes = np.array([*corners, *means, np.mean(corners, axis=0)])[:count]

    # A power in each factor of the cell. Serendipity cells have at most one squared factor.
    powers = np.array(list(product(range(3), repeat=d)))
    degrees = np.column_stack([powers[:, :simplex].sum(axis=1), powers[:, simplex:]])
    squares = 0 if count == len(corners) else d if count == 3**d else 1
    powers = powers[(degrees.max(axis=1) <= 2) & ((degrees == 2).sum(axis=1) <= squares)]

    limits = np.vstack([-np.eye(d), np.arange(d) < simplex, np.eye(d)[simplex:]])
    bounds = (np.arange(len(limits)) >= d).astype(float)
    index = {tuple(node): i for i, node in enumerate(nodes.tolist())}

    def midpoint(ring: Sequence[int]) -> int | None:
        return index.get(tuple(nodes[list(ring)].mean(axis=0).tolist()))

    sides = [_face(ring, midpoint) for ring in rings if len(ring) > 2 and d == 3]
    return CellShape(nodes, powers, limits, bounds, sides)


def _face(
    ring: list[int], midpoint: Callable[[Sequence[int]], int | None]
) -> tuple[str, list[int]]:
    parts = [*zip(ring, [*ring[1:], ring[0]], strict=True), ring]
    more = [node for part in parts if (node := midpoint(part)) is not None]
    name = "triangle" if len(ring) == 3 else "quad"
    return (f"{name}{len(ring) + len(more)}" if more else name), ring + more


def _monomials(xi: Array, powers: IndexArray) -> Array:
    table = np.stack([np.ones_like(xi), xi, xi * xi], axis=2)
    return table[:, np.arange(xi.shape[1]), powers].prod(axis=2)
