"""When hits begin, found with no model of the structure.

Free vibration is predictable from its own past, so a hit shows as a sudden rise in the error of a
vector autoregression.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from structkf._values import Array, Mask
from structkf.estimation.inference.survey import Survey

_MOST_CHANNELS = 12
_AHEAD = 4  # rows: a smooth hit can be foreseen from one row to the next, but no further
_LEAP = 2.5  # a rise in a residual's power that is worth a trial
_CALM, _USUAL = 64, 6.0  # rows of the calmest stretch, and what noise reaches of its mean
_MEMORY = 24  # rows over which the error's earlier level is taken


def find_onsets(survey: Survey, modes: int) -> tuple[list[int], Array]:
    """The first sample of each burst of surprise, and every sample's surprise beyond what noise
    gives. ``modes`` may be ringing."""
    y, gaps = survey.whitened, np.isnan(survey.readings)
    channels = np.argsort(gaps.sum(axis=0), kind="stable")[:_MOST_CHANNELS]
    surprise = _surprise(y[:, channels], survey.inputs, gaps[:, channels], modes)
    freedom = 0.8 * len(channels)  # half the degrees of freedom of three correlated rows
    recent = uniform_filter1d(surprise, 3, mode="constant")
    level = np.median(recent)
    chance = gammainccinv(freedom, 1e-3 / len(y)) / gammainccinv(freedom, 0.5)
    earlier = uniform_filter1d(surprise, _MEMORY, origin=(_MEMORY - 1) // 2, mode="constant")
    earlier = np.maximum(np.append(np.zeros(_AHEAD + 2), earlier[: -_AHEAD - 2]), level)
    bursts: list[tuple[int, int]] = []
    power = (y**2).mean(axis=1)
    for row in np.flatnonzero(recent > max(chance, 6.0) * earlier):
        if (bursts and row <= bursts[-1][1]) or power[row : row + _MEMORY // 2].mean() < 2:
            continue
        ahead = recent[row : row + 4 * _MEMORY]
        peak = ahead[:_MEMORY].argmax()
        calm = ahead[peak:] < max(0.1 * ahead[peak], chance * level)
        bursts.append((int(row), int(row + peak + (calm.argmax() if calm.any() else len(calm)))))
    calmest = np.min([part.mean() for part in np.array_split(surprise, -(-len(y) // _CALM))])
    return [first for first, _ in bursts], np.maximum(surprise - _USUAL * calmest, 0)


def missed_onset(powers: Array, since: int) -> int | None:
    """The block, from ``since`` on, at which a residual's power over the noise's leaps most.

    A soft hit on a ringing structure hides from the autoregression, but not from a fitted model.
    """
    blocks = np.arange(max(since, 2), len(powers) - 1)
    before = np.maximum(powers[blocks - 2] + powers[blocks - 1], 2)
    leaps = (powers[blocks] + powers[blocks + 1]) / before
    return int(blocks[leaps.argmax()]) if leaps.max(initial=0) > _LEAP else None


def _surprise(y: Array, inputs: Array, gaps: Mask, modes: int) -> Array:
    """The squared error of each row's prediction from ``_AHEAD`` rows before, in its usual size."""
    rows, p = y.shape
    scale = inputs.std(axis=0)
    inputs = inputs / np.where(scale > 0, scale, 1.0) * y.std()
    order = max(2, min(int(np.clip(4 * modes, 48, 200)), rows // 5) // p)
    lead = order + _AHEAD
    series = np.pad(np.hstack([y, inputs]), ((lead, 0), (0, 0)), mode="edge")
    if gaps.any():
        for _ in range(3):
            _fill(series[:, :p], gaps, order)
    # Known loads count up to the present row, so their response is no surprise.
    past = sliding_window_view(series[:, :p], order, axis=0)[1 : rows + 1]
    known = sliding_window_view(series[:, p:], lead + 1, axis=0)
    X = np.hstack([past.reshape(rows, -1), known.reshape(rows, -1), np.ones((rows, 1))])
    present, trusted = series[lead:, :p], np.arange(rows) >= lead
    for _ in range(2):
        error = np.where(gaps, 0.0, present - X @ _regress(X[trusted], present[trusted]))
        usual = error[trusted].T @ error[trusted] / trusted.sum() + 1e-3 * np.eye(p)
        surprise = (error @ np.linalg.inv(usual) * error).mean(axis=1)
        # The hits themselves must not teach the predictor.
        trusted &= surprise < max(8 * np.median(surprise), np.quantile(surprise, 0.9))
    return surprise


def _fill(series: Array, gaps: Mask, order: int) -> None:
    """Replace the gaps among the last rows of ``series`` by their predictions, in place."""
    rows = len(gaps)
    past, present = sliding_window_view(series[:-1], order, axis=0)[-rows:], series[-rows:]
    weights = _regress(np.hstack([past.reshape(rows, -1), np.ones((rows, 1))]), present)
    low, high = series.min(), series.max()
    for row in np.flatnonzero(gaps.any(axis=1)):
        guess = np.clip(past[row].ravel() @ weights[:-1] + weights[-1], low, high)
        present[row, gaps[row]] = guess[gaps[row]]


def _regress(X: Array, y: Array) -> Array:
    gram = X.T @ X
    gram[np.diag_indices_from(gram)] += 1e-9 * gram.diagonal().max()
    return np.asarray(np.linalg.solve(gram, X.T @ y), dtype=float)
