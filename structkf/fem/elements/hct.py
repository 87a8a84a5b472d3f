"""Conforming thin-plate elements: Hsieh-Clough-Tocher triangles and de Veubeke quadrilaterals.

A cell is a fan of triangular pieces about its centroid, or about the crossing of its diagonals.
Each piece carries a cubic, and deflection and slope are continuous between pieces and between
cells of either kind. The DOFs are ``(w, w_x, w_y)`` at each corner, then the normal slope at the
middle of each side. Piece ``i`` has the corners ``i``, ``i + 1`` and the centre, and its cubic is
held as ten Bezier ordinates.
"""

from math import perm

import numpy as np

from structkf._values import Array
from structkf.fem.elements import tables


def cross(a: Array, b: Array) -> Array:
    """The cross product of vectors in the plane."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def centres(corners: Array) -> Array:
    """Where the pieces of (cells, 3 or 4, 2) cells meet, (cells, 1, 2)."""
    if corners.shape[1] == 3:
        return corners.mean(axis=1, keepdims=True)
    a, b, c, d = corners.transpose(1, 0, 2)
    return (a + (c - a) * (cross(b - a, d - b) / cross(c - a, d - b))[:, None])[:, None]


def pieces(corners: Array) -> Array:
    """The corners of the pieces, (cells, pieces, 3, 2)."""
    centre = np.broadcast_to(centres(corners), corners.shape)
    return np.stack([corners, _next(corners), centre], axis=2)


def areas(triangles: Array) -> Array:
    """The signed areas of (..., 3, 2) triangles."""
    a, b, c = np.moveaxis(triangles, -2, 0)
    return cross(b - a, c - a) / 2


def gradients(triangles: Array) -> Array:
    """The (..., 2, 2) matrices ``d(s, t) / d(x, y)`` of the maps onto the reference triangle."""
    a, b, c = np.moveaxis(triangles, -2, 0)
    turned = np.stack([c - a, a - b], axis=-2)[..., ::-1] * [1, -1]
    return turned / (2 * areas(triangles))[..., None, None]


def ordinates(corners: Array, normals: Array) -> Array:
    """The Bezier ordinates for each unit DOF, (cells, pieces, 10, DOFs).

    ``normals`` holds the unit vectors along which the mid-side slopes count. Corner DOFs fix the
    ordinates around each corner, and the mid-side slope fixes ``b111``. Slope is continuous across
    a spoke if the four ordinates about each stretch of it are coplanar, which fixes the rest.
    """
    n = corners.shape[1]
    unit = np.eye(4 * n)
    w, wx, wy, normal_slope = (
        unit[0 : 3 * n : 3],
        unit[1 : 3 * n : 3],
        unit[2 : 3 * n : 3],
        unit[3 * n :],
    )
    side, back = _next(corners) - corners, _previous(corners) - corners
    spoke = centres(corners) - corners

    def towards(step: Array) -> Array:
        return w + (step[..., :1] * wx + step[..., 1:] * wy) / 3

    b300 = np.broadcast_to(w, (len(corners), *w.shape))
    b210, b120, b201 = towards(side), _next(towards(back)), towards(spoke)
    b030, b021 = _next(b300), _next(b201)

    inward = spoke - side / 2
    along = ((inward * side).sum(axis=-1) / (side**2).sum(axis=-1))[..., None]
    across = (inward * normals).sum(axis=-1)[..., None]
    slope = across * normal_slope + along * 0.75 * (b030 + b120 - b210 - b300)
    b111 = 2 / 3 * slope + (b300 + b030 + 3 * (b210 + b120)) / 4 - (b201 + b021) / 2

    ahead = (cross(spoke, back) / cross(side, back))[..., None]
    behind = (cross(side, spoke) / cross(side, back))[..., None]
    b102 = ahead * b111 + behind * _previous(b111) + (1 - ahead - behind) * b201
    b012 = _next(b102)
    b003 = ahead * b012 + behind * _previous(b102) + (1 - ahead - behind) * b102
    return np.stack([b300, b030, b003, b210, b120, b021, b012, b102, b201, b111], axis=2)


def stiffness_root(triangles: Array, b: Array, rigidity: Array) -> Array:
    """The (cells, rows, DOFs) matrices ``G`` for which ``G' G`` is the stiffness ``int B' D B dA``.

    ``triangles`` are the pieces and ``b`` their ordinates. ``rigidity`` holds each cell's ``D``,
    for the curvatures ``(w_xx, w_yy, 2 w_xy)``, which are linear on a piece.
    """
    cells, n = triangles.shape[:2]
    H = np.kron(tables.LINEAR_MASS_ROOT, np.eye(3)) @ tables.CUBIC_CORNER_HESSIANS @ b
    T = np.linalg.cholesky(rigidity).swapaxes(1, 2)[:, None] @ _curvature_maps(gradients(triangles))
    T *= np.sqrt(areas(triangles))[..., None, None]
    return (T[:, :, None] @ H.reshape(cells, n, 3, 3, -1)).reshape(cells, 9 * n, -1)


def mass(triangles: Array, b: Array, area_density: Array) -> Array:
    """The consistent mass ``int rho t N' N dA``, (cells, DOFs, DOFs)."""
    weights = (area_density[:, None] * areas(triangles))[..., None, None]
    shape = (len(b), -1, b.shape[-1])
    return b.reshape(shape).swapaxes(1, 2) @ (weights * (tables.CUBIC_MASS @ b)).reshape(shape)


def bernstein(local: Array, J: Array, order: int) -> Array:
    """The ten cubics at (n, 2) reference points of pieces whose ``gradients`` are ``J``.

    Order 0 gives their values, (n, 1, 10); order 1 their slopes, (n, 2, 10); and order 2 their
    curvatures ``(w_xx, w_yy, 2 w_xy)``, (n, 3, 10).
    """
    powers = local[:, :, None] ** np.arange(4)
    i, j = tables.CUBIC_EXPONENTS.T

    def derivative(p: int, q: int) -> Array:
        factors = [perm(a, p) * perm(b, q) for a, b in tables.CUBIC_EXPONENTS]
        monomials = powers[:, 0, np.maximum(i - p, 0)] * powers[:, 1, np.maximum(j - q, 0)]
        return (monomials * factors) @ tables.CUBIC_COEFFICIENTS

    if order == 0:
        return derivative(0, 0)[:, None]
    if order == 1:
        return J.swapaxes(1, 2) @ np.stack([derivative(1, 0), derivative(0, 1)], axis=1)
    hessian = np.stack([derivative(2, 0), derivative(0, 2), derivative(1, 1)], axis=1)
    return _curvature_maps(J) @ hessian


def _curvature_maps(J: Array) -> Array:
    """From ``(w_ss, w_tt, w_st)`` to ``(w_xx, w_yy, 2 w_xy)``."""
    sx, sy, tx, ty = J[..., 0, 0], J[..., 0, 1], J[..., 1, 0], J[..., 1, 1]
    rows = [
        [sx * sx, tx * tx, 2 * sx * tx],
        [sy * sy, ty * ty, 2 * sy * ty],
        [2 * sx * sy, 2 * tx * ty, 2 * (sx * ty + sy * tx)],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _next(values: Array) -> Array:
    return np.roll(values, -1, axis=1)


def _previous(values: Array) -> Array:
    return np.roll(values, 1, axis=1)
