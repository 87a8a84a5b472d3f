"""Plate matrices from scikit-fem, the peer of the plate's tests and benchmark."""

import numpy as np
import skfem
from scipy.sparse.linalg import eigsh
from skfem.helpers import dd, ddot, trace


def peer_frequencies(basis, held, count, *, thickness, material):
    """The lowest frequencies in Hz of an isotropic plate whose DOFs ``held`` are zero."""
    nu = material.poisson_ratio
    D = material.youngs_modulus * thickness**3 / (12 * (1 - nu**2))

    @skfem.BilinearForm
    def bending(u, v, _):
        return D * ((1 - nu) * ddot(dd(u), dd(v)) + nu * trace(dd(u)) * trace(dd(v)))

    @skfem.BilinearForm
    def inertia(u, v, _):
        return material.density * thickness * u * v

    K, M = skfem.condense(bending.assemble(basis), inertia.assemble(basis), D=held, expand=False)
    return np.sqrt(np.sort(eigsh(K, count, M, sigma=0)[0])) / (2 * np.pi)
