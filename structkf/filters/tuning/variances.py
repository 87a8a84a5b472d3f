"""The search for variances, by MINOR, the L-curve or the likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from structkf._values import Array
from structkf.errors import EstimationError, InputError
from structkf.filters.base import Estimator
from structkf.filters.estimate import TuningCurve
from structkf.filters.noise import faint_state
from structkf.filters.tuning.l_curve import choice, turns
from structkf.statespace.system import StateSpace

CRITERIA = ("minor", "l-curve", "likelihood")
AnyEstimator = TypeVar("AnyEstimator", bound=Estimator)

EXCERPT = 1024
_IMPULSE_SAMPLES = 64
# Scores this close lie on one plateau: a share of the misfit, or of the log-likelihood a reading.
_PLATEAU = 1e-4


class VarianceSearch:
    """Runs an estimator on one record with its ``parameters`` scaled, and remembers the scores.

    A trial gives each parameter's level: its value, or the mean of its diagonal. The proportions
    between channels stay as they are in ``estimator``.
    """

    def __init__(
        self, estimator: Any, y: Array, known: Array, criterion: str, parameters: Sequence[str]
    ) -> None:
        self._estimator, self._y, self._known = estimator, y, known if known.size else None
        self._criterion, self._parameters = criterion, tuple(parameters)
        self._noise = np.sqrt(estimator.covariance("measurement_variance").diagonal())
        self._trials: dict[tuple[float, ...], tuple[float, float, float]] = {}
        self.start = tuple(
            float(estimator.covariance(name).diagonal().mean()) for name in parameters
        )

    def estimator(self, levels: Sequence[float]) -> Any:
        """The estimator at one trial."""
        scaled = zip(self._parameters, levels, self.start, strict=True)
        changes = {
            name: getattr(self._estimator, name) / start * level for name, level, start in scaled
        }
        return replace(self._estimator, **changes)

    def score(self, levels: Sequence[float]) -> float:
        """The criterion, which is lower for better and infinite where the filter diverges."""
        key = tuple(float(level) for level in levels)
        if key not in self._trials:
            self._trials[key] = self._trial(key)
        return self._trials[key][0]

    def descend(self, decades: Sequence[tuple[float, float]]) -> None:
        """Search each parameter in turn, over its range of ``decades`` about the start."""
        best = list(self.start)

        def choose(i: int, levels: Array) -> None:
            scores = [self.score([*best[:i], level, *best[i + 1 :]]) for level in levels]
            best[i] = levels[self._first_best(np.array(scores))]

        for sweep in range(1 if len(best) == 1 else 3):
            for i, (low, high) in enumerate(decades):
                if not sweep:
                    choose(i, self.start[i] * 10 ** np.arange(low, high + 2, 2.0))
                for step in (1.0, 0.5):
                    choose(i, best[i] * 10 ** np.array([-step, 0.0, step]))

    def best(self) -> Any:
        """The estimator at the best trial so far."""
        curve = self.curve()
        return self.estimator(curve.values[curve.best])

    def curve(self) -> TuningCurve:
        """All the trials so far, in rising order, and the best of them."""
        values = np.array(sorted(self._trials))
        scores, residuals, forces = np.array([self._trials[tuple(row)] for row in values]).T
        if not np.isfinite(scores).any():
            raise EstimationError(
                f"{self._estimator.title} diverged for every {' and '.join(self._parameters)} "
                'that was tried. The instability is the filter\'s own. Use "auto", or put '
                "a sensor at each force."
            )
        curve: dict[str, Any] = {
            "criterion": self._criterion,
            "parameters": self._parameters,
            "values": values,
        }
        if self._criterion != "l-curve":
            return TuningCurve(**curve, scores=scores, best=self._first_best(scores))
        scores = -turns(residuals, forces)
        norms = {"residual_norms": residuals, "force_norms": forces}
        return TuningCurve(**curve, **norms, scores=scores, best=choice(residuals, forces))

    def _first_best(self, scores: Array) -> int:
        """The near end of a plateau, since nothing but round-off and drift is gained along it."""
        unit = np.isfinite(self._y).sum() if self._criterion == "likelihood" else scores.min()
        return int(np.argmax(scores <= scores.min() + _PLATEAU * unit))

    def _trial(self, levels: Sequence[float]) -> tuple[float, float, float]:
        lean = replace(self.estimator(levels), keep_states=False, keep_covariances=False)
        try:
            estimate = lean._trial(self._y, self._known)
        except EstimationError:
            return np.inf, np.inf, np.inf
        if self._criterion == "likelihood" and estimate.log_likelihood is None:
            raise InputError(f'{lean.title} has no likelihood. Use the criterion "minor".')
        misfit = np.nanmean((estimate.innovations / self._noise) ** 2)
        score = -estimate.log_likelihood if self._criterion == "likelihood" else misfit
        return score, np.sqrt(misfit), np.sqrt(np.mean(estimate.forces**2))


def first_guesses(
    estimator: AnyEstimator, y: Array, known: Array, parameters: Sequence[str]
) -> tuple[AnyEstimator, list[tuple[float, float]]]:
    """The estimator with all its variances set, and the decades about them that are worth trying.

    A parameter that has no value yet starts where its effect just shows above the noise.
    """
    guessed: Any = estimator._with_noise(y)
    noise = np.sqrt(guessed.covariance("measurement_variance").diagonal())
    loudest = np.log10(1 + np.nansum((y / noise) ** 2, axis=1).max())
    decades = dict.fromkeys(parameters, (-6.0, 6.0))
    if isinstance(guessed.system, StateSpace):
        system = guessed._unknown_system
        if "force_variance" in parameters and guessed.force_variance is None:
            guessed = replace(guessed, force_variance=_faint_force(system, noise))
            decades["force_variance"] = (-4.0, loudest + 3)
        if "process_variance" in parameters and not np.any(guessed.process_variance):
            guessed = replace(guessed, process_variance=faint_state(system, noise))
            decades["process_variance"] = (-10.0, loudest)
    guessed = guessed.tuned(y, known if known.size else None)
    if zero := [name for name in parameters if not np.any(getattr(guessed, name))]:
        raise InputError(f"Give {zero[0]} a positive value for the search to start from.")
    return guessed, list(decades.values())


def _faint_force(system: StateSpace, noise: Array) -> float | Array:
    """The square of a pulse that just shows in the readings, alike for loads of one unit."""
    C, x = system.C / noise[:, None], system.B
    energy = ((system.D / noise[:, None]) ** 2).sum(axis=0)
    for _ in range(_IMPULSE_SAMPLES):
        energy, x = energy + ((C @ x) ** 2).sum(axis=0), system.A @ x
    if not energy.any():
        raise InputError("No sensor responds to any of the forces. Check where they are placed.")
    return alike(1 / np.where(energy > 0, energy, energy.max()), system, np.median)


def alike(variance: Array, system: StateSpace, pooled: Callable[[Array], Any]) -> float | Array:
    """One ``pooled`` variance for all the loads of each unit; a number if they have only one."""
    units = np.array([load.quantity for load in system.loads] or [""] * len(variance))
    if len(set(units)) == 1:
        return float(pooled(variance))
    return np.array([pooled(variance[units == unit]) for unit in units])


def tuned_on_excerpt(
    estimator: AnyEstimator, y: Array, known: Array, criterion: str, parameter: str
) -> AnyEstimator:
    """The estimator with the best value of ``parameter`` on a short, telling part of the record."""
    part = estimator._excerpt(y, EXCERPT)
    estimator, decades = first_guesses(estimator, y[part], known[part], [parameter])
    search = VarianceSearch(estimator, y[part], known[part], criterion, [parameter])
    search.descend(decades)
    return search.best()
