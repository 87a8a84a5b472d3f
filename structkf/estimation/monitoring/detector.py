"""When hits begin in a stream: the test of ``transient/onsets.py``, with a predictor that adapts.

Each block is predicted from what earlier blocks taught. A row teaches in inverse proportion to the
surprise about it, as in Tyler's estimator, so that a hit itself counts for little. A block that is
louder throughout than those before counts for more, so that one is enough to learn a ring-down.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from structkf._values import Array, Mask
from structkf.estimation.inference.survey import DYNAMIC_RANGE
from structkf.estimation.inference.transient.events import AFTER
from structkf.estimation.inference.transient.onsets import (
    AHEAD,
    LEAST_RISE,
    MEMORY,
    MOST_CHANNELS,
    levels,
    predictor,
    regressor_count,
    rise_by_chance,
)
from structkf.estimation.screening.preprocessing import bridged

BLOCK = 256  # rows that are judged at a time
WARM_UP = 128 * BLOCK  # rows after which it hears as if it had always listened
_LEARNED = 32  # blocks that the predictor remembers
_OVERLAP = 2 * MEMORY + 2 * AHEAD  # rows before a block that its first is compared with
_SHAPED = 4  # blocks over which the errors of the channels are compared
_EAGER, _SELDOM = 6, 16  # blocks that are learned after an onset, and between later ones
_LOUDEST = 100.0  # times as much as a quiet block, that one with a new ring-down may teach
_OVERDETERMINED = 4  # rows for each weight before it is trusted
_FLAT = 8  # blocks without a change, after which a channel is not listened to


class Detector:
    """Noise alone sets it off with the ``probability`` in each row. ``modes`` may be ringing."""

    def __init__(self, channels: int, modes: int, probability: float) -> None:
        self._modes, self._probability = modes, probability
        self._flat = np.full(channels, _FLAT)
        self._heard: Mask = np.zeros(channels, bool)
        self._past = np.empty((0, channels))
        self._predictor: _Predictor | None = None
        self._median, self._deaf, self._calm = np.inf, 0, 0

    def onsets(self, block: Array) -> list[int]:
        """The rows of the next (rows, channels) block at which a hit may begin."""
        rows = np.vstack([self._past, block])
        self._past = rows[-BLOCK:]
        moving = np.fmin.reduce(rows) < np.fmax.reduce(rows)
        self._flat = np.where(moving, 0, self._flat + 1)
        heard = self._flat < _FLAT
        heard &= np.cumsum(heard) <= MOST_CHANNELS
        if (heard != self._heard).any():
            self._heard, self._median, self._predictor, self._calm = heard, np.inf, None, 0
        if not heard.any():
            return []
        model = self._predictor = self._predictor or _Predictor(rows[:, heard], self._modes)
        rise = max(rise_by_chance(int(heard.sum()), self._probability), LEAST_RISE)
        if not model.is_trained:  # its errors are not yet white, and so beat as the readings do
            rise *= LEAST_RISE
        self._calm += 1
        learns = self._calm <= _EAGER or not self._calm % _SELDOM
        surprise, floor = model.surprise(rows[:, heard], len(block) + _OVERLAP, learns=learns)
        recent, earlier = levels(surprise)
        # A soft hit rises too slowly to stand out from the rows just before it.
        earlier = np.minimum(earlier[_OVERLAP:], earlier[_OVERLAP - MEMORY : -MEMORY])
        recent, before = recent[_OVERLAP:], self._median
        self._median = float(np.median(recent))
        if before == np.inf:
            before = float(np.median(recent[:MEMORY]))
        level = np.maximum(earlier, max(min(before, self._median), floor))
        found = []
        for row in np.flatnonzero(recent > rise * level).tolist():
            if row >= self._deaf:
                found.append(row)
                self._deaf, self._calm = row + AFTER, 0
        self._deaf -= len(block)
        return found


class _Predictor:
    """A vector autoregression that forgets. It begins by expecting each reading to stay."""

    def __init__(self, first: Array, modes: int) -> None:
        first = bridged(first)
        p, start = first.shape[1], first[:MEMORY]
        self._centre, spread = np.median(start, axis=0), first.std(axis=0)
        least = np.sqrt(DYNAMIC_RANGE) * np.where(spread > 0, spread, 1.0)
        self._scale = np.maximum(start.std(axis=0), least)
        self._order = max(2, min(regressor_count(modes) // p, BLOCK - _OVERLAP - AHEAD))
        size = self._order * p + 1
        self._weights, self._cross = np.eye(size, p, p + 1 - size), np.zeros((size, p))
        self._gram, self._usual = np.zeros((size, size)), np.eye(p)
        self._unit = 1.0  # by which the surprise was rescaled since it last learned
        self._quantum, self._lowest, self._blocks = np.full(p, np.inf), np.inf, 0

    @property
    def is_trained(self) -> bool:
        """Whether it has had its first lessons."""
        return self._blocks >= _EAGER

    def surprise(self, rows: Array, count: int, *, learns: bool) -> tuple[Array, float]:
        """That of the last ``count`` rows, and what the last bit of a converter would cause.

        If it ``learns``, it then does so from those past the overlap.
        """
        lead, p = self._order + AHEAD - 1, rows.shape[1]
        y = (rows[-count - lead :] - self._centre) / self._scale
        y = y if np.isfinite(y).all() else bridged(y)
        if len(y) < count + lead:
            y = np.pad(y, ((count + lead - len(y), 0), (0, 0)), mode="edge")
        X = np.ones((count, len(self._gram)))
        X[:, :-1] = sliding_window_view(y.ravel(), self._order * p)[::p][:count]
        error = y[lead:] - X @ self._weights
        if learns:
            steps = np.abs(np.diff(y, axis=0))
            self._quantum = np.minimum(
                self._quantum, np.where(steps > 0, steps, np.inf).min(axis=0)
            )
        precision = np.linalg.inv(self._usual + DYNAMIC_RANGE * np.eye(p))
        surprise = (error @ precision * error).sum(axis=1) / p
        floor = float(
            precision.diagonal() @ np.where(self._quantum < np.inf, self._quantum, 0) ** 2
        )
        if floor:
            about = np.maximum(uniform_filter1d(surprise, MEMORY), floor / p)[_OVERLAP:, None]
            scatter = error[_OVERLAP:].T @ (error[_OVERLAP:] / about) / len(about)
            self._usual += (scatter - self._usual) / _SHAPED
            if learns:
                self._learn(X[_OVERLAP:], y[lead + _OVERLAP :], about)
            size = self._usual.trace() / p  # which is arbitrary, and must not wander
            self._usual, self._unit = self._usual / size, self._unit * size
        return surprise, floor / p / 3

    def _learn(self, X: Array, y: Array, about: Array) -> None:
        self._blocks += 1
        # In the scale that the surprise has now.
        self._gram, self._cross = self._gram / self._unit, self._cross / self._unit
        middle, share = float(np.median(about)), 1 / min(self._blocks, _LEARNED)
        self._lowest, self._unit = min(middle, 2 * self._lowest * self._unit), 1.0
        weight = np.sqrt(min(middle / self._lowest, _LOUDEST) / about)
        X = weight * X
        self._gram += share * (X.T @ X - self._gram)
        self._cross += share * (X.T @ (weight * y) - self._cross)
        if self._blocks * BLOCK >= _OVERDETERMINED * len(self._gram):
            unit = 1 / np.sqrt(np.maximum(self._gram.diagonal(), np.finfo(float).tiny))[:, None]
            self._weights = unit * predictor(unit * self._gram * unit.T, unit * self._cross)
