"""The lowest solutions of ``K phi = lambda M phi``, for sparse semidefinite matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import ArpackError, LinearOperator, SuperLU, eigsh, splu

from structkf._values import Array, IndexArray, Mask
from structkf.diagnostics import warn
from structkf.errors import InputError

# Up to this many DOFs with mass, a dense solution is the quicker.
DENSE_SIZE = 300
# Modes found beyond those asked for, so that the last of these is as accurate as the rest.
SPARE = 4
# The relative round-off of a stiffness matrix that has been through a text file.
ROUND_OFF = 2e-14

_ILL_POSED = (
    "The structure has no natural modes: some motion has negative stiffness or mass, or has "
    "neither. Check the matrices' signs, and look for unconnected or Lagrange DOFs, or a single "
    "row of elements with reduced integration."
)


def shifted(K: csr_array, M: csr_array, shift: float) -> csr_array:
    """``K - shift M``, with ones for the DOFs that neither matrix touches."""
    idle = (abs(K).sum(axis=1) == 0) & (M.diagonal() == 0)
    return K - shift * M + diags_array(idle.astype(float))


def factorise(matrix: csr_array) -> SuperLU:
    """The factors of a symmetric matrix, with pivots on the diagonal to keep them sparse."""
    try:
        return splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise InputError(_ILL_POSED) from None


@dataclass(frozen=True, eq=False)
class Eigenproblem:
    """``rigid`` holds the rigid-body motions where geometry tells them, and ``energy`` gives
    ``X' K X`` where the structure can do so more accurately than ``K``."""

    K: csr_array
    M: csr_array
    rigid: Array | None = None
    energy: Callable[[Array], Array] | None = None

    def count_below(self, value: float) -> int:
        """The eigenvalues below ``value``: the negative pivots of ``K - value M`` (Sylvester)."""
        # The nudge keeps round numbers from meeting an eigenvalue, or a zero pivot, exactly.
        shift = max(value * (1 + np.pi * 1e-9), 1e-15 * self._scale)
        return int((factorise(shifted(self.K, self.M, shift)).U.diagonal() < 0).sum())

    def lowest(self, count: int) -> tuple[Array, Array]:
        """Up to ``count`` eigenvalues, ascending, and their mass-normalised (dofs, modes) vectors.

        Rigid-body modes have exactly zero. There are fewer where the rank of ``M`` is lower.
        """
        massed = len(self._massed)
        wanted = min(count + SPARE + (6 if self.rigid is None else self.rigid.shape[1]), massed)
        # Below the spectrum, yet near enough to the wanted part to separate it. Eigenvalues grow
        # at most as the fourth power of their number.
        shift = -self._scale * max(1e-2 * (wanted / massed) ** 4, 1e-13)
        factors = factorise(shifted(self.K, self.M, shift))
        if (factors.U.diagonal() <= 0).any():
            shift = -1e-6 * self._scale
            factors = factorise(shifted(self.K, self.M, shift))
            if (factors.U.diagonal() <= 0).any():
                raise InputError(_ILL_POSED)
        if massed <= DENSE_SIZE or 4 * wanted > massed:
            X = self._dense(factors, wanted)
        else:
            X = self._sparse(factors, shift, wanted)
        values, X = self._polished(X)
        return values[:count], self._signed(X[:, :count])

    @cached_property
    def _massed(self) -> IndexArray:
        for matrix in (self.K, self.M):
            if matrix[np.flatnonzero(matrix.diagonal() <= 0)].count_nonzero():
                raise InputError(_ILL_POSED)
        if not self.M.diagonal().any():
            raise InputError("The structure has no mass, and so no natural modes.")
        return np.flatnonzero(self.M.diagonal())

    @cached_property
    def _scale(self) -> float:
        """The size of the high eigenvalues, unswayed by penalty springs and token masses."""
        ratios = self.K.diagonal()[self._massed] / self.M.diagonal()[self._massed]
        return float(np.quantile(ratios[ratios > 0], 0.25, method="lower")) if ratios.any() else 1.0

    def _dense(self, factors: SuperLU, count: int) -> Array:
        """With ``M = G G'``, ``G' inv(K - s M) G`` has the eigenvalues ``1 / (lambda - s)``."""
        massed = self._massed
        root = np.sqrt(self.M.diagonal()[massed])
        weights, V = np.linalg.eigh(self.M[massed][:, massed].toarray() / np.outer(root, root))
        if weights[0] < -1e-6 * weights[-1]:
            raise InputError(_ILL_POSED)
        kept = weights > max(1e-12 * weights[-1], -10 * weights[0])
        G = np.zeros((self.M.shape[0], kept.sum()))
        G[massed] = root[:, None] * V[:, kept] * np.sqrt(weights[kept])
        Y = factors.solve(G)
        inverses, Z = np.linalg.eigh(G.T @ Y)
        finite = inverses > 1e-14 * inverses[-1]
        return Y @ (Z[:, finite] / inverses[finite])[:, ::-1][:, :count]

    def _sparse(self, factors: SuperLU, shift: float, count: int) -> Array:
        """Lanczos can miss copies of a repeated eigenvalue. So a count of pivots checks it, and
        it runs again with the modes found so far projected out."""
        values, X = np.empty(0), np.empty((self.M.shape[0], 0))
        missing = count
        while missing > 0:
            result = self._lanczos(factors, shift, min(missing, count), X)
            if result is None:
                if len(self._massed) > 10 * DENSE_SIZE:
                    raise InputError(f"The search for {count} modes broke down. Ask for fewer.")
                return self._dense(factors, count)
            found, Y = result
            if X.size and found.min() >= values[-1] * (1 - 1e-9):
                break
            order = np.argsort(np.concatenate([values, found]))[:count]
            values, X = np.concatenate([values, found])[order], np.hstack([X, Y])[:, order]
            limit = values[-1] * (1 - 1e-6)
            missing = self.count_below(limit) - int((values < limit).sum())
        return X

    def _lanczos(
        self, factors: SuperLU, shift: float, count: int, known: Array
    ) -> tuple[Array, Array] | None:
        """The lowest modes but for the ``known`` ones; None where the rank of ``M`` is too low."""
        M, size = self.M, len(known)

        def solve(b: Array) -> Array:
            # In units of the shift: ARPACK's test of convergence is absolute for small values.
            x = -shift * factors.solve(b)
            return x - known @ (known.T @ (M @ x)) if known.size else x

        random = np.random.default_rng(known.shape[1] + count)
        start = solve(np.sqrt(M.diagonal()) * random.standard_normal(size))
        inverse = LinearOperator((size, size), solve, dtype=float)
        try:
            values, X = eigsh(self.K, count, M, sigma=-1, v0=start, OPinv=inverse, tol=1e-11)
        except ArpackError:
            return None
        sound = np.allclose(X.T @ (M @ X), np.eye(count), atol=1e-6) and values.min() > -1
        return (-shift * values, X) if sound else None

    def _polished(self, X: Array) -> tuple[Array, Array]:
        """A Rayleigh-Ritz step, with the rigid-body modes set apart at exactly zero."""
        energy = self.energy or (lambda X: X.T @ (self.K @ X))
        R = np.empty((len(X), 0))
        if self.rigid is not None and self.rigid.size:
            R = (
                self.rigid
                @ np.linalg.inv(np.linalg.cholesky(self.rigid.T @ (self.M @ self.rigid))).T
            )
            X = X - R @ (R.T @ (self.M @ X))
            if X.shape[1] <= R.shape[1]:
                return np.zeros(R.shape[1]), R
            X = X @ np.linalg.eigh(X.T @ (self.M @ X))[1][:, R.shape[1] :]
        X = X @ scipy.linalg.eigh(energy(X), X.T @ (self.M @ X))[1]
        # The eigenvalues of that step carry the round-off of the largest; the quotients do not.
        values = np.diag(energy(X)).copy()
        if self.rigid is None:
            values[self._strainless(values, X)] = 0
        order = np.argsort(values, kind="stable")
        return np.pad(np.maximum(values[order], 0), (R.shape[1], 0)), np.hstack([R, X[:, order]])

    def _strainless(self, values: Array, X: Array) -> Mask:
        """The modes whose energy is lost in round-off. A negative one shows how large that is."""
        noise = (
            ROUND_OFF * (np.abs(X) * (abs(self.K) @ np.abs(X))).sum(axis=0) + 1e-26 * self._scale
        )
        strainless = values <= np.maximum(noise, -30 * values.min())
        if (values < -noise).any():
            top = np.sqrt(np.abs(values[strainless]).max()) / (2 * np.pi)
            warn(
                "stiffness-negative",
                f"The stiffness is slightly negative for some motion, so {strainless.sum()} "
                f"mode(s) within {top:.3g} Hz of zero count as rigid-body modes. If the structure "
                "has fewer, write its matrices with more digits.",
            )
        return strainless

    def _signed(self, X: Array) -> Array:
        """Each mode with its first large entry positive."""
        size = np.abs(X) * np.sqrt(self.M.diagonal())[:, None]
        first = (size > 0.47 * size.max(axis=0)).argmax(axis=0)
        return X * np.sign(X[first, np.arange(X.shape[1])])
