"""From a problem to a learned hypothesis: choose the loads, propose a prior, and refine it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.atoms import Band
from structkf.estimation.latent.candidates import LEAST_SHARE, explains_all, rivals
from structkf.estimation.latent.envelopes import pooled
from structkf.estimation.latent.learning import Hypothesis
from structkf.estimation.latent.noise import residual_noise
from structkf.estimation.latent.priors import Prior
from structkf.estimation.latent.problem import Problem
from structkf.estimation.latent.proposal import propose, static_pulses, unbounded
from structkf.estimation.latent.spectral import SteadyFit

_MOST_RIVALS = 4


@dataclass(frozen=True, eq=False)
class Solution:
    """``steady`` is the fit that chose the loads, and ``hypothesis`` is for those loads alone.

    ``priors`` holds a given prior as it was completed for each of them. ``static`` says that
    the gauges' means were read as a force. ``unbounded`` is the variance of each load's static
    part, where there may be one that no sensor reads.
    """

    hypothesis: Hypothesis
    steady: SteadyFit
    priors: Sequence[Prior]
    static: bool
    unbounded: Mapping[int, float] = field(default_factory=dict)

    def refined(self, passes: int) -> "Solution":
        """After at most this many more passes of learning."""
        return replace(self, hypothesis=self.hypothesis.converged(passes))


def solve(problem: Problem, *, prior: Prior | None = None, quick: bool = False) -> Solution:
    """Learn all that is not given.

    Wrong poles make idle loads look active, and give a hit a ringing tail. Learning cannot undo
    either once it has settled on it, so it starts again when it has found better poles.
    """
    if prior is not None:
        return _given(problem, prior)
    problem, fit = _chosen(problem)
    solution = _likeliest(problem, fit, 5 if quick else 7)
    if not quick:
        solution = _restarted(problem, solution).refined(8)
    solution = _without_settling(_without_slight(solution))
    hypothesis = solution.hypothesis.improved(price=0.0)
    # Slow pulses that learning gave to a sensor's drift say nothing of the force.
    kept = unbounded(solution.steady, hypothesis.envelopes, share=0.1)
    slow = {load: size for load, size in solution.unbounded.items() if load in kept}
    return replace(solution, hypothesis=hypothesis, unbounded=slow)


def _given(problem: Problem, prior: Prior) -> Solution:
    fit, samples = problem.steady_fit(choose=False), len(problem.readings)
    priors = [prior.fitted(fit, load, problem.step) for load in fit.loads]
    envelopes = {
        band: np.full(len(band.centres(samples)), size * (fitted.std or 0.0) ** 2)
        for load, fitted in enumerate(priors)
        for band, size in fitted.bands(load, samples, problem.step).items()
    }
    hypothesis = problem.hypothesis(fit, envelopes, zeroed=False)
    hypothesis = replace(hypothesis, learned="nothing" if prior.std else "sizes").converged(20)
    growth = {band.load: v[0] / envelopes[band][0] for band, v in hypothesis.envelopes.items()}
    priors = [replace(p, std=p.std * np.sqrt(growth[j])) for j, p in enumerate(priors)]
    return Solution(hypothesis, fit, priors, static=False)


def _proposed(problem: Problem, fit: SteadyFit) -> Solution:
    pulses, static = propose(fit), static_pulses(fit)
    hypothesis = problem.hypothesis(fit, pulses | static, zeroed=bool(static))
    return Solution(hypothesis, fit, (), bool(static), unbounded(fit, pulses, share=0.5))


def _likeliest(problem: Problem, fit: SteadyFit, passes: int) -> Solution:
    """The fit's loads, or rivals of theirs if those have more evidence in the time domain.

    Loads beyond the last sensor differ by little but a filter, which a steady fit cannot see. The
    true one has the simplest history.
    """
    fits = [fit]
    for rival in sorted(rivals(fit, fit.loads), key=lambda rival: -rival.chance)[:_MOST_RIVALS]:
        loads = [rival.idle if load == rival.load else load for load in fit.loads]
        fits.append(SteadyFit.of(fit.spectra, loads))
    solutions = (_proposed(problem, fit).refined(passes) for fit in fits)
    return max(solutions, key=lambda solution: solution.hypothesis.posterior.log_likelihood)


def _chosen(problem: Problem) -> tuple[Problem, SteadyFit]:
    """The loads that acted. Where several seem to, one load with other poles is tried too."""
    fit = problem.steady_fit(choose=True)
    if len(fit.loads) < 2 or explains_all(fit):
        return problem, fit
    alone = _proposed(problem, SteadyFit.of(fit.spectra, fit.loads[:1])).refined(8)
    corrected = problem.corrected(alone.hypothesis)
    again = fit if corrected is problem else corrected.steady_fit(choose=True)
    return min(
        [(problem, fit), (corrected, again)],
        key=lambda pair: (len(pair[1].loads), np.log(residual_noise(pair[1])).sum()),
    )


def _restarted(problem: Problem, solution: Solution) -> Solution:
    """The solution, or a new one with corrected poles if that has more evidence."""
    hypothesis = solution.hypothesis
    if (short := _without_tails(hypothesis)) is not None:
        first = problem.hypothesis(solution.steady, short, zeroed=solution.static)
        hypothesis = first.converged(7)
    corrected = problem.corrected(hypothesis)
    if corrected is problem:
        return solution
    other = _proposed(corrected, corrected.steady_fit(choose=True)).refined(7)
    return max(solution, other, key=lambda s: s.hypothesis.posterior.log_likelihood)


def _without_slight(solution: Solution) -> Solution:
    """Without the loads that ended up causing too little response to be told from model error."""
    hypothesis, fit = solution.hypothesis, solution.steady
    spectrum = fit.spectra.transform(hypothesis.posterior.forces)
    energy = (np.abs(fit.H * spectrum[:, None]) ** 2).sum(axis=(0, 1))
    slight = energy < (LEAST_SHARE if explains_all(fit) else 10 * LEAST_SHARE) * energy.max()
    if solution.static or not any(slight[band.load] for band in hypothesis.envelopes):
        return solution
    envelopes = {band: v for band, v in hypothesis.envelopes.items() if not slight[band.load]}
    return replace(solution, hypothesis=replace(hypothesis, envelopes=envelopes)).refined(3)


def _without_settling(solution: Solution) -> Solution:
    """Without weak, slow pulses that only accelerometers and an imperfect model vouch for.

    An accelerometer's zero shifts after a shock and then settles, which looks just like them.
    """
    hypothesis = solution.hypothesis
    if hypothesis.misfit < 0.01 or (hypothesis.blocks.modes.orders != 2).any():
        return solution
    peaks = np.abs(hypothesis.posterior.forces).max(axis=0)
    slow = 8 * hypothesis.main_band.spacing
    envelopes = {
        band: variance
        for band, variance in hypothesis.envelopes.items()
        if band.frequency or band.spacing < slow or variance.max() > (0.2 * peaks[band.load]) ** 2
    }
    if len(envelopes) == len(hypothesis.envelopes):
        return solution
    loudness, loudest = hypothesis.mismatch.loudness.copy(), hypothesis.mismatch.loudest.copy()
    loudness[:, :2], loudest[:, :2] = loudness.max(axis=1, keepdims=True), np.inf
    mismatch = replace(hypothesis.mismatch, loudness=loudness, loudest=loudest)
    hypothesis = replace(hypothesis, envelopes=envelopes, mismatch=mismatch)
    return replace(solution, hypothesis=hypothesis).refined(4)


def _without_tails(hypothesis: Hypothesis) -> dict[Band, Array] | None:
    """The envelopes around the peaks alone, if the forces are short hits that have weak tails."""
    size = np.abs(hypothesis.posterior.forces)
    strong = (size > 0.15 * size.max(axis=0)).any(axis=1)
    hits = np.count_nonzero(np.diff(strong, prepend=False) & strong)
    core = pooled(1.0 * strong, 2 * (strong.sum() // max(hits, 1)) + 9) > 0
    short, tails = {}, 0.0
    for band, variance in hypothesis.envelopes.items():
        inside = core[np.clip(band.centres(len(core)), 0, len(core) - 1)] & (not band.frequency)
        tails += hypothesis.shares[band][~inside].sum()
        if variance[inside].any():
            short[band] = variance * inside
    return short if tails > 4 and core.mean() < 0.4 else None
