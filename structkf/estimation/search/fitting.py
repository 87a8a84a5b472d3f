"""Levenberg-Marquardt fit of a hypothesis, with the noise learned alongside, and its evidence."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from structkf._values import Array, ComplexArray
from structkf.estimation.search.equations import Prediction, Problem, spans_of
from structkf.estimation.search.hypothesis import (
    ENDS,
    GAINS,
    POLES,
    STATE,
    Belief,
    Hypothesis,
    Key,
)

_LINEAR = ("state", "ends", "impulses")
_GAIN_ERROR = 0.01  # to begin with


class Fit:
    """The normal equations about a prediction, in unknowns scaled by their prior spreads.

    With ``linear``, only the unknowns in which the lines are linear take part.
    """

    def __init__(self, prediction: Prediction, *, linear: bool = False) -> None:
        self.prediction = prediction
        self.problem, self.hypothesis = prediction.problem, prediction.hypothesis
        spreads = _spreads(self.problem, self.hypothesis)
        self.spreads = {k: v for k, v in spreads.items() if k[0] in _LINEAR or not linear}
        sizes = {key: len(spread) for key, spread in self.spreads.items()}
        self.spans, self.scale = spans_of(sizes), np.concatenate(list(self.spreads.values()))
        columns, M = prediction.jacobian(sizes)
        M *= self.scale[:, None]
        J = columns.reshape(len(M), -1).view(float)
        self.columns, self.chain = (columns if linear else columns[:0].copy()), M
        self.prior = np.eye(len(M))
        if not linear:
            spread, span = self.spreads[POLES], self.spans[POLES]
            correlation = self.problem.belief.covariance / np.outer(spread, spread)
            self.prior[span, span] = np.linalg.inv(correlation)
        self.curvature = 2 * M @ (J @ J.T) @ M.T + self.prior
        self.curvature[np.diag_indices(len(M))] *= 1 + 1e-12
        r = (prediction.weights * prediction.residual).ravel().view(float)
        self.slope = 2 * M @ (J @ r) - self.prior @ self._offsets(self.hypothesis)
        self.factor = cho_factor(self.curvature, lower=True, check_finite=False)

    def _offsets(self, hypothesis: Hypothesis) -> Array:
        x = np.zeros(len(self.scale))
        for key, span in self.spans.items():
            x[span] = hypothesis.values.get(key, 0.0)
        if POLES in self.spans:
            x[self.spans[POLES]] -= self.problem.belief.mean
        return x / self.scale

    def cost(self, prediction: Prediction) -> float:
        """The negative logarithm of likelihood times prior, at this fit's noise and spreads."""
        x = self._offsets(prediction.hypothesis)
        return _power(prediction.weights * prediction.residual) + float(x @ self.prior @ x) / 2

    def stepped(self, caution: float = 0.0) -> Prediction:
        """After a Gauss-Newton step, shortened in what is not linear by Marquardt's ``caution``."""
        factor, hypothesis = self.factor, self.hypothesis
        if caution:
            extra = caution * self.curvature.diagonal()
            for key, span in self.spans.items():
                extra[span] *= key[0] not in _LINEAR
            factor = cho_factor(self.curvature + np.diag(extra), check_finite=False)
        step = cho_solve(factor, self.slope, check_finite=False) * self.scale
        values = dict(hypothesis.values)
        for key, span in self.spans.items():
            if key[0] == "move":
                source = hypothesis.sources[key[1]]
                place = self.problem.places.moved(source.place, step[span])
                hypothesis = hypothesis.changing(key[1], replace(source, place=place))
            else:
                change = np.clip(step[span], -1, 1) if key == POLES else step[span]
                values[key] = values.get(key, 0.0) + change
        return self.prediction.of(replace(hypothesis, values=values))

    @cached_property
    def gain(self) -> float:
        """By how much the next step should lower the cost."""
        return float(self.slope @ cho_solve(self.factor, self.slope, check_finite=False)) / 2

    @cached_property
    def _inverse(self) -> Array:
        return cho_solve(self.factor, np.eye(len(self.scale)), check_finite=False)

    def covariance(self, *keys: Key) -> Array:
        """Laplace's covariance of some groups, whatever the others are."""
        i = np.concatenate([np.arange(len(self.scale))[self.spans[key]] for key in keys])
        return self._inverse[np.ix_(i, i)] * np.outer(self.scale[i], self.scale[i])

    @property
    def belief(self) -> Belief:
        """What is believed of the poles after this fit."""
        return Belief(self.hypothesis.values[POLES], self.covariance(POLES))

    @cached_property
    def spare(self) -> float:
        """The share of the residual's degrees of freedom that the unknowns leave."""
        used = len(self.scale) - float((self._inverse * self.prior).sum())
        return max(1 - used / (2 * max(_freedom(self.prediction).sum(), 1)), 0.1)

    @cached_property
    def surprise(self) -> float:
        """The negative log evidence, by Laplace's method. Lower is better on the same lines."""
        p = self.prediction
        occam = np.log(self.factor[0].diagonal()).sum() - np.linalg.slogdet(self.prior)[1] / 2
        # A lasting force pays on each line as if its variance there were what it turned out to be.
        along = np.abs((p.basis.conj() * (p.weights * p.unexplained)).sum(axis=2)) ** 2
        lines = (np.log1p(along) + 1.5 * (along > 0)).sum()
        return float(self.cost(p) - 2 * np.log(p.weights).sum() + occam + lines)

    @cached_property
    def misfit(self) -> float:
        """The residual's power over that of the survey's noise."""
        freedom = max(_freedom(self.prediction).sum(), 1) * self.spare
        return _power(self.prediction.residual) / (self.problem.spectra.white * freedom)

    @property
    def loudness(self) -> float:
        """The readings' power over that of the survey's noise."""
        spectra = self.problem.spectra
        return _power(spectra.values) / (spectra.white * spectra.values.size)

    @property
    def excess(self) -> float:
        """The share of the readings' power that neither the fit nor the noise explains."""
        return max(self.misfit - 1.1, 0) / max(self.loudness, 1)

    @property
    def explains(self) -> bool:
        """Whether the fit is good enough to learn from, if need be away from a noisy band."""
        weights, lines = self.prediction.weights, self.problem.spectra.values
        left = _power(weights * self.prediction.residual) / _power(weights * lines)
        return self.excess < 0.2 or left < 0.1

    def share(self, number: int) -> float:
        """The power of one source's response over that of the readings."""
        p, spectra = self.prediction, self.problem.spectra
        response = p.paths[number] * p.forces[number, :, None]
        if p.hypothesis.sources[number].times is not None:
            free, s = self.problem.dynamics.free, spectra.s
            left = p.aftermath(number, p.hypothesis.values[POLES])
            alpha, beta = left @ p.hypothesis.values["impulses", number] * p.shapes[number, free]
            drive = alpha[:, None] + beta[:, None] / s
            response += np.einsum("jk,jkp->kp", drive, p.transfer[free])
        return _power(response) / _power(spectra.values)

    def learned(self, hypothesis: Hypothesis) -> Hypothesis:
        """With the spreads that its values suggest: an envelope for a hit, else MacKay's."""
        spreads, p = dict(hypothesis.spreads), len(self.problem.amplitudes)
        for key, spread in self.spreads.items():
            if key[0] == "impulses":
                power = gaussian_filter1d(hypothesis.values[key] ** 2, 1.5, mode="constant")
                least = 1e-9 * self.problem.state_spread.min()
                spreads[key] = 3 * np.sqrt(power + 1e-5 * power.max()) + least
            elif key[0] in ("shape", "gains", "beyond"):
                # What lies beyond the band is learned sensor by sensor, and only ever widened.
                groups = p if key[0] == "beyond" else 1
                size = ((hypothesis.values[key] / spread) ** 2).reshape(-1, groups).sum(axis=0)
                seen = (1 - self.covariance(key).diagonal() / spread**2).reshape(-1, groups)
                ratio = np.sqrt((size + 0.1) / (seen.sum(axis=0) + 0.1))
                if key[0] == "beyond":
                    ratio = np.maximum(ratio / 1.5, 1.0)
                spreads[key] = (spread.reshape(-1, groups) * np.clip(ratio, 0.3, 4.0)).ravel()
        spreads[GAINS] = np.minimum(spreads[GAINS], 0.2)
        return replace(hypothesis, spreads=spreads)


def solve_linear(problem: Problem, hypothesis: Hypothesis, weights: Array | None = None) -> Fit:
    """The linear equations of a hypothesis that comes from other lines, with no step yet."""
    values = {k: v for k, v in hypothesis.values.items() if k not in (STATE, ENDS)}
    if weights is None:
        spectra = problem.spectra
        power = np.mean(np.abs(spectra.values) ** 2, axis=0)
        weights = np.ones((spectra.count, 1)) / np.sqrt(spectra.white + 1e-3 * power)
    return Fit(Prediction(problem, replace(hypothesis, values=values), weights), linear=True)


def fit(problem: Problem, hypothesis: Hypothesis, steps: int, *, enough: float = 1.0) -> Fit:
    """Fit until a step would gain less than ``enough`` in log probability."""
    return improved(solve_linear(problem, hypothesis).stepped(), steps, enough=enough)


def improved(prediction: Prediction, steps: int, *, enough: float = 1.0) -> Fit:
    """Carry on from a prediction."""
    hypothesis, problem, spare, caution = prediction.hypothesis, prediction.problem, 0.9, 0.0
    for remaining in range(steps, -1, -1):
        if problem.spectra.missing.any():
            for _ in range(3):
                problem = replace(problem, spectra=problem.spectra.refilled(prediction.residual))
                prediction = Prediction(problem, hypothesis, prediction.weights)
        current = Fit(Prediction(problem, hypothesis, _weights(prediction, spare)))
        if not remaining or (current.gain < enough and remaining < steps):
            break
        cost = current.cost(current.prediction)
        for _ in range(5):
            prediction = current.stepped(caution)
            if current.cost(prediction) > cost:
                # The valley bends, and solving the linear unknowns anew leads back to its floor.
                prediction = Fit(prediction, linear=True).stepped()
            if current.cost(prediction) <= cost:
                caution = caution / 10 * (caution > 2e-4)
                break
            caution = max(10 * caution, 1e-3) if caution < 1e-3 else 20 * caution
        else:
            break
        spare, hypothesis = current.spare, current.learned(prediction.hypothesis)
    return current


def _spreads(problem: Problem, hypothesis: Hypothesis) -> dict[Key, Array]:
    """The prior standard deviation of every unknown."""
    dynamics, sources, p = problem.dynamics, hypothesis.sources, len(problem.amplitudes)
    only_hits = all(source.times is not None for source in sources)
    state = problem.state_spread
    if problem.spectra.at_rest and only_hits and not dynamics.coupled:
        state = state * np.tile(np.maximum(1 - dynamics.inside, 1e-9), 2)
    spreads = {
        STATE: state,
        ENDS: np.ones(4 * p),
        POLES: np.sqrt(problem.belief.covariance.diagonal()),
        GAINS: np.full(p, _GAIN_ERROR),
    }
    for i, source in enumerate(sources):
        if len(problem.beyond):
            nearness = dynamics.nearness(source.place.shape)
            spreads["beyond", i] = np.tile(nearness, len(problem.beyond))
        if len(source.place.slopes):
            spreads["move", i] = np.full(len(source.place.slopes), problem.places.extent / 4)
    return {**spreads, **hypothesis.spreads}


def doubting_shapes(problem: Problem, hypothesis: Hypothesis, error: float = 0.01) -> Hypothesis:
    """With errors allowed in the mode shapes at each force, of relative size ``error`` at first."""
    modes = len(problem.dynamics.free)
    shape = error / np.sqrt(len(problem.dynamics.w))
    spreads = {("shape", i): np.full(modes, shape) for i in hypothesis.unknown}
    return replace(hypothesis, spreads={**spreads, **hypothesis.spreads})


def _power(lines: ComplexArray) -> float:
    return float(np.vdot(lines, lines).real)


def _freedom(prediction: Prediction) -> Array:
    """What lasting forces leave of each (line, sensor)'s degree of freedom."""
    return 1 - (np.abs(prediction.basis) ** 2).sum(axis=0)


def _weights(prediction: Prediction, spare: float) -> Array:
    """1 / noise, as a level for each sensor times a colour for each line.

    Model error gathers at the resonances, where the colour rises to meet it.
    """
    problem, spectra = prediction.problem, prediction.problem.spectra
    freedom, power = _freedom(prediction), np.abs(prediction.residual) ** 2 / spare
    count, p = power.shape
    least = problem.tolerance**2 * np.mean(np.abs(spectra.values) ** 2, axis=0)
    colour, width = np.ones((count, 1)), min(count, 2 * (12 // p) + 3)
    seen = uniform_filter1d(freedom.sum(axis=1), width) * width + 2
    for _ in range(3):
        level = ((power / colour).sum(axis=0) + 2 * spectra.white) / (freedom.sum(axis=0) + 2)
        level = np.maximum(level, least)
        ratio = (uniform_filter1d((power / level).sum(axis=1), width) * width + 2) / seen
        doubt = np.clip((ratio - 1) * np.sqrt(seen) / 2 - 1, 0, 1)
        colour = (1 + (ratio - 1) * doubt)[:, None]
    return 1 / np.sqrt(colour * level)
