"""The products in registers, against numpy's."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numba import njit
from numpy.testing import assert_allclose, assert_array_equal

from structkf.filters.kernels.banded_product import banded_product, banded_propagate
from structkf.filters.kernels.small_product import general_product
from structkf.filters.kernels.transition import Transition, add_congruence

SEEDS, SIZES = st.integers(0, 99), st.integers(0, 60)


@njit
def inside_a_frame(A, B, framed, factor, add):
    general_product(A.T, B[:, 1:], framed[1:-1, 1:-1], factor, add)


@given(SEEDS, SIZES, SIZES, SIZES, st.booleans())
def test_a_product_of_views_equals_numpys_and_writes_nowhere_else(seed, rows, depth, columns, add):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((depth, rows)), rng.standard_normal((depth, columns + 1))
    framed = rng.standard_normal((rows + 2, columns + 2))
    expected = framed.copy()
    expected[1:-1, 1:-1] = add * framed[1:-1, 1:-1] - 2.5 * A.T @ B[:, 1:]
    if not add:
        framed[1:-1, 1:-1] = np.nan
    inside_a_frame(A, B, framed, -2.5, add)
    assert_allclose(framed, expected, atol=1e-12)


def test_rows_that_are_not_contiguous_are_refused():
    with pytest.raises(ValueError, match="contiguous"):
        banded_product(np.ones((3, 3)), np.ones((3, 6))[:, ::2])


def test_the_product_holds_on_a_processor_without_wide_vectors():
    check = (
        "import numpy as np\n"
        "from tests.filters.kernels.test_small_product import inside_a_frame\n"
        "A, B, out = np.random.rand(9, 11), np.random.rand(9, 30), np.zeros((13, 31))\n"
        "inside_a_frame(A, B, out, 1.0, False)\n"
        "assert np.allclose(out, np.pad(A.T @ B[:, 1:], 1))"
    )
    generic = {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", check], env=os.environ | generic, check=True)


@pytest.mark.parametrize("reach", [0, 1, 2, 4])
def test_a_band_and_its_transpose_carry_a_covariance_as_dense_products_do(reach):
    rng = np.random.default_rng(reach)
    A, root = np.triu(np.tril(rng.standard_normal((30, 30)), reach), -reach), rng.random((30, 30))
    P, F = root @ root.T, Transition.of(A)
    for band, M in ((F.band, A), (F.turned_band(), A.T)):
        out = np.ones((30, 30))
        add_congruence(band, P, out)
        assert_allclose(np.triu(out), np.triu(M @ P @ M.T + 1), atol=1e-11)
    moved = banded_propagate(A, P, np.ones(30), root[:2])
    assert_allclose(moved, A @ P @ A.T + np.eye(30) + root[:2].T @ root[:2], atol=1e-11)
    assert_array_equal(moved, moved.T)
