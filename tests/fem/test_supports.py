from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.linalg import eigh, expm
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, j1

import structkf as skf

E, NU, RHO = 70e9, 0.3, 2700.0
MATERIAL = skf.Material(E, NU, RHO)
SECTION = skf.Section.rectangle(0.03, 0.005)
EI, MU = E * SECTION.second_moment, RHO * SECTION.area
D = E * 0.003**3 / 12 / (1 - NU**2)


def beam_determinant(frequency, stretches, left, right):
    """Zero at a natural frequency. Transfer matrices carry ``(w, w', EI w'', (EI w'')')``."""
    T = np.eye(4)
    for length, factor in stretches:
        A = np.diag([1, 1 / (factor * EI), 1], 1)
        A[3, 0] = MU * (2 * np.pi * frequency) ** 2
        T = expm(A * length) @ T

    def conditions(turning, bearing, sign):
        shear = [1, 0, 0, 0] if bearing is None else [bearing, 0, 0, sign]
        return np.array([shear, [0, turning, -sign, 0]])

    return np.linalg.det(np.vstack([conditions(*left, 1), conditions(*right, -1) @ T]))


@pytest.mark.parametrize(
    ("left", "right", "factor"),
    [((300, None), (20, None), 1), ((300, 2e5), (0, 0), 0.02), ((0, None), (90, 3e4), 2.5)],
)
def test_a_jointed_beam_on_springs_has_the_exact_frequencies(left, right, factor):
    supports = [skf.ElasticSupport(*left), skf.ElasticSupport(*right)]
    beam = skf.Beam(0.8, SECTION, MATERIAL, supports=supports, joints=skf.Joint(0.3, 0.42, factor))
    given = ([(0.3, 1), (0.12, factor), (0.38, 1)], left, right)
    for f in skf.modal_model(beam, count=5).frequencies:
        assert f == pytest.approx(brentq(beam_determinant, 0.98 * f, 1.02 * f, given), rel=1e-5)


def ritz_frequencies(springs, a=0.5, b=0.4, terms=14):
    """On Legendre polynomials, with ``springs`` for the left, right, bottom and top edge."""

    def integrals(length, ends):
        x, weights = legendre.leggauss(terms + 1)

        def values(at, order):
            return legendre.legval(at, legendre.legder(np.eye(terms), order, 2 / length))

        inner = [
            [values(x, i) * weights * length / 2 @ values(x, j).T for j in range(3)]
            for i in range(3)
        ]
        edge = sum(
            k * np.outer(values(at, order), values(at, order))
            for at, (turning, bearing) in zip((-1, 1), ends, strict=True)
            for order, k in enumerate([1e13 if bearing is None else bearing, turning])
        )
        return inner, edge

    (X, Ex), (Y, Ey) = integrals(a, springs[:2]), integrals(b, springs[2:])
    cross = np.kron(X[2][0], Y[0][2])
    K = np.kron(X[2][2], Y[0][0]) + np.kron(X[0][0], Y[2][2]) + NU * (cross + cross.T)
    K = D * (K + 2 * (1 - NU) * np.kron(X[1][1], Y[1][1]))
    K += np.kron(Ex, Y[0][0]) + np.kron(X[0][0], Ey)
    M = RHO * 0.003 * np.kron(X[0][0], Y[0][0])
    return np.sqrt(eigh(K, M, eigvals_only=True)[:6]) / (2 * np.pi)


@pytest.mark.parametrize(
    "springs",
    [
        [(k * D / 0.5, None) for k in (24, 1.5, 40, 7)],
        [(900, 3e6), (0, 0), (0, 2e5), (3000, None)],
        [(900, None), (0, 0), (0, 0), (0, 0)],
    ],
)
def test_a_plate_on_springs_agrees_with_a_ritz_solution(springs):
    names = ("left", "right", "bottom", "top")
    edges = {name: skf.ElasticSupport(*k) for name, k in zip(names, springs, strict=True)}
    plate = skf.Plate.rectangle(0.5, 0.4, thickness=0.003, material=MATERIAL, edges=edges)
    found = skf.modal_model(plate, count=6).frequencies
    assert found == pytest.approx(ritz_frequencies(springs), rel=3e-4)


@pytest.mark.parametrize(("turning", "bearing"), [(10, None), (0, 10), (3, 1e3), (0, 1e10)])
def test_a_disc_on_springs_has_the_frequency_of_bessels_functions(turning, bearing):
    mesh = skf.read_mesh(Path(__file__).parents[2] / "meshes" / "disc.msh")
    R = np.ptp(mesh.points[:, 0]) / 2
    edges = skf.ElasticSupport(turning * D / R, bearing and bearing * D / R**3)
    disc = skf.Plate(mesh, thickness=0.003, material=MATERIAL, edges=edges)

    def determinant(k):
        w, slope = np.array([j0(k), i0(k)]), k * np.array([-j1(k), i1(k)])
        moment = k**2 * w * [-1, 1] - (1 - NU - turning) * slope
        return np.linalg.det(
            [moment, w if bearing is None else k**2 * slope * [-1, 1] - bearing * w]
        )

    exact = (brentq(determinant, 1, 3.3) / R) ** 2 * np.sqrt(D / (RHO * 0.003)) / (2 * np.pi)
    assert skf.modal_model(disc, count=1).frequencies[0] == pytest.approx(exact, rel=1.5e-3)


def test_a_joint_has_nodes_at_its_ends_and_quarters():
    beam = skf.Beam(0.8, SECTION, MATERIAL, joints=[skf.Joint(0.3, 0.42)], elements=5)
    assert beam.coordinates[:, 0] == pytest.approx([0, 0.3, 0.33, 0.39, 0.42, 0.8])


def test_the_mesh_refines_for_a_very_soft_joint():
    beam = skf.Beam(0.8, SECTION, MATERIAL, joints=[skf.Joint(0.3, 0.42, 0.001)])
    assert beam.refined_for(1e5).mesh_error(1e5) < 5e-4 < beam.mesh_error(1e5)


def jointed(*joints):
    return skf.Beam(0.8, SECTION, MATERIAL, joints=joints)


def held_at(pick):
    edges = {pick: skf.ElasticSupport(5)}
    return skf.Plate.rectangle(0.5, 0.4, thickness=0.003, material=MATERIAL, edges=edges)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: skf.ElasticSupport(-1), "rotational_stiffness must be zero or positive"),
        (lambda: skf.ElasticSupport(None), "must be a number"),
        (lambda: skf.ElasticSupport(1, np.nan), "stiffness must be zero or positive"),
        (lambda: skf.Joint(0.4, 0.3), "must end after it starts"),
        (lambda: skf.Joint(0.3, 0.4, 0), "must be positive"),
        (lambda: jointed(skf.Joint(0.7, 0.9)), "must lie within"),
        (lambda: jointed(skf.Joint(0.3, 0.5), skf.Joint(0.1, 0.4)), "cannot overlap"),
        (lambda: jointed((0.3, 0.4)), "must hold Joint values"),
        (lambda: held_at(lambda x, y: x + y == 0), "acts along a line"),
        (lambda: held_at(lambda x, y: x < 0.1), "acts along a line"),
    ],
)
def test_impossible_supports_and_joints_are_refused(make, message):
    with pytest.raises(skf.InputError, match=message):
        make()
