"""Fixed-interval and fixed-lag smoothing of an optimal filter's blocks.

Neither inverts a covariance, so both work without process noise.
"""

import numpy as np
from numba import njit

from structkf._values import Array
from structkf.filters.kernels.joint import GainRule
from structkf.filters.kernels.small_product import ROWS, add_product, product
from structkf.filters.kernels.transition import (
    Transition,
    add_block,
    add_congruence,
    add_scaled,
    mirror,
    times_band,
    transpose,
)
from structkf.filters.linear.base import Block
from structkf.filters.stream import State

_SETTLED = 1e-10
# The share of a smoothed variance that round-off may take: well within the fixed gain's 0.1 %.
_ROUND_OFF = 1e-4


class Backward:
    """The modified Bryson-Frazier smoother (Bierman 1973). Call it on the blocks, last first.

    With ``Phi = F - K H F``, and ``r = 0`` and ``N = 0`` at the end,

        smoothed z = z + P r              smoothed P = P - P N P
        r = Phi' r + (H F)' W e           N = Phi' N Phi + (H F)' W H F
    """

    def __init__(self, rule: GainRule, columns: slice) -> None:
        n = len(rule.F)
        self._F, self._HF = rule.transition, np.ascontiguousarray(rule.prediction.T)
        self._columns, self._r, self._N = columns, np.zeros((1, n)), np.zeros((n, n))
        self._largest, self._turned = np.zeros(n), self._F.turned_band()

    @property
    def information(self) -> Array:
        """``N`` at the last sample of the next block."""
        return self._N.copy()

    def __call__(self, block: Block) -> tuple[Array, Array, bool]:
        """The smoothed means and variances of the kept columns, and whether the variances hold.

        Their round-off grows with the square of the factor by which smoothing narrows them.
        """
        gains, e = block.gains, block.innovations
        rows, variance = gains.rows, gains.each(gains.variance[:, self._columns])
        r = _adjoints(self._F, self._HF, gains.gain, gains.weight, e, self._r)
        if gains.between is None:
            shift, std = np.matmul(rows, r[:, :, None])[:, :, 0], np.empty(0)
        else:
            shift = r @ rows[0].T + gains.between[:, None] * (r @ (rows[1] - rows[0]).T)
            # The covariance grows only where the sensors are blind, so P N P is as at the start.
            rows, std = rows[:1], np.sqrt(np.abs(gains.variance[0]))
        model = self._F, self._turned, self._HF, gains.gain, gains.weight
        gained, self._N = _gained(*model, rows, std, self._N, len(e))
        smoothed = variance - gained
        self._largest = np.maximum(self._largest, self._N.diagonal())
        reach = np.abs(gains.variance).max(axis=0) @ self._largest
        lost = np.finfo(float).eps * reach * variance > _ROUND_OFF * np.abs(smoothed)
        return block.estimates + shift, smoothed, not lost.any()


@njit(cache=True, fastmath={"contract"})
def _adjoints(F: Transition, HF: Array, gains: Array, weights: Array, e: Array, r: Array) -> Array:
    """``r`` at each sample. The argument is left at the sample before the first."""
    table = np.empty((len(e), r.shape[1]))
    for k in range(len(e) - 1, -1, -1):
        K, W = gains[min(k, len(gains) - 1)], weights[min(k, len(gains) - 1)]
        here = table[k : k + 1]
        for i in range(r.shape[1]):
            here[0, i] = r[0, i]
        surprise = np.dot(e[k : k + 1], W)
        add_scaled(surprise, -1.0, np.dot(r, K.T))
        times_band(here, F.band, r)
        add_block(r, 0, r.shape[1] - len(F.dense), np.dot(here, F.dense.T))
        add_scaled(r, 1.0, np.dot(surprise, HF))
    return table


@njit(cache=True, fastmath={"contract", "reassoc"})
def _gained(
    F: Transition,
    turned: Array,
    HF: Array,
    gains: Array,
    weights: Array,
    rows: Array,
    std: Array,
    N: Array,
    count: int,
) -> tuple[Array, Array]:
    """The diagonal of ``P N P`` at each sample, and ``N`` before the first. Overwrites ``N``.

    Under a fixed gain, ``std`` is the scale on which ``N`` is seen to settle.
    """
    kept, n = rows.shape[1:]
    table, PN, M = np.zeros((count, kept)), np.empty((kept, n)), np.zeros((n, n))
    settled = False
    for k in range(count - 1, -1, -1):
        entry = min(k, len(gains) - 1)
        if settled:
            add_block(table, k, 0, table[k + 1 : k + 2])
            continue
        product(rows[entry], N, PN)
        for i in range(kept):
            total = 0.0
            for j in range(n):
                total += PN[i, j] * rows[entry, i, j]
            table[k, i] = total
        _earlier(F, turned, HF, gains[entry], weights[entry], N, M)
        settled = len(std) > 0
        for i in range(len(std)):
            for j in range(i + 1):
                settled &= abs(M[i, j] - N[i, j]) * std[i] * std[j] <= _SETTLED
        N, M = M, N
    return table, N


@njit(cache=True, fastmath={"contract"})
def _earlier(
    F: Transition, turned: Array, HF: Array, gain: Array, weight: Array, N: Array, M: Array
) -> None:
    """Fill ``M`` with the ``N`` of one sample before.

    ``turned`` is the band of ``F'``. ``Phi = band + U' V`` with ``U = [dense columns of F; -K']``
    and ``V = [0 I; H F]``, so

        M = band' N band + V' Y + Y' V        Y = U N band + (U N U' + W) V / 2
    """
    band, dense = F
    (p, n), q = HF.shape, len(dense)
    U, Ut, X = np.empty((q + p, n)), np.empty((n, q + p)), np.empty((q + p, n))
    T, Y = np.empty((q + p, q + p)), np.empty((q + p, n))
    for i in range(q + p):
        source, sign = (dense[i], 1.0) if i < q else (gain[i - q], -1.0)
        for j in range(n):
            U[i, j] = sign * source[j]
    transpose(U, Ut)
    product(U, N, X)
    for top in range(0, q + p, ROWS):
        product(X[top : top + ROWS], Ut[:, top:], T[top : top + ROWS, top:])
    add_block(T, q, q, weight)
    mirror(T)
    times_band(X, band, Y)
    add_product(T[:, q:], HF, Y, 0.5)
    for i in range(q + p):
        for j in range(q):
            Y[i, np.uint64(n - q + j)] += T[i, j] / 2
    for top in range(0, n, ROWS):
        panel = slice(top, top + ROWS)
        product(HF[:, panel].T, Y[q:, top:], M[panel, top:])
        add_product(Y[q:, panel].T, HF[:, top:], M[panel, top:], 1.0)
    add_block(M, 0, n - q, Y[:q].T)
    add_scaled(M[n - q :], 1.0, Y[:q])
    add_congruence(turned, N, M)
    mirror(M)


class FixedLag:
    """Corrects each sample by the next ``lag`` innovations.

    ``X`` is the covariance of a waiting sample with the newest. Each step, with ``V = X (H F)'``,

        z = z + V W e          P = P - V W V'          X = X F' - V K'

    After ``lag`` steps of one fixed gain, ``X`` depends only on a sample's age.
    """

    def __init__(self, rule: GainRule, columns: slice) -> None:
        self._rule, self._columns = rule, columns

    def start(self, lag: int, sensors: int) -> State:
        """The state with no sample waiting."""
        kept = self._columns.stop - self._columns.start
        return {
            "lag": np.array(lag),
            "lag_steady": np.array(0),
            "lag_cross": np.empty((0, len(self._rule.F))),
            "lag_means": np.empty((0, kept)),
            "lag_variances": np.empty((0, kept)),
            "lag_innovations": np.empty((0, sensors)),
        }

    def take(self, state: State, block: Block, innovations: Array) -> None:
        """Add a block to the waiting samples, and correct those that it follows."""
        rule, gains, e = self._rule, block.gains, block.innovations
        lag, X, waiting = int(state["lag"]), state["lag_cross"], len(state["lag_means"])
        means = np.concatenate([state["lag_means"], block.estimates])
        variances = np.concatenate(
            [state["lag_variances"], gains.each(gains.variance[:, self._columns])]
        )
        kept, fixed = means.shape[1], gains.between is not None
        steady = int(state["lag_steady"]) if fixed else 0
        changing = min(max(lag - steady, 0), len(e)) if fixed else len(e)
        for k in range(changing):
            entry, earlier = 0 if fixed else k, slice(waiting + k - len(X) // kept, waiting + k)
            V = X @ rule.prediction
            VW = V @ gains.weight[entry]
            means[earlier] += (VW @ e[k]).reshape(-1, kept)
            variances[earlier] -= (VW * V).sum(axis=1).reshape(-1, kept)
            X = rule.transition.apply(X) - V @ gains.gain[entry]
            X = np.concatenate([X, gains.rows[entry]])
            X = X[-lag * kept :]
        if changing < len(e):
            V = (X @ rule.prediction).reshape(lag, kept, -1)
            VW = V @ gains.weight[0]
            gained = (VW * V).sum(axis=2)
            for age in range(1, lag + 1):
                earlier = slice(waiting + changing - age, waiting + len(e) - age)
                means[earlier] += e[changing:] @ VW[-age].T
                variances[earlier] -= gained[-age]
        state.update(lag_cross=X, lag_means=means, lag_variances=variances)
        state["lag_steady"] = np.array(steady + len(e) if fixed else 0)
        state["lag_innovations"] = np.concatenate([state["lag_innovations"], innovations])

    def release(self, state: State, keep: int) -> list[Array]:
        """The means, variances and innovations of all waiting samples but the last ``keep``."""
        ready, released = max(len(state["lag_means"]) - keep, 0), []
        for name in ("lag_means", "lag_variances", "lag_innovations"):
            released.append(state[name][:ready])
            state[name] = state[name][ready:]
        return released
