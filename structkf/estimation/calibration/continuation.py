"""Readings beyond a record's ends, by linear prediction, for a filter that reaches past them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from structkf._values import Array

_STATES = 128  # of the predictor, over all channels: room for some fifty modes
_SAMPLES_A_STATE = 8  # to which it is fitted at least, and four times as many at most


def continued(y: Array, count: int, draws: int) -> Array:
    """``y`` with ``count`` more samples at each end, which fade out.

    It is (1 + draws, samples, channels): the likeliest continuation, and then random ones.
    """
    before, after = _forecast(y[::-1], count, draws)[:, ::-1], _forecast(y, count, draws)
    return np.concatenate([before, np.broadcast_to(y, (1 + draws, *y.shape)), after], axis=1)


def _forecast(y: Array, count: int, draws: int) -> Array:
    """By a vector autoregression, fitted by least squares and made stable."""
    y, channels = y[-4 * _SAMPLES_A_STATE * _STATES :], y.shape[1]
    order = max(min(_STATES, len(y) // _SAMPLES_A_STATE) // channels, 1)
    sizes = np.where(y.any(axis=0), np.abs(y).max(axis=0), 1.0)
    past = sliding_window_view(y / sizes, (order, channels)).reshape(-1, order * channels)
    A = np.linalg.lstsq(past[:-1], past[1:, -channels:], rcond=1e-8)[0]
    shocks = (past[1:, -channels:] - past[:-1] @ A)[::-1]  # the latest first, as the next are alike
    companion = np.hstack([np.eye(len(A), len(A) - channels, -channels), A])
    growth = max(np.abs(np.linalg.eigvals(companion)).max(), 1.0)
    A /= growth ** np.repeat(np.arange(order, 0, -1), channels)[:, None]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (1 + draws, count, 1))
    signs[0] = 0
    x = np.concatenate(
        [
            np.tile(y[-order:] / sizes, (1 + draws, 1, 1)),
            signs * np.resize(shocks, (count, channels)),
        ],
        axis=1,
    )
    for k in range(count):
        x[:, order + k] += x[:, k : order + k].reshape(len(x), -1) @ A
    fade = np.cos(np.pi / 2 * (np.arange(count) / count) ** 2) ** 2
    return np.asarray(x[:, order:] * fade[:, None] * sizes)
