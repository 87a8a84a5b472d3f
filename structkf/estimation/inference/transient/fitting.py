"""Climbing the evidence: Levenberg-Marquardt steps in turn with re-estimating the variances."""

from dataclasses import replace

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.laplace import DAMPINGS, SETTLED
from structkf.estimation.inference.selection import BENT, NEGLIGIBLE, Candidate
from structkf.estimation.inference.transient.hypothesis import Hypothesis
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.inference.transient.window import Weights, Window
from structkf.estimation.priors.discrepancy import Discrepancy

_MOTION = 0.03  # of the readings' power: the first guess at each mode's part in it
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


def blank(candidate: Candidate, window: Window, *, moving: bool) -> Hypothesis:
    """The window under the known loads alone. A system that was learned already starts fixed."""
    survey, unknowns = window.survey, candidate.unknowns()
    error = candidate.system.known_error
    return Hypothesis(
        **unknowns,
        weights=Weights(window, Discrepancy.before_fitting(survey.floor, survey.least, error)),
        motion=np.full(len(unknowns["instance"].modes.poles), _MOTION) if moving else None,
        fixed=candidate.belief.carried,
    )


def on_window(hypothesis: Hypothesis, window: Window) -> Hypothesis:
    """The same unknowns, held against another stretch of the record."""
    return replace(hypothesis, weights=Weights(window, hypothesis.discrepancy))


def in_system(h: Hypothesis, candidate: Candidate) -> Hypothesis:
    """The same hits, on the likeliest structure of another family."""
    new = blank(candidate, h.window, moving=h.motion is not None)
    return replace(new, **candidate.unknowns(h.unknown))


def extended(fit: Laplace, window: Window, rounds: int = 4) -> Laplace:
    """On a longer window. A hit may ring modes that the earlier ones have taught nothing of."""
    fit = fitted(h if (h := fit.hypothesis).window is window else on_window(h, window), rounds)
    h = fit.hypothesis
    if h.fixed and not h.frozen and h.inner_misfit > (BENT if h.system.is_learned else NEGLIGIBLE):
        return fitted(replace(h, fixed=False), rounds)
    return fit


def _if_better(fit: Laplace, step: Array) -> Hypothesis | None:
    h = fit.hypothesis
    try:
        trial = h.moved(step)
        return trial if trial.cost + fit.tilt @ step < h.cost else None
    except np.linalg.LinAlgError:  # the step left the physical structures
        return None
