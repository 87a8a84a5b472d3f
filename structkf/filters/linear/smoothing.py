"""Fixed-interval and fixed-lag smoothing of an optimal filter's blocks.

Neither inverts a covariance, so both work without process noise.
"""

import numpy as np
from numba import njit

from structkf._values import Array
from structkf.filters.kernels.joint import GainRule
from structkf.filters.kernels.transition import Transition, add_block, add_scaled, times_band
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
        self._largest = np.zeros(n)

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
        gained = _gained(self._F, self._HF, gains.gain, gains.weight, rows, std, self._N, len(e))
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
    HF: Array,
    gains: Array,
    weights: Array,
    rows: Array,
    std: Array,
    N: Array,
    count: int,
) -> Array:
    """The diagonal of ``P N P`` at each sample. ``N`` is left at the sample before the first.

    Under a fixed gain, ``std`` is the scale on which ``N`` is seen to settle.
    """
    kept, n = rows.shape[1:]
    table, PN = np.zeros((count, kept)), np.empty((kept, n))
    settled = False
    for k in range(count - 1, -1, -1):
        entry = min(k, len(gains) - 1)
        if settled:
            add_block(table, k, 0, table[k + 1 : k + 2])
            continue
        np.dot(rows[entry], N, PN)
        for i in range(kept):
            total = 0.0
            for j in range(n):
                total += PN[i, j] * rows[entry, i, j]
            table[k, i] = total
        M = _earlier(F, HF, gains[entry], weights[entry], N)
        settled = len(std) > 0
        for i in range(len(std)):
            for j in range(i + 1):
                settled &= abs((M[i, j] + M[j, i]) / 2 - N[i, j]) * std[i] * std[j] <= _SETTLED
        for i in range(n):
            for j in range(i + 1):
                N[i, j] = N[j, i] = (M[i, j] + M[j, i]) / 2
    return table


@njit(cache=True, fastmath={"contract"})
def _earlier(F: Transition, HF: Array, gain: Array, weight: Array, N: Array) -> Array:
    """A matrix whose symmetric part is the ``N`` of one sample before.

    ``Phi = band + U' V`` with ``U = [dense columns of F; -K']`` and ``V = [0 I; H F]``, so

        M = band' N band + V' Y        Y = 2 U N band + (U N U' + W) V
    """
    band, dense = F
    p, n = HF.shape
    q, w = len(dense), len(band) // 2
    U = np.zeros((q + p, n))
    add_scaled(U[:q], 1.0, dense)
    add_scaled(U[q:], -1.0, gain)
    X = np.dot(U, N)
    T = np.dot(X, U.T)
    add_block(T, q, q, weight)
    Y = np.dot(T[q:].T, HF)
    add_block(Y, 0, n - q, T[:, :q])
    X_band, N_band = np.empty_like(X), np.empty_like(N)
    times_band(X, band, X_band)
    add_scaled(Y, 2.0, X_band)
    M = np.dot(HF.T, Y[q:])
    add_scaled(M[n - q :], 1.0, Y[:q])
    times_band(N, band, N_band)
    for i in range(n):
        for d in range(max(-w, -i), min(w, n - 1 - i) + 1):
            entry = band[w + d, i]
            if entry != 0:
                for j in range(n):
                    M[np.uint64(i + d), j] += entry * N_band[i, j]
    return M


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
