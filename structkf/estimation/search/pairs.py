"""Telling which resonance belongs to which mode, where the sensors see two modes alike.

If their frequencies are also closer than the model's errors, only the force's place tells them
apart. A fit that has them the wrong way round cannot get out by small steps.
"""

from dataclasses import replace

import numpy as np

from structkf.estimation.search.equations import Problem
from structkf.estimation.search.fitting import Fit, fit
from structkf.estimation.search.hypothesis import POLES, Hypothesis

_PARALLEL = 0.95  # the cosine between what the sensors read of two modes
_MOST_PAIRS = 12
_PASSES = 3
_GAIN = 3.0  # in log evidence, for an exchange to be kept


def sorted_out(found: Fit) -> Fit:
    """The fit after every exchange of two such modes' poles that improves it."""
    problem = found.problem
    pairs, unchanged = _confusable(problem), 0
    for j, k in pairs * _PASSES:
        attempt = fit(problem, _exchanged(problem, found.hypothesis, j, k), 3, enough=2.0)
        if attempt.surprise < found.surprise - _GAIN:
            found, unchanged = fit(problem, attempt.hypothesis, 4, enough=2.0), 0
        if (unchanged := unchanged + 1) == len(pairs):
            break
    return found


def _confusable(problem: Problem) -> list[tuple[int, int]]:
    """The lowest pairs of free modes in the band that may have been taken for each other."""
    dynamics, belief = problem.dynamics, problem.belief
    m, shapes = len(dynamics.free), dynamics.shapes[dynamics.free]
    w, covariance = dynamics.moved(belief.mean)[0][dynamics.free], belief.covariance[:m, :m]
    variance = covariance.diagonal()[:, None] + covariance.diagonal() - 2 * covariance
    close = (w[:, None] - w) ** 2 < variance * np.outer(w, w)
    sizes = np.linalg.norm(shapes, axis=1)
    seen = (sizes > 0.02 * sizes.max()) & (dynamics.inside > 0)
    alike = np.abs(shapes @ shapes.T) > _PARALLEL * np.outer(sizes, sizes)
    pairs = np.argwhere(np.triu(close & alike & np.outer(seen, seen), 1))
    return [(j, k) for j, k in pairs[:_MOST_PAIRS].tolist()]


def _exchanged(problem: Problem, hypothesis: Hypothesis, j: int, k: int) -> Hypothesis:
    dynamics, poles = problem.dynamics, hypothesis.values[POLES].reshape(2, -1).copy()
    modes = dynamics.free[[j, k]]
    own = np.log([dynamics.w[modes], dynamics.Z.diagonal()[modes] / dynamics.w[modes]])
    poles[:, [j, k]] = (own + poles[:, [j, k]])[:, ::-1] - own
    return replace(hypothesis, values={**hypothesis.values, POLES: poles.ravel()})
