"""Chandrasekhar's recursion: the exact optimal gain from the low-rank change of the covariance.

While the model and the set of sensors stay the same, ``P[k] - P[k-1] = L' J L`` keeps its rank
``r``, with ``J`` a diagonal of signs (Morf, Sidhu and Kailath 1974). With ``W`` the inverse
covariance of the innovation, one step is

    Y = L (H F)'        U' J U = inv(J + Y W Y')        Z = U Y W
    L = U (L F' - Y K')        K' = K' + Z' J L        W = W - Z' J Z

It costs ``n r (p + r)`` rather than ``n^2 p``. Written with ``W``, it also holds where the force
has an infinite variance.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.linalg.lapack import dpotrf

from structkf._compiled import kernel, subroutine
from structkf._values import Array
from structkf.filters.kernels.factors import inverse_root
from structkf.filters.kernels.joint import GainRule
from structkf.filters.kernels.small_product import add_product, add_square, product
from structkf.filters.kernels.transition import Transition, add_band, mirror, transpose

# Changes below this share of the covariance are within the round-off of the full recursion.
_NEGLIGIBLE = 1e-13


def factorise(change: Array, std: Array) -> tuple[Array, Array]:
    """``L`` and the signs ``J``, positive first, of ``change = L' J L``."""
    scale = np.where(std > 0, std, 1.0)
    values, vectors = np.linalg.eigh(change / scale / scale[:, None])
    return _significant(values, vectors.T * std)


def compress(L: Array, signs: Array, std: Array) -> tuple[Array, Array]:
    """The same change without the directions that have died away."""
    scaled = L / np.where(std > 0, std, 1.0)
    if abs(signs.sum()) == len(signs) and _independent(scaled):
        return L, signs
    Q, T = np.linalg.qr(scaled.T)
    values, vectors = np.linalg.eigh(T * signs @ T.T)
    fewer = _significant(values, (Q @ vectors).T * std)
    return fewer if len(fewer[1]) < len(signs) else (L, signs)


def _independent(rows: Array) -> bool:
    """Whether every combination is well clear of negligible. This is cheaper than finding them."""
    gram = rows @ rows.T
    gram.flat[:: len(gram) + 1] -= _NEGLIGIBLE * (2 + gram.trace())
    return bool(len(gram) and dpotrf(gram)[1] == 0)


def _significant(values: Array, rows: Array) -> tuple[Array, Array]:
    kept = np.flatnonzero(np.abs(values) > _NEGLIGIBLE)[::-1]
    L = np.sqrt(np.abs(values[kept]))[:, None] * rows[kept]
    return np.ascontiguousarray(L), np.sign(values[kept])


def signed_square(L: Array, signs: Array) -> Array:
    """The sum of ``L[k]' J L[k]``, as products of the symmetric kind that cost half as much."""
    positive, n = np.count_nonzero(signs > 0), L.shape[-1]
    total = np.zeros((n, n))
    for sign, rows in ((1.0, L[:, :positive]), (-1.0, L[:, positive:])):
        add_square(total, sign, np.ascontiguousarray(rows).reshape(-1, n))
    mirror(total)
    return total


@kernel
def accumulate_rows(L: Array, signs: Array, first: int, before: Array, table: Array) -> None:
    """Rows of the covariance from the ``first`` on, after each change ``L[k]' J L[k]``."""
    positive = 0
    for sign in signs:
        positive += sign > 0
    for k in range(len(L)):
        _copy(table[k], table[k - 1] if k else before)
        up, down, rows = L[k, :positive], L[k, positive:], slice(first, first + len(before))
        add_product(up[:, rows].T, up, table[k], 1.0)
        if len(down):
            add_product(down[:, rows].T, down, table[k], -1.0)


class Recurring(NamedTuple):
    """``L``, ``K'``, ``W``, ``diag(P)`` and ``-log det(W)``, at one sample or at each of many."""

    change: Array
    gain: Array
    weight: Array
    variance: Array
    log_determinant: Array


class Ride(NamedTuple):
    """An estimate that goes along with the recursion, so that no gain need be stored.

    ``mean`` is advanced through ``readings`` in place. ``estimates`` takes its columns from
    ``first`` on, and the one ``misfit`` adds up ``e' W e``.
    """

    readings: Array
    mean: Array
    estimates: Array
    innovations: Array
    misfit: Array
    first: int

    @classmethod
    def of(cls, readings: Array, mean: Array, columns: slice) -> "Ride":
        """With room for the results."""
        y = np.array(readings, order="C")
        estimates = np.empty((len(y), columns.stop - columns.start))
        return cls(y, mean.copy(), estimates, np.empty_like(y), np.zeros(1), columns.start)


def tabulate(
    rule: GainRule,
    signs: Array,
    last: Recurring,
    count: int,
    *,
    every_factor: bool = True,
    every_gain: bool = True,
    ride: Ride | None = None,
) -> tuple[Recurring, Array]:
    """The next ``count`` samples, and the last step of ``K'``.

    Of the factors, and of the gains and weights, only the last is kept unless every one is wanted.
    """
    factors, gains = (count if every else 1 for every in (every_factor, every_gain))
    lengths = zip((factors, gains, gains, count, count), last, strict=True)
    tables = Recurring(*(np.empty((length, *entry.shape)) for length, entry in lengths))
    for table, entry in zip(tables, last, strict=True):
        table[0] = entry
    ride = ride or Ride.of(np.empty((0, len(last.gain))), np.zeros(len(rule.F)), slice(0, 0))
    return tables, _recur(rule.transition, rule.prediction, signs, tables, ride)


@njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _recur(F: Transition, prediction: Array, signs: Array, tables: Recurring, ride: Ride) -> Array:
    """Fill the ``tables``, whose first entries hold the sample before.

    The estimate moves as a row of ``L`` does, so it is one more row in the products.
    """
    (band, dense), (n, p), r = F, prediction.shape, len(signs)
    q, count = len(dense), len(tables.variance)
    rows, moved, Yt = np.empty((r + 1, n)), np.empty((r + 1, n)), np.empty((p, r))
    Y, YW, Z, JZ = np.empty((r + 1, p)), np.empty((r + 1, p)), np.empty((r, p)), np.empty((r, p))
    T, U, step = np.empty((r, r)), np.empty((r, r)), np.empty((p, n))
    L, z, K, W = rows[:r], rows[r], tables.gain[0].copy(), tables.weight[0].copy()
    variance, log_determinant = tables.variance[0].copy(), tables.log_determinant[0]
    _copy(L, tables.change[0])
    _copy(rows[r:], ride.mean.reshape(1, n))
    for k in range(count):
        product(rows, prediction, Y)
        for j in range(p if len(ride.readings) else 0):
            Y[r, j] -= ride.readings[k, j]
        product(Y, W, YW)
        transpose(Y[:r], Yt)
        product(YW[:r], Yt, T)
        for i in range(r):
            T[i, i] += signs[i]
        log_determinant += inverse_root(T, signs, U)
        product(rows[:, n - q :], dense, moved)
        add_product(Y, K, moved, -1.0)
        add_band(band, rows, moved)
        product(U, moved[:r], L)
        product(U, YW[:r], Z)
        for j in range(n):
            z[j] = moved[r, j]
        misfit = 0.0
        for j in range(p):
            misfit += Y[r, j] * YW[r, j]
        for i in range(r):
            sign, pull = signs[i], 0.0
            for j in range(p):
                JZ[i, j] = sign * Z[i, j]
                pull -= JZ[i, j] * Y[r, j]
            misfit -= sign * pull**2
            for j in range(n):
                variance[j] += sign * L[i, j] ** 2
                z[j] += pull * L[i, j]
        add_product(JZ.T, L, K, 1.0)
        add_product(JZ.T, Z, W, -1.0)

        tables.log_determinant[k] = log_determinant
        for j in range(n):
            tables.variance[k, j] = variance[j]
        if len(tables.change) > 1 or k == count - 1:
            _copy(tables.change[min(k, len(tables.change) - 1)], L)
        if len(tables.gain) > 1 or k == count - 1:
            _copy(tables.gain[min(k, len(tables.gain) - 1)], K)
            _copy(tables.weight[min(k, len(tables.gain) - 1)], W)
        if len(ride.readings):
            ride.misfit[0] += misfit
            for j in range(p):
                ride.innovations[k, j] = -Y[r, j]
            for j in range(ride.estimates.shape[1]):
                ride.estimates[k, j] = z[np.uint64(ride.first + j)]
    _copy(ride.mean.reshape(1, n), rows[r:])
    product(JZ.T, L, step)
    return step


@subroutine
def _copy(target: Array, source: Array) -> None:
    """A slice would take seconds to compile."""
    for i in range(len(target)):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]
