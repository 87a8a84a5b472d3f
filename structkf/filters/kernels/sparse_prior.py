"""The most probable force under a generalized Gaussian prior whose parameters are learned too.

One component has the density ``q^(1 - 1/q) tau^(1/q) exp(-tau |v|^q / q) / (2 Gamma(1/q))``
(Ghibaudo, Aucejo and De Smet 2023). Forces are in units of the force that equals the noise, without
which the result would depend on their scale.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from structkf._values import Array

# The rate of the hyperprior, and the squared relative change at which both loops stop.
_BETA, _TOLERANCE = 1e-18, 1e-3


class SparsePrior(NamedTuple):
    """``exponents`` are the ``q`` to choose from, and ``costs`` the part of their negative log
    posterior that the data do not change. Below ``threshold`` the prior is Gaussian."""

    exponents: Array
    costs: Array
    threshold: float
    shared: bool

    @classmethod
    def of(cls, count: int, exponents: Array, threshold: float, shared: bool) -> "SparsePrior":
        """For ``count`` forces, which have one ``tau`` between them if it is ``shared``."""
        q = np.array(exponents, dtype=float)
        gammas = np.array([math.lgamma(1 / value) for value in q])
        return cls(
            q, count * gammas + _BETA / q + (2 - count * (1 - 1 / q)) * np.log(q), threshold, shared
        )


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def sparse_force(prior: SparsePrior, H: Array, b: Array, v: Array, q: float, d: Array) -> float:
    """Minimise ``v' H v / 2 - b' v`` plus the prior's cost, from ``v`` and ``q``, by reweighting.

    Leaves the force in ``v`` and the prior's equivalent precisions in ``d``, and returns ``q``.
    """
    m, floor = len(v), np.log(prior.threshold)
    logs, tau, outer, inner, work = (
        np.empty(m),
        np.empty(m),
        np.empty(m),
        np.empty(m),
        np.empty((m, m)),
    )
    for j in range(m):
        logs[j] = _log_size(v[j])
    for _ in range(100):
        total = 0.0
        for j in range(m):
            tau[j], outer[j] = np.exp(q * logs[j]), v[j]
            total += tau[j]
        for j in range(m):
            tau[j] = m / (q * _BETA + total) if prior.shared else 1 / (q * _BETA + tau[j])
        q = _best_exponent(prior, tau, logs, q)
        idle = np.exp((q - 2) * floor)
        for step in range(50):
            changed = not step
            for j in range(m):
                precision = tau[j] * (np.exp((q - 2) * logs[j]) if logs[j] > floor else idle)
                changed |= precision != d[j]
                d[j], inner[j] = precision, v[j]
            if not changed:  # as when every force is idle
                break
            _solve(H, d, b, work, v)
            for j in range(m):
                logs[j] = _log_size(v[j])
            if _settled(v, inner):
                break
        if _settled(v, outer):
            break
    return q


@njit(cache=True, inline="always")
def _log_size(x: float) -> float:
    """``log |x|``, but finite at zero, where any of the powers still vanishes."""
    return np.log(abs(x)) if x else -1e30


@njit(cache=True)
def _settled(v: Array, before: Array) -> bool:
    """Written as a product, since the first force is zero. NaN counts as settled."""
    change, size = 0.0, 0.0
    for j in range(len(v)):
        change, size = change + (v[j] - before[j]) ** 2, size + before[j] ** 2
    return not change > _TOLERANCE * size


@njit(cache=True, error_model="numpy")
def _best_exponent(prior: SparsePrior, tau: Array, logs: Array, start: float) -> float:
    """The ``q`` of least ``cost + sum(tau |v|^q - log tau) / q``.

    That sum is convex in ``q``, so its tangents bound it from below. The most hopeful ``q`` is
    tried until that is one tried before, where the bound is exact.
    """
    q, costs = prior.exponents, prior.costs
    if len(q) == 1:
        return q[0]
    offset, bounds, trial, product = 0.0, np.zeros(len(q)), 0, 1.0
    for j in range(len(tau)):
        product *= tau[j]
        if j == len(tau) - 1 or not 1e-100 < product < 1e100:
            offset, product = offset + np.log(product), 1.0
    for i in range(len(q)):
        trial = i if q[i] <= start else trial
    hopes, tried = np.empty(len(q)), np.zeros(len(q), np.bool_)
    for _ in range(len(q)):
        value, slope = 0.0, 0.0
        for j in range(len(tau)):
            term = tau[j] * np.exp(q[trial] * logs[j])
            value, slope = value + term, slope + term * logs[j]
        for i in range(len(q)):
            bounds[i] = max(bounds[i], value + slope * (q[i] - q[trial]))
            hopes[i] = costs[i] + (bounds[i] - offset) / q[i]
        tried[trial] = True
        trial = int(hopes.argmin())
        if tried[trial]:
            break
    return q[trial]


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _solve(H: Array, d: Array, b: Array, U: Array, v: Array) -> None:
    """``(H + diag(d)) v = b``, by elimination in ``U``. Whole rows vectorise, and halves do not."""
    m = len(v)
    for i in range(m):
        for j in range(m):
            U[i, j] = H[i, j]
        U[i, i], v[i] = H[i, i] + d[i], b[i]
    row = np.empty(m)
    for k in range(m):
        inverse = 1 / U[k, k]
        for j in range(m):
            row[j] = U[k, j] * inverse
        for i in range(k + 1, m):
            ratio = U[i, k]
            v[i] -= row[i] * v[k]
            for j in range(m):
                U[i, j] -= ratio * row[j]
        for j in range(m):
            U[k, j] = row[j]
        v[k] *= inverse
    for k in range(m - 1, 0, -1):
        known = v[k]
        for i in range(k):
            v[i] -= U[i, k] * known
