"""SaBF and CBF in plain numpy, with every inverse written out."""

import numpy as np
from numpy.linalg import inv
from scipy.special import gammaln

GRID, BETA = np.geomspace(0.01, 2, 40), 1e-18


def sparse_step(H, b, v, q, shared):
    n = len(v)
    for _ in range(100):
        powers = np.abs(v) ** q
        tau = np.full(n, n / (q * BETA + powers.sum())) if shared else 1 / (q * BETA + powers)
        data = (tau * np.abs(v) ** GRID[:, None] - np.log(tau)).sum(axis=1)
        constant = n * gammaln(1 / GRID) + (2 - n * (1 - 1 / GRID)) * np.log(GRID)
        q, outer = GRID[np.argmin(constant + (data + BETA) / GRID)], v
        for _ in range(50):
            d = tau * np.maximum(0.3, np.abs(v)) ** (q - 2)
            inner, v = v, np.linalg.solve(H + np.diag(d), b)
            if np.sum((v - inner) ** 2) <= 1e-3 * inner @ inner:
                break
        if np.sum((v - outer) ** 2) <= 1e-3 * outer @ outer:
            break
    return v, d, q


def sparse_filter(system, y, R, Q, P, method, weighting="innovation"):
    """The histories of ``[x; u]`` and of its covariance."""
    A, B = system.A, system.B
    s = np.mean(np.diag(system.D.T @ inv(R) @ system.D)) ** -0.5
    x, u, q, means, covariances = np.zeros(len(A)), np.zeros(B.shape[1]), 1.0, [], []
    for reading in y:
        kept = np.isfinite(reading)
        C, D, noise = system.C[kept], system.D[kept], R[kept][:, kept]
        i, S = reading[kept] - C @ x, C @ P @ C.T + noise
        weighted = D.T @ inv(S if weighting == "innovation" else noise)
        v, d, q = sparse_step(s**2 * weighted @ D, s * weighted @ i, u / s, q, method == "sabf")
        u, Lam = s * v, np.diag(d) / s**2
        M = inv(weighted @ D + Lam)
        Pu = M @ Lam @ M + M @ weighted @ S @ weighted.T @ M
        Kx = P @ C.T @ inv(S)
        x, P, J = x + Kx @ (i - D @ u), P - Kx @ C @ P, -Kx @ D
        means.append(np.concatenate([x, u]))
        covariances.append(np.block([[P + J @ Pu @ J.T, J @ Pu], [Pu @ J.T, Pu]]))
        x, G = A @ x + B @ u, B + A @ J
        P = A @ P @ A.T + G @ Pu @ G.T + Q
        P = (P + P.T) / 2
    return np.array(means), np.array(covariances)
