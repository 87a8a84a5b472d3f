"""The model in which the force is a state, and its increments are the only unknown."""

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array
from structkf.filters.base import Estimator
from structkf.filters.kernels.factors import square_root
from structkf.filters.kernels.joint import OptimalGain, held_force_matrices, held_scale
from structkf.statespace.system import StateSpace


def increment_rule(
    estimator: Estimator,
    system: StateSpace,
    R: Array,
    steps: Array | None,
    entry: Array | None = None,
) -> OptimalGain:
    """The rule for force increments of covariance ``steps``, or quite unknown for None.

    They move the states of the same sample through ``entry``, if at all.
    """
    n, m = system.B.shape
    F, H = held_force_matrices(system.A, system.B, system.C, system.D)
    noise = np.sqrt(R.diagonal())
    G = first_G = np.vstack([np.zeros((n, m)) if entry is None else entry, np.eye(m)])
    if entry is not None:
        first_G = np.zeros((n + m, m))
    elif estimator.initial_state is not None and system.shift is not None:
        first_G = np.vstack([-system.shift, np.eye(m)])
    size = np.diag(held_scale(H @ G, noise)) if steps is None else square_root(steps)
    initial = square_root(estimator.covariance("initial_variance"))
    return OptimalGain(
        F=F,
        H=H,
        noise=noise,
        G=size @ G.T,
        Q=block_diag(estimator.covariance("process_variance"), np.zeros((m, m))),
        R=R,
        diffuse=steps is None,
        first_G=size @ first_G.T if first_G.any() else first_G.T[:0],
        first_Q=np.zeros_like(F),
        first_wide=np.hstack([initial, np.zeros((len(initial), m))]),
    )
