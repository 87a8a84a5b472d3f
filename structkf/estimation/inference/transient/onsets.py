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

MOST_CHANNELS = 12
AHEAD = 4  # rows: a smooth hit can be foreseen from one row to the next, but no further
LEAST_RISE = 6.0  # times the earlier surprise: more than the beats of a ring-down give
_LEAP = 2.5  # a rise in a residual's power that is worth a trial
_CALM, _USUAL = 64, 6.0  # rows of the calmest stretch, and what noise reaches of its mean
MEMORY = 24  # rows over which the error's earlier level is taken
_MOST_ROWS = 50_000  # that teach the predictor: so many of the loudest, and as many of the rest


def find_onsets(survey: Survey, modes: int) -> tuple[list[int], Array]:
    """The first sample of each burst of surprise, and every sample's surprise beyond what noise
    gives. ``modes`` may be ringing."""
    y, gaps = survey.whitened, np.isnan(survey.readings)
    channels = np.argsort(gaps.sum(axis=0), kind="stable")[:MOST_CHANNELS]
    surprise = _surprise(y[:, channels], survey.inputs, gaps[:, channels], modes)
    recent, earlier = levels(surprise)
    level, chance = np.median(recent), rise_by_chance(len(channels), 1e-3 / len(y))
    earlier = np.maximum(earlier, level)
    bursts: list[tuple[int, int]] = []
    power = (y**2).mean(axis=1)
    for row in np.flatnonzero(recent > max(chance, LEAST_RISE) * earlier):
        if (bursts and row <= bursts[-1][1]) or power[row : row + MEMORY // 2].mean() < 2:
            continue
        ahead = recent[row : row + 4 * MEMORY]
        peak = ahead[:MEMORY].argmax()
        calm = ahead[peak:] < max(0.1 * ahead[peak], chance * level)
        bursts.append((int(row), int(row + peak + (calm.argmax() if calm.any() else len(calm)))))
    calmest = np.min([part.mean() for part in np.array_split(surprise, -(-len(y) // _CALM))])
    return [first for first, _ in bursts], np.maximum(surprise - _USUAL * calmest, 0)


def levels(surprise: Array) -> tuple[Array, Array]:
    """Its mean about each row, and over the ``MEMORY`` rows that a hit there cannot have raised."""
    earlier = uniform_filter1d(surprise, MEMORY, origin=(MEMORY - 1) // 2, mode="constant")
    recent = uniform_filter1d(surprise, 3, mode="constant")
    return recent, np.append(np.zeros(AHEAD + 2), earlier[: -AHEAD - 2])


def rise_by_chance(channels: int, probability: float) -> float:
    """The recent surprise, over its median, that noise exceeds in a row with this probability."""
    freedom = 0.8 * channels  # half the degrees of freedom of three correlated rows
    return float(gammainccinv(freedom, probability) / gammainccinv(freedom, 0.5))


def regressor_count(modes: int) -> int:
    """The past readings, of all channels together, from which so many modes are predicted."""
    return int(np.clip(4 * modes, 48, 200))


def missed_onset(powers: Array, since: int) -> int | None:
    """The block, from ``since`` on, at which a residual's power over the noise's leaps most.

    A soft hit on a ringing structure hides from the autoregression, but not from a fitted model.
    """
    blocks = np.arange(max(since, 2), len(powers) - 1)
    before = np.maximum(powers[blocks - 2] + powers[blocks - 1], 2)
    leaps = (powers[blocks] + powers[blocks + 1]) / before
    return int(blocks[leaps.argmax()]) if leaps.max(initial=0) > _LEAP else None


def _surprise(y: Array, inputs: Array, gaps: Mask, modes: int) -> Array:
    """The squared error of each row's prediction from ``AHEAD`` rows before, in its usual size."""
    rows, p = y.shape
    scale = inputs.std(axis=0)
    inputs = inputs / np.where(scale > 0, scale, 1.0) * y.std()
    order = max(2, min(regressor_count(modes), rows // 5) // p)
    lead = order + AHEAD
    series = np.pad(np.hstack([y, inputs]), ((lead, 0), (0, 0)), mode="edge")
    if gaps.any():
        for _ in range(3):
            _fill(series[:, :p], gaps, order)
    # Known loads count up to the present row, so their response is no surprise.
    past = sliding_window_view(series[:, :p], order, axis=0)[1 : rows + 1]
    known = sliding_window_view(series[:, p:], lead + 1, axis=0)
    X = np.hstack([past.reshape(rows, -1), known.reshape(rows, -1), np.ones((rows, 1))])
    present, trusted = series[lead:, :p], np.arange(rows) >= lead
    power = (y**2).sum(axis=1)
    loud = power >= np.quantile(power, max(1 - _MOST_ROWS / rows, 0))
    for _ in range(2):
        taught = np.flatnonzero(trusted)
        taught = taught[(taught % -(-rows // _MOST_ROWS) == 0) | loud[taught]]
        error = np.where(gaps, 0.0, present - X @ _regress(X[taught], present[taught]))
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
    return predictor(X.T @ X, X.T @ y)


def predictor(gram: Array, cross: Array) -> Array:
    """The weights that solve these normal equations, which may be singular."""
    ridge = 1e-9 * gram.diagonal().max() * np.eye(len(gram))
    return np.asarray(np.linalg.solve(gram + ridge, cross), dtype=float)
