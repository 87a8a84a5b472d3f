"""The filters as their papers write them, in plain dense numpy, and batch solves.

Nothing here is shared with the package. Each function returns forces, states and the standard
deviations of both, and skips the readings that are NaN.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import inv
from scipy.linalg import block_diag


class Result(NamedTuple):
    forces: np.ndarray
    states: np.ndarray
    force_std: np.ndarray
    state_std: np.ndarray


def _collect(steps):
    u, x, Pu, Px = map(np.array, zip(*steps, strict=True))
    return Result(u, x, np.sqrt(np.abs(Pu)), np.sqrt(np.abs(Px)))


def _present(y, R, *rows):
    for reading in y:
        seen = np.isfinite(reading)
        if seen.all():
            yield reading, R, *rows
        else:
            yield reading[seen], R[np.ix_(seen, seen)], *(M[seen] for M in rows)


def augmented(system, Q, Qu, P0):
    """F, H, Q and the first predicted covariance of the AKF."""
    n, m = system.B.shape
    F = np.block([[system.A, system.B], [np.zeros((m, n)), np.eye(m)]])
    return F, np.hstack([system.C, system.D]), block_diag(Q, Qu), block_diag(P0, Qu)


def akf(system, y, R, Q, P0, Qu):
    """In Joseph's form. After a wide start, the printed ``P - K H P`` loses half of the digits."""
    F, rows, Qa, P = augmented(system, Q, Qu, P0)
    n, z, steps = system.state_count, np.zeros(len(F)), []
    for reading, Rk, H in _present(y, R, rows):
        K = np.linalg.solve(H @ P @ H.T + Rk, H @ P).T
        rest = np.eye(len(F)) - K @ H
        z, P = z + K @ (reading - H @ z), rest @ P @ rest.T + K @ Rk @ K.T
        steps.append((z[n:], z[:n], np.diag(P)[n:].copy(), np.diag(P)[:n].copy()))
        z, P = F @ z, F @ P @ F.T + Qa
        P = (P + P.T) / 2
    return _collect(steps)


def gdf(system, y, R, Q, P0):
    AB, x, P, steps = np.hstack([system.A, system.B]), np.zeros(len(P0)), P0, []
    for reading, Rk, C, D in _present(y, R, system.C, system.D):
        Rt = C @ P @ C.T + Rk
        W, e = inv(Rt), reading - C @ x
        Pd = inv(D.T @ W @ D)
        d, K = Pd @ D.T @ W @ e, P @ C.T @ W
        x, Px, Pxd = x + K @ (e - D @ d), P - K @ (Rt - D @ Pd @ D.T) @ K.T, -K @ D @ Pd
        steps.append((d, x, np.diag(Pd), np.diag(Px).copy()))
        x, P = AB @ np.concatenate([x, d]), AB @ np.block([[Px, Pxd], [Pxd.T, Pd]]) @ AB.T + Q
        P = (P + P.T) / 2
    return _collect(steps)


def mvu(system, y, R, Q, P0):
    """Without feedthrough. The last sample has no force, and is left out."""
    A, B, x, P, steps, before = system.A, system.B, np.zeros(len(P0)), P0, [], None
    for reading, Rk, C in _present(y, R, system.C):
        W, e = inv(C @ P @ C.T + Rk), reading - C @ x
        L = P @ C.T @ W
        if before is not None:
            V = C @ B
            Pd = inv(V.T @ W @ V)
            M = Pd @ V.T @ W
            L = L + (B - L @ V) @ M
            steps.append((M @ e, before[0], np.diag(Pd), before[1]))
        rest = np.eye(len(x)) - L @ C
        x, P = x + L @ e, rest @ P @ rest.T + L @ Rk @ L.T
        before = x, np.diag(P).copy()
        x, P = A @ x, A @ P @ A.T + Q
    return _collect(steps)


def dkf(system, y, R, Q, P0, Qu, time_aligned=True):
    A, B, x, P, steps = system.A, system.B, np.zeros(len(P0)), P0, []
    d, Pd = np.zeros(len(Qu)), np.zeros_like(Qu)
    for reading, Rk, C, D in _present(y, R, system.C, system.D):
        Pd = Pd + Qu
        Kd = Pd @ D.T @ inv(D @ Pd @ D.T + Rk)
        reference = A @ x + B @ d if time_aligned else x
        new, Pd = d + Kd @ (reading - C @ reference - D @ d), Pd - Kd @ D @ Pd
        x, d = reference if time_aligned else A @ x + B @ new, new
        K = P @ C.T @ inv(C @ P @ C.T + Rk)
        x, P = x + K @ (reading - C @ x - D @ d), P - K @ (C @ P)
        steps.append((d, x, np.diag(Pd), np.diag(P).copy()))
        P = A @ P @ A.T + Q
        P, Pd = (P + P.T) / 2, (Pd + Pd.T) / 2
    return _collect(steps)


def cdkf(system, y, R, Q, P0, Qu, memory=1.0):
    """Equations 7 to 14 of Ghibaudo 2023. ``memory = 0`` predicts a force of zero."""
    AB, x, P, steps = np.hstack([system.A, system.B]), np.zeros(len(P0)), P0, []
    u, Pu = np.zeros(len(Qu)), np.zeros_like(Qu)
    for reading, Rk, C, D in _present(y, R, system.C, system.D):
        u, Pu, CPC = memory * u, Pu + Qu, C @ P @ C.T
        Ku = Pu @ D.T @ inv(D @ Pu @ D.T + Rk)
        u, Pu = u + Ku @ (reading - C @ x - D @ u), Pu - Ku @ D @ Pu + Ku @ CPC @ Ku.T
        Kx = P @ C.T @ inv(CPC + Rk)
        x, Pxu = x + Kx @ (reading - C @ x - D @ u), -Kx @ D @ Pu
        Px = P - Kx @ (C @ P) - Pxu @ D.T @ Kx.T
        steps.append((u, x, np.diag(Pu), np.diag(Px).copy()))
        x, P = AB @ np.concatenate([x, u]), AB @ np.block([[Px, Pxu], [Pxu.T, Pu]]) @ AB.T + Q
        P, Pu = (P + P.T) / 2, (Pu + Pu.T) / 2
    return _collect(steps)


def batch(system, y, R, Q, P0, Qu=None, same_instant=None, lagged=None):
    """Every sample from the whole record, by one generalised least-squares solve.

    The unknowns are all states and forces. The forces are free, or take random steps of ``Qu``.
    A force that no reading depends on comes out as zero.
    """
    A, B, C, D = system.A, system.B, system.C, system.D
    (n, m), (N, p) = B.shape, y.shape
    unit = np.eye(N * (n + m)).reshape(N, n + m, -1)
    x, u = unit[:, :n], unit[:, n:]
    rows = [x[0], *(x[1:] - A @ x[:-1] - B @ u[:-1]), *(C @ x + D @ u)]
    noise = block_diag(P0, *[Q] * (N - 1), *[R] * N)
    for S, later in ((same_instant, 0), (lagged, 1)):
        for k in range(N - 1 if S is not None else 0):
            w, v = slice((k + 1) * n, (k + 2) * n), N * n + (k + later) * p + np.arange(p)
            noise[w, v], noise[v, w] = -S, -S.T  # the rows hold w and -v
    target = np.concatenate([np.zeros(N * n), y.ravel()])
    if Qu is not None:
        rows += [u[0], *(u[1:] - u[:-1])]
        noise, target = block_diag(noise, *[Qu] * N), np.pad(target, (0, N * m))
    seen = np.isfinite(target)
    whiten = inv(np.linalg.cholesky(noise[np.ix_(seen, seen)]))
    solver = np.linalg.pinv(whiten @ np.vstack(rows)[seen], rcond=1e-13)
    z = (solver @ whiten @ target[seen]).reshape(N, -1)
    std = np.linalg.norm(solver, axis=1).reshape(N, -1)
    return Result(z[:, n:], z[:, :n], std[:, n:], std[:, :n])


def batch_from_the_start(system, y, R, P0, Qu=None):
    """The same with no process noise, where the first state and the forces decide all the rest.

    ``P0`` is diagonal, and the first state is the physical one.
    """
    (n, m), N = system.B.shape, len(y)
    unit = np.eye(n + N * m)
    u, x = unit[n:].reshape(N, m, -1), [np.sqrt(P0) @ unit[:n]]
    if system.shift is not None:
        x[0] -= system.shift @ u[0]
    for force in u[:-1]:
        x.append(system.A @ x[-1] + system.B @ force)
    x, seen, noise = np.array(x), np.isfinite(y), np.sqrt(R.diagonal())
    rows = [((system.C @ x + system.D @ u) / noise[:, None])[seen], unit[:n]]
    if Qu is not None:
        rows += list(inv(np.linalg.cholesky(Qu)) @ np.diff(u, axis=0, prepend=0))
    rows = np.vstack(rows)
    used = rows.any(axis=0)
    orthogonal, triangle = np.linalg.qr(rows[:, used])
    fitted = orthogonal[: seen.sum()].T @ (y / noise)[seen]
    u, x = (part[:, :, used] @ inv(triangle) for part in (u, x))
    return Result(u @ fitted, x @ fitted, np.linalg.norm(u, axis=2), np.linalg.norm(x, axis=2))
