"""Modes of a thin rectangular plate, by Rayleigh-Ritz on products of Legendre polynomials.

A beam is the strip that does not bend across its width and has no Poisson effect.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh

FREE, PINNED, CLAMPED = None, 0.0, np.inf
SPARE_TERMS = 8  # polynomials beyond the pi / 2 that each half wave needs


@dataclass(frozen=True)
class Rib:
    """A stiffener along x at ``y``, between the ends of ``span``.

    Its rigidity and mass per length are shares of those of the body's whole cross-section.
    """

    y: float
    span: tuple
    rigidity: float
    mass: float


@dataclass(frozen=True)
class Body:
    """A plate with four ``edges`` (left, right, bottom, top), or a beam with two.

    An edge is FREE, or is held and resists rotation by its value times D over the side along x.
    The left edge's stiffness is multiplied by ``exp(uneven * v)``, and the thickness by
    ``(1 + taper[0] u) (1 + taper[1] (v^2 - 1/3))``, where u and v run from -1 to 1 along x and y.
    ``masses`` are (point, kg), ``hole`` is (x, y, radius), and ``suspension`` is the frequency in
    Hz at which the bare body bounces on a uniform elastic bed.
    """

    size: tuple
    thickness: float
    material: tuple  # Young's modulus, Poisson's ratio, density
    edges: tuple
    hole: tuple | None = None
    masses: tuple = ()
    suspension: float = 0.0
    taper: tuple = (0.0, 0.0)
    uneven: float = 0.0
    rib: Rib | None = None

    @property
    def dimensions(self):
        return len(self.edges) // 2

    @property
    def mode_count(self):
        return 150 if self.dimensions == 2 else 40

    @property
    def poisson_ratio(self):
        return self.material[1] if self.dimensions == 2 else 0.0

    @property
    def rigidity(self):
        """D, in N m."""
        return self.material[0] * self.thickness**3 / (12 * (1 - self.poisson_ratio**2))

    @property
    def surface_density(self):
        return self.material[2] * self.thickness


class Axis:
    """Orthonormal polynomials along one side that meet the rigid conditions at its ends."""

    def __init__(self, length, terms, ends):
        self.length = length
        self.series = np.diag(np.sqrt((2 * np.arange(terms) + 1) / length))
        conditions = [
            self.at([x], order) * length**order
            for x, end in zip((0, length), ends, strict=True)
            for order in range({FREE: 0, CLAMPED: 2}.get(end, 1))
        ]
        if conditions:
            # Kept in order of degree, or the stiffest terms' round-off would reach the low modes.
            low, high = np.split(np.vstack(conditions), [len(conditions)], axis=1)
            admissible = np.vstack([-np.linalg.solve(low, high), np.eye(high.shape[1])])
            self.series = self.series @ np.linalg.qr(admissible).Q

    def at(self, x, order=0):
        """The ``order``-th derivatives, (points, functions)."""
        series = legendre.legder(self.series, order, scl=2 / self.length)
        return legendre.legvander(2 * np.asarray(x) / self.length - 1, len(series) - 1) @ series

    def integral(self, first, second, weight=np.ones_like, span=None):
        """Of the products of two derivatives, with a ``weight`` that is a function on -1 to 1."""
        x, dx = _gauss(len(self.series) + SPARE_TERMS, *(span or (0, self.length)))
        return self.at(x, first).T * (dx * weight(2 * x / self.length - 1)) @ self.at(x, second)

    def point(self, x, order=0):
        """The products of a derivative at one point."""
        row = self.at([x], order)
        return row.T @ row


@dataclass(frozen=True, eq=False)
class Modes:
    """Angular frequencies, and mass-normalised shapes as coefficients of the axes' products."""

    omega: np.ndarray
    axes: tuple
    coefficients: np.ndarray

    def at(self, points):
        """The shapes, (points, modes)."""
        return _products(self.axes, points) @ self.coefficients


@lru_cache(maxsize=8)
def modes_of(body):
    """The lowest modes of a ``Body``."""
    count = body.mode_count
    axes = _axes(body, count)
    K, M = _sheet(body, *axes)
    if body.hole:
        K_hole, M_hole = _disc(body, axes)
        K, M = K - K_hole, M - M_hole
    K += (2 * np.pi * body.suspension) ** 2 * M + _edge_springs(body, *axes)
    if body.rib:
        K_rib, M_rib = _rib(body, *axes)
        K, M = K + K_rib, M + M_rib
    for point, mass in body.masses:
        row = _products(axes, [point])
        M += mass * row.T @ row
    # Inverted and shifted, the problem keeps its low modes accurate and allows rigid-body ones.
    shift = 1e3 * body.rigidity / (body.surface_density * body.size[0] ** 4)
    inverse, vectors = (part[..., : -count - 1 : -1] for part in eigh(M, K + shift * M))
    return Modes(np.sqrt(np.maximum(1 / inverse - shift, 0)), axes, vectors / np.sqrt(inverse))


def _axes(body, count):
    a, b = body.size
    if body.dimensions == 1:
        return Axis(a, 2 * count + SPARE_TERMS, body.edges), Axis(b, 1, (FREE, FREE))
    wavenumber = np.sqrt(4 * np.pi * count / (a * b))  # Weyl's estimate for the last mode
    terms = [round(wavenumber * side / 2) + SPARE_TERMS for side in body.size]
    return Axis(a, terms[0], body.edges[:2]), Axis(b, terms[1], body.edges[2:])


def _gauss(count, start, end):
    nodes, weights = legendre.leggauss(count)
    return start + (nodes + 1) * (end - start) / 2, weights * (end - start) / 2


def _products(axes, points, orders=(0, 0)):
    points = np.asarray(points, dtype=float)
    # A beam's point has one coordinate, and its one function across the width is a constant.
    along, across = axes[0].at(points[:, 0], orders[0]), axes[1].at(points[:, -1], orders[1])
    return (along[:, :, None] * across[:, None, :]).reshape(len(points), -1)


def _bending(body, product):
    """Kirchhoff's strain energy, from ``product`` of two derivatives given as (x, y) orders."""
    nu, xx, yy, xy = body.poisson_ratio, (2, 0), (0, 2), (1, 1)
    cross = product(xx, yy)
    energy = product(xx, xx) + product(yy, yy) + nu * (cross + cross.T)
    return body.rigidity * (energy + 2 * (1 - nu) * product(xy, xy))


def _sheet(body, x, y):
    def product(first, second, power=3):
        return np.kron(
            x.integral(first[0], second[0], lambda u: (1 + body.taper[0] * u) ** power),
            y.integral(
                first[1], second[1], lambda v: (1 + body.taper[1] * (v**2 - 1 / 3)) ** power
            ),
        )

    return _bending(body, product), body.surface_density * product((0, 0), (0, 0), power=1)


def _disc(body, axes):
    """Stiffness and mass of what the hole removes."""
    if any(body.taper):
        raise ValueError("A plate with a hole must be of one thickness.")
    *centre, radius = body.hole
    r, dr = _gauss(14, 0, radius)
    turns = np.exp(2j * np.pi * np.arange(48) / 48)
    z = np.outer(r, turns).ravel()
    points = np.column_stack([z.real, z.imag]) + centre
    areas = np.repeat(2 * np.pi * r * dr / len(turns), len(turns))

    def product(first, second):
        return _products(axes, points, first).T * areas @ _products(axes, points, second)

    return _bending(body, product), body.surface_density * product((0, 0), (0, 0))


def _edge_springs(body, x, y):
    K = 0.0
    for side, stiffness in enumerate(body.edges):
        if stiffness in (FREE, PINNED, CLAMPED):
            continue
        if side < 2:
            slope = body.uneven if side == 0 else 0.0
            along = y.integral(0, 0, lambda v, slope=slope: np.exp(slope * v))
            turning = np.kron(x.point(side * x.length, 1), along)
        else:
            turning = np.kron(x.integral(0, 0), y.point((side - 2) * y.length, 1))
        K = K + stiffness * body.rigidity / x.length * turning
    return K


def _rib(body, x, y):
    rib = body.rib
    line = y.length * y.point(rib.y)
    return (
        rib.rigidity * body.rigidity * np.kron(x.integral(2, 2, span=rib.span), line),
        rib.mass * body.surface_density * np.kron(x.integral(0, 0, span=rib.span), line),
    )
