"""The extended filters on the cubic chain in plain numpy: RK4, expm and dense covariances.

The chain is grounded at its last mass, the force acts on its first, and every mass has an
accelerometer. The state is all displacements, all velocities, and the force.
"""

import numpy as np
from numpy.linalg import inv
from scipy.linalg import expm


class PlainChain:
    def __init__(self, chain):
        self.m, self.n = chain.masses, len(chain.masses)
        self.linear = np.array([chain.stiffnesses, chain.dampings])
        self.cubic = np.array([chain.cubic_stiffnesses, chain.cubic_dampings])

    def drifts(self, x):
        d = -x.reshape(2, self.n)
        d[:, :-1] -= d[:, 1:].copy()
        return d

    def acceleration(self, x, force):
        d = self.drifts(x)
        g = (d * (self.linear + self.cubic * d * d)).sum(axis=0)
        g[1:] -= g[:-1].copy()
        g[0] += force
        return g / self.m

    def slopes(self, x):
        return self.linear + 3 * self.cubic * self.drifts(x) ** 2

    def tridiagonal(self, z):
        return np.diag(z + np.append(0, z[:-1])) - np.diag(z[:-1], 1) - np.diag(z[:-1], -1)

    def jacobian(self, slopes):
        """Of the accelerations, by the state and the force."""
        K, C = map(self.tridiagonal, slopes)
        return np.hstack([-K, -C, np.eye(self.n, 1)]) / self.m[:, None]

    def runge_kutta(self, x, force, step, substeps):
        """The next state under ``force(share of the step)``, and the mean slopes."""

        def rate(x, share):
            return np.concatenate([x[self.n :], self.acceleration(x, force(share / substeps))])

        h, slopes = step / substeps, [self.slopes(x)]
        for i in range(substeps):
            k1 = rate(x, i)
            k2 = rate(x + h / 2 * k1, i + 0.5)
            k3 = rate(x + h / 2 * k2, i + 0.5)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3, i + 1))
            slopes.append(self.slopes(x))
        return x, np.trapezoid(slopes, dx=1 / substeps, axis=0)

    def discretised(self, slopes, step):
        """``[A, B]`` and ``B1``."""
        n = self.n
        E = np.zeros((2 * n + 2, 2 * n + 2))
        E[:n, n : 2 * n], E[n : 2 * n, :-1], E[-2, -1] = np.eye(n), self.jacobian(slopes), 1 / step
        E = expm(E * step)[: 2 * n]
        return E[:, :-1], E[:, -1]

    def linearisation_error(self, x, P):
        n, variances = self.n, []
        for block in (P[:n, :n], P[n : 2 * n, n : 2 * n]):
            own = block.diagonal()
            variances.append(own + np.append(own[1:] - 2 * block.diagonal(1), 0))
        V = np.array(variances)
        z = (self.cubic**2 * (27 * self.drifts(x) ** 2 * V**2 + 9 * V**3)).sum(axis=0)
        return self.tridiagonal(z) / np.outer(self.m, self.m)


def extended_filter(
    system,
    y,
    method,
    *,
    measurement_variance,
    process_variance,
    hold_variance,
    force_variance=np.inf,
    substeps=16,
):
    """The force and its standard deviation."""
    plain, ramped = PlainChain(system.chain), system.discretization == "foh"
    n, step = plain.n, system.step
    Q = np.diag(np.append(process_variance.reshape(n, 2).T, 0))
    z, P, last, change, weight, results = np.zeros(2 * n + 1), 0 * Q, 0.0, 0.0, None, []

    def predict(reading, change):
        x, F, G = z[:-1], np.eye(2 * n + 1), np.eye(2 * n + 1)[-1].copy()
        if results:
            x, slopes = plain.runge_kutta(x, lambda t: last + ramped * t * change, step, substeps)
            F[:-1], B1 = plain.discretised(slopes, step)
            G[:-1] = ramped * B1
        H, e = plain.jacobian(plain.slopes(x)), reading - plain.acceleration(x, last + change)
        return np.append(x, last + change), F, G, H, H @ G, e

    for reading in y:
        prior = 1 / (force_variance + P[-1, -1] * (method == "dkf"))
        ahead, F, G, H, E, e = predict(reading, change)
        if ramped and results:
            change += (E @ weight @ e - prior * change) / (E @ weight @ E + prior)
            ahead, F, G, H, E, e = predict(reading, change)
        if method == "dkf":
            P[-1, -1] = 0
        if results:
            B = np.append(F[:-1, -1], 0)
            P = F @ P @ F.T + Q + hold_variance * np.outer(B, B)
        R = measurement_variance * np.eye(n) + plain.linearisation_error(ahead[:-1], P)
        HP = H @ P
        weight = inv(HP @ H.T + R)
        K, variance = HP.T @ weight, 1 / (E @ weight @ E + prior)
        J = G - K @ E
        z = ahead + K @ e + J * variance * (E @ weight @ e - prior * change)
        if method == "dkf":
            J[:-1] = 0
        P = P - K @ HP + variance * np.outer(J, J)
        P = (P + P.T) / 2
        last, change = z[-1], (z[-1] - last) * bool(results)
        results.append((last, np.sqrt(P[-1, -1])))
    return np.transpose(results)
