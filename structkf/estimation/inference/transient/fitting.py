"""Climbing the evidence: Levenberg-Marquardt steps in turn with re-estimating the variances."""

from dataclasses import replace

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.laplace import DAMPINGS, SETTLED
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.window import Weights

_SLACK = 30.0  # of the evidence: the priors' prices may cost as much, but a larger fall fails


def fitted(hypothesis: Hypothesis, rounds: int, tolerance: float = 3.0) -> Laplace:
    """After ``rounds`` at most, or once a round gains less log evidence than ``tolerance``."""
    fit = best = Laplace.of(hypothesis)
    level = 0
    for _ in range(rounds):
        last, fit = fit, fit.learned()
        h = stepped = fit.hypothesis
        for level in range(max(level - 1, 0), len(DAMPINGS)):  # noqa: B020
            if h.frozen or fit.promise < SETTLED:
                break
            step = fit.step(DAMPINGS[level])
            if (trial := _if_better(fit, step)) is not None:
                stepped = trial
                break
        discrepancy = h.weights.learned(stepped.residual, fit.leverage())
        stepped = replace(stepped, weights=Weights(h.window, discrepancy))
        fit = Laplace.of(stepped)
        best = fit if fit.evidence > best.evidence - _SLACK else best
        if abs(fit.evidence - last.evidence) < tolerance:
            break
    return best


def _if_better(fit: Laplace, step: Array) -> Hypothesis | None:
    h = fit.hypothesis
    try:
        trial = h.moved(step)
        return trial if trial.cost + fit.tilt @ step < h.cost else None
    except np.linalg.LinAlgError:  # the step left the physical structures
        return None
