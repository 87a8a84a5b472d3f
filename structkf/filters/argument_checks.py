"""Checks of what users hand to an estimator: variances, readings and known inputs."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, frozen, unmasked
from structkf.errors import InputError

Variance: TypeAlias = float | ArrayLike
"""One number for all channels, one for each, or a covariance matrix."""


def checked_variance(value: Variance, size: int, name: str, *, definite: bool) -> float | Array:
    """``value`` as a float or a read-only array, if it is a variance of ``size`` channels."""
    V = frozen(value, name)
    if V.shape not in ((), (size,), (size, size)):
        raise InputError(
            f"{name} must be one number, {size} numbers or a {size} x {size} matrix, but its "
            f"shape is {V.shape}."
        )
    diagonal = np.diag(V) if V.ndim == 2 else V
    if (diagonal < 0).any() or (definite and not diagonal.all()):
        wanted = "positive" if definite else "zero or positive"
        raise InputError(f"{name} must be {wanted}, but it holds {diagonal.min():g}.")
    if V.ndim == 2 and not is_covariance(V, definite=definite):
        wanted = "definite" if definite else "semi-definite"
        raise InputError(f"{name} must be a symmetric, positive {wanted} matrix.")
    return V if V.ndim else float(V)


def is_covariance(V: Array, *, definite: bool = False) -> bool:
    """Whether ``V`` is symmetric and non-negative, judged on its correlations."""
    std = np.sqrt(np.diag(V))
    if V[std == 0].any():
        return False
    std = np.where(std > 0, std, 1.0)
    correlation = V / std / std[:, None]
    lowest = np.linalg.eigvalsh(correlation).min(initial=1.0)
    symmetric = np.abs(correlation - correlation.T).max(initial=0.0) < 1e-8
    return bool(symmetric and lowest > (1e-14 if definite else -1e-8))


def as_matrix(variance: Variance | None, size: int) -> Array:
    """The (size, size) covariance that a checked variance stands for; zero for None."""
    V = np.array(0.0 if variance is None else variance, dtype=float, order="C")
    return V if V.ndim == 2 else np.diag(np.broadcast_to(V, size))


def as_rows(values: ArrayLike, width: int, name: str) -> Array:
    """``values`` as (samples, width), without a copy where it is that already.

    One dimension is the history of a single channel, or else one sample of several.
    """
    try:
        if np.iscomplexobj(given := unmasked(values)):
            raise TypeError
        rows = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers.") from None
    if rows.ndim < 2 and (width == 1 or rows.size in (0, width)):
        rows = rows.reshape(-1, width)
    if rows.ndim != 2 or rows.shape[1] != width:
        hint = " Transpose them: time comes first." if rows.shape[:1] == (width,) else ""
        raise InputError(f"{name} must be (samples, {width}), not {rows.shape}.{hint}")
    return rows


def as_known_inputs(values: ArrayLike | None, samples: int, count: int) -> Array:
    """The (samples, count) histories of the loads that are marked known."""
    if values is None:
        if count:
            raise InputError(f"{count} load(s) are marked known, so give their known_inputs.")
        return np.empty((samples, 0))
    if not count:
        raise InputError("known_inputs were given, but no load of the system is marked known.")
    known = as_rows(values, count, "known_inputs")
    if len(known) != samples:
        raise InputError(f"There are {samples} measurements but {len(known)} known_inputs.")
    if not np.isfinite(known).all():
        raise InputError("known_inputs holds NaN or infinite values. Fill its gaps first.")
    return known
