"""From readings to a learned hypothesis: choose the loads, propose a prior, and refine it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.atoms import Atoms, Envelopes
from structkf.estimation.latent.blocks import Blocks
from structkf.estimation.latent.candidates import choose_loads, explains_all
from structkf.estimation.latent.learning import Hypothesis
from structkf.estimation.latent.mismatch import Mismatch
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.noise import (
    first_local_noise,
    noise_floor,
    residual_noise,
    starts_at_rest,
)
from structkf.estimation.latent.priors import Prior
from structkf.estimation.latent.proposal import propose, static_pulses
from structkf.estimation.latent.spectral import Spectra, SteadyFit


@dataclass(frozen=True, eq=False)
class Solution:
    """``steady`` is the fit that chose the loads, and ``hypothesis`` is for those loads alone.

    ``priors`` holds a given prior as it was completed for each of them. ``static`` says that
    the gauges' means were read as a force.
    """

    hypothesis: Hypothesis
    steady: SteadyFit
    priors: Sequence[Prior]
    static: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """Readings, NaN where missing, of ``modes`` whose last inputs are ``known``."""

    modes: Modes
    readings: Array
    known: Array
    start: Array
    least_noise: Array
    step: float
    highest: float  # the force's frequency, in cycles a sample

    @property
    def unknown(self) -> list[int]:
        """The inputs to estimate."""
        return list(range(self.modes.B.shape[1] - self.known.shape[1]))

    def blocks(self, loads: Sequence[int], noise: Array, length: int) -> Blocks:
        """The problem as the smoother takes it, with these unknown inputs alone."""
        known = range(len(self.unknown), self.modes.B.shape[1])
        modes = self.modes.driven_by([*loads, *known]).with_offsets()
        start = modes.coordinates(np.append(self.start, np.zeros(len(noise))))
        return Blocks(modes, self.readings, noise, length, self.known, start)

    def unexplained(self) -> Array:
        """The readings less the known inputs' response, with their gaps bridged by lines."""
        y, samples = self.readings, np.arange(len(self.readings))
        if self.known.size:
            blocks = self.blocks([], np.ones(y.shape[1]), 64)
            states = [blocks.start]
            for drive in blocks.drive[:-1]:
                states.append(blocks.transition @ states[-1] + drive)
            y = y - blocks.fitted(np.array(states), y[:, :0])
        return np.column_stack([np.interp(samples, samples[c == c], c[c == c]) for c in y.T])


def solve(problem: Problem, *, prior: Prior | None = None, quick: bool = False) -> Solution:
    """Learn all that is not given.

    Wrong frequencies make idle loads look active, so once they are corrected the choice is made
    again.
    """
    steady = _steady(problem, choose=prior is None)
    if prior is None and len(steady.loads) > 1 and not explains_all(steady):
        alone = SteadyFit.of(steady.spectra, steady.loads[:1])
        corrected = _corrected(problem, _learned(problem, alone, None, 8))
        again = steady if corrected is problem else _steady(corrected, choose=True)
        if (len(again.loads), _misfit(again)) < (len(steady.loads), _misfit(steady)):
            problem, steady = corrected, again
    solution = _learned(problem, steady, prior, 5 if quick else 8)
    if not quick and (corrected := _corrected(problem, solution)) is not problem:
        solution = _learned(corrected, _steady(corrected, choose=prior is None), prior, 4)
    hypothesis = solution.hypothesis.converged(0 if quick else 8)
    return replace(solution, hypothesis=hypothesis.improved(price=0.0))


def _misfit(fit: SteadyFit) -> float:
    return float(np.log(residual_noise(fit)).sum())


def _corrected(problem: Problem, solution: Solution) -> Problem:
    """With the poles that the solution found, if any moved by a fair part of its width."""
    poles = solution.hypothesis.blocks.modes.poles[: len(problem.modes.poles)]
    width = 1 - np.abs(poles) + 1 / len(problem.readings)
    if (np.abs(poles - problem.modes.poles) < 0.5 * width).all():
        return problem
    return replace(problem, modes=problem.modes.with_poles(poles))


def _steady(problem: Problem, choose: bool) -> SteadyFit:
    y = problem.unexplained()
    least = problem.least_noise
    noise = np.maximum(noise_floor(y), least)
    spectra = Spectra(
        problem.modes.driven_by(problem.unknown),
        y,
        noise,
        starts_at_rest(y, noise),
        problem.highest,
    )
    steady = choose_loads(spectra) if choose else SteadyFit.of(spectra, problem.unknown)
    for _ in range(3):
        noise = np.maximum(residual_noise(steady), least)
        if np.abs(np.log(noise / steady.spectra.noise)).max() < 0.2:
            break
        steady = SteadyFit.of(replace(spectra, noise=noise), steady.loads)
    return steady


def _learned(problem: Problem, steady: SteadyFit, prior: Prior | None, passes: int) -> Solution:
    samples, step, least = len(problem.readings), problem.step, problem.least_noise
    priors = [] if prior is None else [prior.fitted(steady, j, step) for j in steady.loads]
    envelopes = _steady_envelopes(priors, samples, step) if priors else propose(steady)
    static = {} if priors else static_pulses(steady)
    envelopes = {**envelopes, **static}
    length = 0 or _block_length(problem.modes.driven_by(steady.loads), envelopes, samples)
    blocks = problem.blocks(steady.loads, steady.spectra.noise, length)
    noise, loudness = first_local_noise(blocks, steady, least)
    blocks = replace(blocks, noise=noise)
    mismatch = Mismatch.assumed(blocks, steady.spectra.at_rest, bool(static), loudness)
    if explains_all(steady):
        mismatch = replace(mismatch, slip=mismatch.slip / 100)
    leverage = (1 - steady.freedom).sum(axis=0) + 1e-6
    first = Hypothesis(blocks, envelopes, mismatch, least, leverage / leverage.sum(), not priors)
    return Solution(first.converged(passes), steady, priors, bool(static))


def _steady_envelopes(priors: Sequence[Prior], samples: int, step: float) -> Envelopes:
    return {
        band: np.full(len(band.centres(samples)), size * (prior.std or 0.0) ** 2)
        for load, prior in enumerate(priors)
        for band, size in prior.bands(load, samples, step).items()
    }


def _block_length(modes: Modes, envelopes: Envelopes, samples: int) -> int:
    """The power of two that costs least: few blocks, but not too many pulses in each."""
    atoms, (p, m) = Atoms.of(envelopes, samples), modes.D.shape
    ends = np.sort(atoms.start + atoms.length)

    def cost(length: int) -> float:
        starts = np.arange(0, samples, length)
        alive = np.searchsorted(atoms.start, starts + length) - np.searchsorted(ends, starts)
        front = len(modes.owners) + p + alive
        return np.sum(front**3.0 + 60**3 + alive * (m * length) ** 2 / 5)

    return min((2**k for k in range(4, 9) if k == 4 or 2**k * m <= 512), key=cost)
