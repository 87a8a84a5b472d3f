import itertools

import control
import numpy as np
import pytest
import sympy
from hypothesis import example, given, strategies as st
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

from structkf.channels import Force
from structkf.errors import InputError
from structkf.placement.checks.balancing import balanced
from structkf.placement.checks.zeros import inverse_of, transmission_zeros
from structkf.statespace.system import StateSpace

seeds = st.integers(0, 2**32 - 1)


def assert_same_points(found, expected, tolerance):
    expected = np.asarray(expected, dtype=complex)
    assert len(found) == len(expected)
    gaps = np.abs(found[:, None] - expected) / (1 + np.abs(expected))
    assert gaps[linear_sum_assignment(gaps)].max(initial=0) < tolerance


def in_wild_units(system, rng, decades=12):
    x, y, u = (10 ** rng.uniform(-decades, decades, n) for n in (len(system.A), *system.D.shape))
    A, B, C, D = system.A, system.B, system.C, system.D
    return StateSpace(
        x[:, None] * A / x, x[:, None] * B * u, y[:, None] * C / x, y[:, None] * D * u, system.step
    )


def exact_zeros(A, B, C, D):
    """The roots of the greatest common divisor of the pencil's largest non-zero minors."""
    z = sympy.Symbol("z")
    pencil = sympy.Matrix(np.block([[A, B], [C, D]]).tolist())
    pencil[: len(A), : len(A)] -= z * sympy.eye(len(A))
    pencil, divisor, size = pencil.to_DM(sympy.ZZ[z]), sympy.Integer(0), min(pencil.shape)
    while divisor == 0:
        for picked in itertools.product(
            *(itertools.combinations(range(n), size) for n in pencil.shape)
        ):
            minor = pencil.extract(*map(list, picked)).det()
            divisor = sympy.gcd(divisor, pencil.domain.to_sympy(minor))
        size -= 1
    factors = sympy.Poly(divisor, z).sqf_list()[1]
    return [complex(root) for factor, count in factors for root in factor.nroots(25) * count]


def sparse_integer_system(rng):
    """Many zero entries make for delays, hidden modes, repeated zeros and deficient ranks."""
    n, p, m = rng.integers(1, 5), rng.integers(1, 4), rng.integers(1, 4)
    shapes = {(0, n, n): 0.6, (1, n, m): 0.5, (2, p, n): 0.5, (3, p, m): 0.2}
    return [rng.integers(-3, 4, s[1:]) * (rng.random(s[1:]) < fill) for s, fill in shapes.items()]


def planted(rng, dynamics, p, m, extra, direct):
    """A tall system in which some input hides the motion of ``dynamics`` from all outputs."""
    k = len(dynamics)
    n = k + extra
    A, B = rng.standard_normal((n, n)) / np.sqrt(n), rng.standard_normal((n, m))
    C, D = rng.standard_normal((p, n)), rng.standard_normal((p, m)) * direct
    hiding = rng.standard_normal((m, k))
    A[:, :k] = np.vstack([dynamics, np.zeros((extra, k))]) - B @ hiding
    C[:, :k] = -D @ hiding
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    return StateSpace(Q @ A @ Q.T, Q @ B, C @ Q.T, D)


@pytest.mark.parametrize("seed", range(60))
def test_zeros_equal_the_exact_ones_of_small_systems(seed):
    matrices = sparse_integer_system(np.random.default_rng(seed))
    assert_same_points(transmission_zeros(StateSpace(*matrices)), exact_zeros(*matrices), 1e-9)


@given(seeds, st.integers(4, 30), st.integers(1, 4), st.booleans())
def test_zeros_of_square_systems_equal_python_controls(seed, n, m, direct):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (m, n), (m, m)))
    expected = control.ss(A, B, C, D * direct, 1).zeros()
    expected = expected[np.abs(expected) < 1e7]  # its QZ can return infinite zeros as large ones
    assert_same_points(transmission_zeros(StateSpace(A, B, C, D * direct)), expected, 1e-8)


@given(
    seeds, st.integers(1, 3), st.integers(1, 3), st.integers(7, 40), st.booleans(), st.booleans()
)
def test_planted_zeros_are_found_in_wild_units(seed, m, spare, extra, direct, wide):
    rng = np.random.default_rng(seed)
    dynamics = rng.standard_normal((4, 4)) / 2
    system = planted(rng, dynamics, m + spare, m, extra, direct)
    if wide:
        system = StateSpace(system.A.T, system.C.T, system.B.T, system.D.T)
    found = transmission_zeros(in_wild_units(system, rng))
    assert_same_points(found, np.linalg.eigvals(dynamics), 1e-8)


@given(seeds, st.integers(2, 3), st.sampled_from([1.0, -1.0, 0.5, 1j, np.exp(0.3j)]))
@example(62, 2, 0.5)  # a stray eigenvalue of the pencil lies close by
def test_repeated_zeros_are_not_split_by_round_off(seed, times, z):
    rng = np.random.default_rng(seed)
    block = np.array([[z.real, z.imag], [-z.imag, z.real]] if z.imag else [[z]])
    jordan = block_diag(*[block] * times) + np.eye(times * len(block), k=len(block))
    found = transmission_zeros(in_wild_units(planted(rng, jordan, 3, 2, 10, True), rng))
    assert_same_points(found, np.tile(np.linalg.eigvals(block), times), 1e-9)


def test_close_but_distinct_zeros_stay_apart():
    wanted = [0.99999, 1.00001, 0.5, 0.500001]
    system = planted(np.random.default_rng(0), np.diag(wanted), 3, 2, 8, True)
    assert_same_points(transmission_zeros(system), wanted, 1e-10)


@pytest.mark.parametrize("seed", range(60))
def test_delay_is_the_least_at_which_the_markov_matrix_gains_full_rank(seed):
    A, B, C, D = sparse_integer_system(np.random.default_rng(seed))
    markov = [D] + [C @ np.linalg.matrix_power(A, k) @ B for k in range(len(A))]
    ranks = [0]
    for L in range(1, len(markov) + 1):
        rows = [[markov[i - j] if i >= j else 0 * D for j in range(L)] for i in range(L)]
        ranks.append(sympy.Matrix(np.block(rows).tolist()).to_DM().rank())
    full = np.flatnonzero(np.diff(ranks) == B.shape[1])
    inverse = inverse_of(balanced(StateSpace(A, B, C, D)))
    assert inverse.delay == (full[0] if len(full) else None)
    assert inverse.rank == np.diff(ranks)[-1]


def test_known_inputs_do_not_count():
    loads = [Force("sought"), Force("given", known=True)]
    system = StateSpace([[0.5]], [[1.0, 3.0]], [[0.2]], [[1.0, 1.0]], loads=loads)
    assert transmission_zeros(system) == pytest.approx([0.3])


def test_bare_matrices_are_refused_with_the_remedy():
    with pytest.raises(InputError, match=r"StateSpace\(A, B, C, D\)"):
        transmission_zeros((np.eye(2),) * 4)
