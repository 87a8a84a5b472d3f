"""How near an estimate comes to a reference. All are fractions: multiply by 100 for per cent.

Each takes two histories of one shape, (samples,) or (samples, channels).
"""

import numpy as np
from numpy.typing import ArrayLike

from structkf._values import Array, frozen
from structkf.errors import InputError


def global_relative_error(
    estimate: ArrayLike, reference: ArrayLike, *, entrywise: bool = False
) -> float:
    """The GRE of Ghibaudo, Aucejo and De Smet (2023): ``max_k sum_i |e| / max_k sum_i |u|``.

    Args:
        estimate: (samples,) or (samples, channels).
        reference: The truth ``u``, of the same shape.
        entrywise: Sum over time as well. That sees drift and the noise of idle channels, where the
            default scores only the worst instant k.

    Returns:
        The error, as a share.

    Examples:
        >>> skf.global_relative_error([1, 4, 1], [0, 4, 0], entrywise=True)
        0.5
    """
    estimate, reference = _pair(estimate, reference)
    over_time = np.sum if entrywise else np.max
    error, size = (over_time(np.abs(u).sum(axis=1)) for u in (estimate - reference, reference))
    return float(error / size)


def relative_error(estimate: ArrayLike, reference: ArrayLike) -> float:
    """The rms of the error over that of the reference. Its square is the E of Aucejo 2019.

    Args:
        estimate: (samples,) or (samples, channels).
        reference: The truth, of the same shape.

    Returns:
        The error, as a share.

    Examples:
        >>> skf.relative_error([3, 5], [3, 4])
        0.2
    """
    estimate, reference = _pair(estimate, reference)
    return float(np.linalg.norm(estimate - reference) / np.linalg.norm(reference))


def peak_error(estimate: ArrayLike, reference: ArrayLike) -> float:
    """By how much the peak is too high, on the channel where the reference is largest.

    The estimate's peak is sought where the reference is above half of its own, so that drift
    long after a hit is not taken for it.

    Args:
        estimate: (samples,) or (samples, channels).
        reference: The truth, of the same shape.

    Returns:
        The error, as a share of the true peak.

    Examples:
        >>> skf.peak_error([0, 3, 0], [0, 4, 0])
        -0.25
    """
    estimate, reference = _strongest(estimate, reference)
    peak = reference[np.abs(reference).argmax()]
    return float((estimate / peak)[reference / peak > 0.5].max() - 1)


def correlation(estimate: ArrayLike, reference: ArrayLike) -> float:
    """The cosine between the histories, on the channel where the reference is largest.

    Args:
        estimate: (samples,) or (samples, channels).
        reference: The truth, of the same shape.

    Returns:
        A value from -1 to 1.

    Examples:
        >>> skf.correlation([0, 2, 0], [0, 1, 0])
        1.0
    """
    estimate, reference = _strongest(estimate, reference)
    size = np.linalg.norm(estimate) * np.linalg.norm(reference)
    return float(np.clip(estimate @ reference / size, -1, 1)) if size else 0.0


def _pair(estimate: ArrayLike, reference: ArrayLike) -> tuple[Array, Array]:
    """Both as (samples, channels)."""
    given = frozen(estimate, "The estimate"), frozen(reference, "The reference")
    estimate, reference = (u[:, None] if u.ndim == 1 else u for u in given)
    if estimate.shape != reference.shape or reference.ndim != 2:
        raise InputError(
            f"The estimate {given[0].shape} and the reference {given[1].shape} must have one "
            "shape, (samples,) or (samples, channels)."
        )
    if not reference.any():
        raise InputError("The reference is zero throughout, so no error can be relative to it.")
    return estimate, reference


def _strongest(estimate: ArrayLike, reference: ArrayLike) -> tuple[Array, Array]:
    estimate, reference = _pair(estimate, reference)
    channel = np.abs(reference).max(axis=0).argmax()
    return estimate[:, channel], reference[:, channel]
