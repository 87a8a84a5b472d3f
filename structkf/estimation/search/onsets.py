"""When hits begin, found with no model of the structure.

Free vibration is predictable from its own past, so a hit shows as a sudden rise in the error of a
vector autoregression.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from structkf._values import Array, Mask
from structkf.estimation.search.survey import Survey

_MOST_CHANNELS = 6
_MEMORY = 24  # rows over which the error's earlier level is taken


def find_onsets(survey: Survey, modes: int) -> list[tuple[int, int]]:
    """The first and last sample of each burst of surprise. ``modes`` may be ringing."""
    every = max(1, int(1 / (3 * survey.band * survey.step)))
    every = min(every, len(survey.readings) // 48)
    y, inputs, gaps = (
        values[: len(values) // every * every]
        .reshape(len(values) // every, every, values.shape[1])
        .mean(axis=1)
        for values in (survey.readings, survey.inputs, survey.missing)
    )
    channels = np.argsort(gaps.sum(axis=0), kind="stable")[: 2 * _MOST_CHANNELS]
    surprise = _surprise(y[:, channels], inputs, gaps[:, channels] > 0, modes)
    freedom = 1.5 * len(channels)  # half the degrees of freedom of three rows
    recent = uniform_filter1d(surprise, 3, mode="constant")
    level = np.median(recent)
    chance = gammainccinv(freedom, 1e-3 / len(y)) / gammainccinv(freedom, 0.5)
    earlier = uniform_filter1d(surprise, _MEMORY, origin=(_MEMORY - 1) // 2, mode="constant")
    earlier = np.maximum(np.append(np.zeros(4), earlier[:-4]), level)
    bursts: list[tuple[int, int]] = []
    for row in np.flatnonzero(recent > max(chance, 6.0) * earlier):
        if bursts and row <= bursts[-1][1]:
            continue
        ahead = recent[row : row + 4 * _MEMORY]
        peak = ahead[:_MEMORY].argmax()
        calm = ahead[peak:] < max(0.1 * ahead[peak], chance * level)
        bursts.append((row, row + peak + (calm.argmax() if calm.any() else len(calm))))
    return [(int(first * every), int((last + 1) * every)) for first, last in bursts]


def _surprise(y: Array, inputs: Array, gaps: Mask, modes: int) -> Array:
    """The squared, whitened error of each row's prediction from the rows before it."""
    rows, p = y.shape
    scale = inputs.std(axis=0)
    inputs = inputs / np.where(scale > 0, scale, 1.0) * y.std()
    width = p + inputs.shape[1]
    order = max(2, min(int(np.clip(4 * modes, 48, 200)), rows // 5) // width)
    # The known loads are shifted, so that their present values count among the past.
    series = np.hstack([y, np.vstack([inputs[1:], inputs[-1:]])])
    series = np.vstack([np.tile(series[0], (order, 1)), series])
    past = sliding_window_view(series[:-1], order, axis=0)
    present = series[order:, :p]
    for remaining in range(3 if gaps.any() else 0, -1, -1):
        X = np.column_stack([past.reshape(rows, -1), np.ones(rows)])
        gram = X[order:].T @ X[order:]
        gram[np.diag_indices_from(gram)] += 1e-9 * gram.diagonal().max()
        weights = np.linalg.solve(gram, X[order:].T @ present[order:])
        if remaining:
            for row in np.flatnonzero(gaps.any(axis=1)):
                guess = past[row].ravel() @ weights[:-1] + weights[-1]
                present[row, gaps[row]] = np.clip(guess, y.min(), y.max())[gaps[row]]
    error = np.where(gaps, 0.0, present - X @ weights)
    typical = np.nanmedian(np.where(gaps, np.nan, np.abs(error)), axis=0) if rows else 1.0
    return ((error / np.fmax(typical, 0.02)) ** 2).mean(axis=1)
