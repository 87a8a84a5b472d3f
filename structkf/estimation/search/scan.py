"""How much one more force would explain, at every place at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from structkf._values import Array, ComplexArray, Mask
from structkf.estimation.search.equations import Prediction, Problem
from structkf.estimation.search.fitting import solve_linear
from structkf.estimation.search.hypothesis import ENDS, STATE, Hypothesis, Source

_CHUNK = 2**20  # numbers in the largest array of one batch of places
_CHANCE = 8.0  # a lead in the score that noise alone can give


@dataclass(frozen=True, eq=False)
class Scan:
    """The ``score`` of each place for a hit at ``times``, or for a lasting force on ``lines``."""

    problem: Problem
    hypothesis: Hypothesis
    score: Array
    times: Array | None = None
    impulses: Array | None = None
    lines: Mask | None = None

    def best(self, count: int, share: float) -> list[Hypothesis]:
        """The hypothesis with the force added at each peak that has ``share`` of the top score."""
        places, top = self.problem.places, self.score.max()
        return [
            self.hypothesis.adding(
                Source(places.place(i), self.times, self.lines),
                None if self.impulses is None else self.impulses[i],
            )
            for i in places.peaks(self.score)[:count]
            if self.score[i] > max(min(share * top, top - _CHANCE), 0)
        ]


def scan_hit(problem: Problem, hypothesis: Hypothesis, times: Array) -> Scan:
    """The fall in the squared residual when a hit is added and all linear unknowns are refitted.

    A place's own normal matrix is Toeplitz, and its coupling to the others is linear in its shape.
    """
    problem = replace(problem, spectra=replace(problem.spectra, at_rest=False))
    base = solve_linear(problem, hypothesis)
    prediction, delayed, M = base.stepped(), problem.delayed(times), len(times)
    modal = prediction.whitened(prediction.transfer.copy()).swapaxes(0, 1)
    lines, modes, _ = modal.shape
    r = prediction.weights * prediction.residual
    pull = ((modal * r.conj()[:, None]).sum(axis=2).T @ delayed.T).real
    by_line = modal @ base.columns.conj().transpose(1, 2, 0)
    overlap = (delayed @ by_line.reshape(lines, -1)).real.reshape(M, modes, -1)
    whitening = solve_triangular(base.factor[0], base.chain, lower=True)
    overlap = (np.sqrt(2) * overlap.swapaxes(0, 1) @ whitening.T).reshape(modes, -1)
    lags = (delayed * delayed[0].conj()).real
    toeplitz = np.abs(np.arange(M)[:, None] - np.arange(M))
    scores, impulses = [], []
    for shapes in _batches(problem, max(overlap.shape[1], r.size)):
        own = ((np.abs(_paths(shapes, modal)) ** 2).sum(axis=2) @ lags.T)[:, toeplitz]
        shared = (shapes @ overlap).reshape(len(shapes), M, -1)
        ridge = 1e-4 * own[:, :1, :1] + 1e-12 * own.max()
        normal = own - shared @ shared.swapaxes(1, 2) + ridge * np.eye(M)
        b = shapes @ pull
        impulses.append(np.linalg.solve(normal, b[:, :, None])[:, :, 0])
        scores.append((impulses[-1] * b).sum(axis=1))
    return Scan(problem, hypothesis, np.concatenate(scores), times, np.vstack(impulses))


def scan_lasting(problem: Problem, hypothesis: Hypothesis, lines: Mask) -> Scan:
    """How nearly each place's transfer vector is parallel to the residual, summed over lines.

    The logarithm keeps a few resonances, where the model errs most, from deciding alone.
    """
    spectra = problem.spectra
    if any(source.times is not None for source in hypothesis.sources):
        # A window cannot be put on a fitted hit, so the hit is taken out of the readings first.
        whole = solve_linear(problem, hypothesis).stepped()
        spectra = replace(spectra, readings=spectra.samples(whole.unexplained), at_rest=False)
        kept = [source.lines is not None for source in hypothesis.sources]
    else:
        kept = [True] * len(hypothesis.sources)
    rest = replace(
        hypothesis, values={k: v for k, v in hypothesis.values.items() if k not in (STATE, ENDS)}
    )
    for number in reversed(np.flatnonzero(np.logical_not(kept))):
        rest = rest.without(int(number))
    spectra = spectra.tapered()
    power = np.mean(np.abs(spectra.values) ** 2, axis=0)
    weights = np.ones((spectra.count, 1)) / np.sqrt(spectra.white + 1e-3 * power)
    prediction = Prediction(replace(problem, spectra=spectra), rest, weights)
    r = (weights * prediction.residual)[lines]
    modal = prediction.whitened(prediction.transfer.copy()).swapaxes(0, 1)[lines]
    total = (np.abs(r) ** 2).sum(axis=1)
    floor = 0.02 * total + (spectra.white * weights[0] ** 2).sum()
    scores = []
    for shapes in _batches(problem, r.size):
        paths = _paths(shapes, modal)
        size = (np.abs(paths) ** 2).sum(axis=2)
        along = np.abs(np.einsum("xkp,kp->xk", paths, r.conj())) ** 2
        along /= np.where(size > 0, size, 1.0)
        scores.append(-np.log1p(-along / (total + floor)).sum(axis=1))
    return Scan(problem, hypothesis, np.concatenate(scores), lines=lines)


def _batches(problem: Problem, numbers: int) -> list[Array]:
    shapes = problem.places.shapes
    return np.array_split(shapes, min(len(shapes), 1 + len(shapes) * numbers // _CHUNK))


def _paths(shapes: Array, modal: ComplexArray) -> ComplexArray:
    """(places, lines, sensors) from (lines, modes, sensors), by a product of real matrices."""
    lines, modes, p = modal.shape
    flat = np.ascontiguousarray(modal.swapaxes(0, 1)).reshape(modes, -1).view(float)
    return (shapes @ flat).view(complex).reshape(len(shapes), lines, p)
