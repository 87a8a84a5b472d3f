"""Smoothed variances from factors of the covariance, for where a subtraction leaves no digits.

The filter's error is ``x[k] L[k]``, with ``L' L = P`` and a row ``x`` of unit variance. One QR
factorisation turns ``x[k-1]`` and the new noises into the innovation, ``x[k]``, and a rest that no
reading will ever show. With ``T`` and ``J`` blocks of its orthogonal factor, given all readings,

    cov x[k-1] = T' cov x[k] T + J' J

Nothing is subtracted or inverted. The price is two factorisations of order ``n^3`` a sample.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np

from structkf._values import Array, Mask
from structkf.filters.kernels.factors import square_root, unseen
from structkf.filters.kernels.joint import OptimalGain
from structkf.filters.stream import State

# A fixed-lag smoother that narrows a variance by this factor still leaves it six digits.
_STEEP = 1e8


class _Step(NamedTuple):
    factor: Array
    carried: Array
    hidden: Array


class SquareRootSmoother:
    """The variances of the kept ``columns``."""

    def __init__(self, rule: OptimalGain, columns: slice) -> None:
        self._rule, self._columns = rule, columns
        self._process, self._noise = square_root(rule.Q), square_root(rule.R) / rule.noise
        self._H = rule.H.T / rule.noise

    def interval(self, before: Array | None, after: Array, N: Array, present: Mask) -> Array:
        """Over a stretch of (samples, rows) ``present`` readings, given all later ones too.

        ``before`` and ``after`` are factors of the filter's covariance, the first None at the
        record's start, and ``N`` is the Bryson-Frazier matrix at the last sample.
        """
        length, checkpoints, factor = isqrt(len(present)), [], before
        for start in range(0, len(present), length):
            checkpoints.append((start, factor))
            factor = last = self._steps(factor, present[start : start + length])[-1].factor
        # N carries the filter's round-off, which cancels only against the filter's own covariance.
        after = _turned(after, last)
        values, vectors = np.linalg.eigh(np.eye(len(after)) - after @ N @ after.T)
        root = (vectors * np.sqrt(np.maximum(values, 0.0))).T
        variances = np.empty((len(present), self._columns.stop - self._columns.start))
        for start, factor in reversed(checkpoints):
            steps = self._steps(factor, present[start : start + length])
            for k, step in reversed(list(enumerate(steps, start))):
                variances[k] = _squares(root @ step.factor[:, self._columns])
                root = np.linalg.qr(np.vstack([root @ step.carried, step.hidden]), mode="r")
        return variances

    def start_lagged(self) -> State:
        """The state of ``lagged`` before the first sample. Only a wide start gives it work."""
        return {
            "root_active": np.array(len(self._rule.first_wide) > 0),
            "root_steps": np.array(0),
            "root_factor": np.empty((0, 0)),
            "root_loadings": np.empty((0, 0)),
            "root_hidden": np.empty(0),
            "root_filtered": np.empty(0),
        }

    def lagged(self, state: State, present: Mask, count: int) -> None:
        """Replace a fixed-lag smoother's variances after ``count`` more samples, while needed.

        A waiting sample's error is ``x[k]`` times its loadings, plus a hidden part.
        """
        if not state["root_active"]:
            return
        variances, lag = state["lag_variances"].copy(), int(state["lag"])
        names = [f"root_{name}" for name in ("factor", "loadings", "hidden", "filtered")]
        factor, loadings, hidden, filtered = map(state.__getitem__, names)
        kept, steps, active = variances.shape[1], int(state["root_steps"]), True
        for k in range(len(variances) - count, len(variances)):
            factor, carried, lost = self._step(factor if steps else None, present)
            new, waiting = factor[:, self._columns], slice(-(lag + 1) * kept, None)
            if steps:
                hidden, loadings = hidden + _squares(lost @ loadings), carried @ loadings
            loadings = np.hstack([loadings, new])[:, waiting] if steps else new
            hidden = np.concatenate([hidden, np.zeros(kept)])[waiting]
            filtered = np.concatenate([filtered, _squares(new)])[waiting]
            smoothed, steps = hidden + _squares(loadings), steps + 1
            rows = smoothed.reshape(-1, kept)[-(k + 1) :]
            variances[k + 1 - len(rows) : k + 1] = rows
            # The readings have had their chance to show every state after as many samples.
            if steps > lag + len(self._H) and (filtered <= _STEEP * smoothed).all():
                active = False
                variances[k + 1 - lag : k + 1] = state["lag_variances"][k + 1 - lag : k + 1]
                break
        state.update(zip(names, (factor, loadings, hidden, filtered), strict=True))
        state.update(lag_variances=variances, root_steps=np.array(steps))
        state["root_active"] = np.array(active)

    def _steps(self, factor: Array | None, present: Mask) -> list[_Step]:
        steps = []
        for rows in present:
            steps.append(self._step(factor, rows))
            factor = steps[-1].factor
        return steps

    def _step(self, factor: Array | None, present: Mask) -> _Step:
        rule, H, noise = self._rule, self._H[:, present], self._noise[:, present]
        if factor is None:
            sources, G = [rule.first_wide, square_root(rule.first_Q)], rule.first_G
        else:
            sources, G = [factor @ rule.F.T, self._process], rule.G
        free = G[:0]
        if rule.diffuse and len(G):
            held = rule.open_forces(present)
            free, G = unseen(held) @ G, held @ G
        error = np.vstack([*sources, G, np.zeros((len(noise), len(H)))])
        innovation = error @ H
        innovation[len(error) - len(noise) :] = noise
        if len(free):
            # A force with no prior takes up some readings, whose errors become its own.
            basis, triangle = np.linalg.qr((free @ H).T, mode="complete")
            taken, innovation = np.hsplit(innovation @ basis, [len(free)])
            error -= taken @ np.linalg.solve(triangle[: len(free)].T, free)
        rotation, triangle = np.linalg.qr(np.hstack([innovation, error]), mode="complete")
        p, earlier = innovation.shape[1], rotation[: len(sources[0])].T
        return _Step(triangle[p : p + len(H), p:], earlier[p : p + len(H)], earlier[p + len(H) :])


def _squares(factor: Array) -> Array:
    return (factor**2).sum(axis=0)


def _turned(factor: Array, like: Array) -> Array:
    """The factor of the same covariance that lies nearest to ``like``, as by Procrustes."""
    variance = _squares(like)
    scaled = like / np.where(variance > 0, variance, np.inf)
    U, _, Vt = np.linalg.svd(scaled @ factor.T, full_matrices=False)
    return U @ Vt @ factor
