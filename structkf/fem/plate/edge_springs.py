"""Springs spread along the sides of a plate's cells."""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array, vstack

from structkf._values import Array, IndexArray
from structkf.fem.assembly import scatter
from structkf.fem.elements import hermite
from structkf.fem.plate.edges import curve_tangents, edge_groups
from structkf.fem.plate.planar import PlanarMesh
from structkf.fem.supports import Condition, spring_stiffnesses

# Gauss's rule on 0 <= s <= 1 that is exact for the square of a cubic.
_ROOTS, _DOUBLED_WEIGHTS = np.polynomial.legendre.leggauss(4)
_S, _WEIGHTS = (_ROOTS + 1) / 2, _DOUBLED_WEIGHTS / 2


def edge_spring_root(planar: PlanarMesh, edges: Condition | Mapping[str, Condition]) -> csr_array:
    """``G`` of ``G' G`` for all elastic edges. Where they overlap, the stiffer counts."""
    k = np.zeros((len(planar.sides), 2))
    for _, sides, condition in edge_groups(planar, edges):
        k[sides] = np.maximum(k[sides], spring_stiffnesses(condition))
    bedded, turning = np.flatnonzero(k[:, 0]), np.flatnonzero(k[:, 1])
    blocks = [
        _deflection_root(planar, bedded, k[bedded, 0]),
        rotation_root(planar, turning, k[turning, 1]),
    ]
    return csr_array(vstack(blocks))


def rotation_root(planar: PlanarMesh, sides: IndexArray, stiffness: Array | float) -> csr_array:
    """``G`` for the energy ``int k w_n^2 ds``. The slope across a side is quadratic along it."""
    ends = np.column_stack([(1 - _S) * (1 - 2 * _S), _S * (2 * _S - 1)])
    N = (ends[:, :, None] * planar.normals[sides, None, None]).reshape(-1, len(_S), 4)
    middle = np.broadcast_to((4 * _S * (1 - _S))[:, None], (len(sides), len(_S), 1))
    slopes = (3 * planar.sides[sides, :, None] + [1, 2]).reshape(-1, 4)
    dofs = np.column_stack([slopes, 3 * len(planar.points) + sides])
    return _root(planar, sides, stiffness, np.concatenate([N, middle], axis=2), dofs)


def _deflection_root(planar: PlanarMesh, sides: IndexArray, stiffness: Array) -> csr_array:
    """``G`` for the energy ``int k w^2 ds``. Along a side the deflection is a beam's cubic.

    Its end slopes count along a curved edge, or stiff springs would clamp it (Babuska's paradox).
    """
    H = hermite.shape_functions(np.tile(_S, len(sides)), np.repeat(planar.lengths[sides], len(_S)))
    H = H.reshape(-1, len(_S), 2, 2)
    N = np.concatenate([H[..., :1], H[..., 1:] * curve_tangents(planar, sides)[:, None]], axis=-1)
    dofs = (3 * planar.sides[sides, :, None] + np.arange(3)).reshape(-1, 6)
    return _root(planar, sides, stiffness, N.reshape(-1, len(_S), 6), dofs)


def _root(
    planar: PlanarMesh, sides: IndexArray, stiffness: Array | float, N: Array, dofs: IndexArray
) -> csr_array:
    """One weighted row for each Gauss point, from (sides, points, DOFs) shape functions."""
    weights = np.sqrt(np.outer(stiffness * planar.lengths[sides], _WEIGHTS))
    rows = np.arange(weights.size).reshape(*weights.shape, 1)
    size = 3 * len(planar.points) + len(planar.sides)
    return scatter(weights[..., None] * N, rows, dofs[:, None], (weights.size, size))
