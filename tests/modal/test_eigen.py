import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st
from scipy.sparse import block_diag, csr_array, diags_array, eye_array

from benchmarks.plate_accuracy import SHEET, square
from structkf.errors import InputError
from structkf.fem.plate.plate import Plate
from structkf.modal.eigen import Eigenproblem
from tests.diagnosed import raises_warning


def springs(n, grounded=True):
    """Unit springs in a row: to walls at both ends, or free."""
    main = np.full(n, 2.0)
    main[[0, -1]] = 2 if grounded else 1
    return diags_array([-np.ones(n - 1), main, -np.ones(n - 1)], offsets=[-1, 0, 1], format="csr")


def solve(K, M, count):
    K, M = csr_array(K), csr_array(M)
    values, X = Eigenproblem(K, M).lowest(count)
    np.testing.assert_allclose(X.T @ M @ X, np.eye(len(values)), atol=1e-10)
    assert np.abs(K @ X - M @ X * values).max() <= 1e-8 * (abs(K) @ np.abs(X)).max()
    return values


@given(st.integers(1, 12), st.integers(0, 1000), st.floats(-15, 15), st.floats(-15, 15))
def test_small_problems_agree_with_lapack_in_any_units(n, seed, log_k, log_m):
    random = np.random.default_rng(seed)
    A, B = random.standard_normal((2, n + 2, n))
    units = 10 ** random.uniform(-3, 3, n)
    values = solve(
        10**log_k * (A * units).T @ (A * units), 10**log_m * (B * units).T @ (B * units), n
    )
    np.testing.assert_allclose(
        values / 10 ** (log_k - log_m), scipy.linalg.eigvalsh(A.T @ A, B.T @ B), rtol=1e-8
    )


@pytest.mark.parametrize("n", [2, 50, 3000])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_free_chain_has_one_mode_at_exactly_zero(n, scale):
    k = np.arange(min(n, 8))
    values = solve(scale * springs(n, grounded=False), eye_array(n), 8)
    np.testing.assert_allclose(values, scale * 4 * np.sin(k * np.pi / (2 * n)) ** 2, rtol=1e-8)


@pytest.mark.parametrize("grounded", [True, False])
def test_no_copy_of_a_much_repeated_frequency_is_missed(grounded):
    K = springs(60, grounded)
    values = solve(block_diag([K] * 12), eye_array(720), 30)
    np.testing.assert_allclose(
        values, np.repeat(np.linalg.eigvalsh(K.toarray()), 12)[:30], atol=1e-12
    )


@pytest.mark.parametrize(("masses", "count"), [(5, 9), (400, 6)])
def test_massless_dofs_act_as_if_condensed(masses, count):
    n = 4 * masses + 3
    values = solve(springs(n), diags_array((np.arange(n) % 4 == 3) * 1.0), count)
    k = np.arange(1, min(count, masses) + 1)
    np.testing.assert_allclose(values, np.sin(k * np.pi / (2 * masses + 2)) ** 2, rtol=1e-9)


@pytest.mark.parametrize("rank", [3, 200])
def test_a_singular_mass_with_a_full_diagonal(rank):
    G = np.kron(np.eye(rank), np.ones((600 // rank, 1)))
    K = springs(600)
    exact = 1 / np.linalg.eigvalsh(G.T @ np.linalg.solve(K.toarray(), G))[::-1][:6]
    np.testing.assert_allclose(solve(K, G @ G.T, 6), exact, rtol=1e-8)


def test_untouched_dofs_penalty_springs_and_no_springs():
    np.testing.assert_allclose(solve(np.diag([4.0, 0, 9]), np.diag([1.0, 0, 1]), 3), [4, 9])
    np.testing.assert_array_equal(solve(np.zeros((2, 2)), np.eye(2), 2), [0, 0])
    held = springs(402).tolil()
    held[0, 0] = held[-1, -1] = 1e30
    exact = 4 * np.sin(np.arange(1, 4) * np.pi / 802) ** 2
    np.testing.assert_allclose(solve(held, eye_array(402), 3), exact, rtol=1e-9)


def test_a_soft_suspension_is_not_taken_for_a_rigid_mode():
    K = springs(20, grounded=False) + 1e-10 * eye_array(20)
    assert solve(K, eye_array(20), 2)[0] == pytest.approx(1e-10, rel=1e-4)


def test_rigid_modes_are_found_without_geometry():
    plate = Plate(square("quad"), **SHEET, edges="free")
    known = Eigenproblem(plate.stiffness, plate.mass, plate.rigid_motions).lowest(8)[0]
    np.testing.assert_allclose(solve(plate.stiffness, plate.mass, 8), known, rtol=1e-8, atol=0)


def test_a_stiffness_of_few_digits_is_told():
    K = springs(500, grounded=False) - 1e-9 * eye_array(500)
    with raises_warning("stiffness-negative", " 1 mode"):
        assert solve(K, eye_array(500), 3)[0] == 0


def test_pivots_count_the_eigenvalues_below_a_value():
    problem = Eigenproblem(springs(500), eye_array(500, format="csr"))
    exact = 4 * np.sin(np.arange(1, 501) * np.pi / 1002) ** 2
    for value in (1e-9, 0.01, 2.0, 5.0):
        assert problem.count_below(value) == (exact < value).sum()


@pytest.mark.parametrize(
    ("K", "M"),
    [
        ([[1, 2], [2, 1]], np.eye(2)),
        (np.eye(2), [[1, 2], [2, 1]]),
        (np.eye(2), np.diag([1, -1])),
        (np.eye(2), np.zeros((2, 2))),
        ([[1e9, 1], [1, 0]], np.diag([1, 0])),
        ([[1, 0, 0], [0, 1, -1], [0, -1, 1]], np.diag([1, 0, 0])),
    ],
)
def test_matrices_without_natural_modes_are_refused(K, M):
    with pytest.raises(InputError, match="no natural modes"):
        solve(np.array(K, dtype=float), np.array(M, dtype=float), 2)
