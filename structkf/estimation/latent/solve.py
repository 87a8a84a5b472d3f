"""From readings to a learned hypothesis: choose the loads, propose a prior, and refine it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.atoms import Atoms, Envelopes
from structkf.estimation.latent.blocks import Blocks
from structkf.estimation.latent.candidates import choose_loads
from structkf.estimation.latent.learning import Hypothesis
from structkf.estimation.latent.mismatch import Mismatch
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.noise import (
    DYNAMIC_RANGE,
    noise_floor,
    residual_noise,
    starts_at_rest,
)
from structkf.estimation.latent.priors import Prior
from structkf.estimation.latent.proposal import propose
from structkf.estimation.latent.spectral import Spectra, SteadyFit


@dataclass(frozen=True, eq=False)
class Solution:
    """``steady`` is the fit that chose the loads, and ``hypothesis`` is for those loads alone.

    ``priors`` holds a given prior as it was completed for each of them.
    """

    hypothesis: Hypothesis
    steady: SteadyFit
    priors: Sequence[Prior] = ()


def solve(
    modes: Modes,
    readings: Array,
    least_noise: Array,
    *,
    prior: Prior | None = None,
    step: float = 1.0,
    quick: bool = False,
) -> Solution:
    """Learn all that is not given from (samples, sensors) readings, NaN where missing."""
    filled, samples = _bridged(readings), len(readings)
    least = np.maximum(least_noise, DYNAMIC_RANGE * filled.var(axis=0))
    noise = np.maximum(noise_floor(filled), least)
    spectra = Spectra(modes, filled, noise, starts_at_rest(filled, noise))
    every = list(range(modes.B.shape[1]))
    steady = choose_loads(spectra) if prior is None else SteadyFit.of(spectra, every)
    for _ in range(3):
        noise = np.maximum(residual_noise(steady), least)
        if np.abs(np.log(noise / steady.spectra.noise)).max() < 0.2:
            break
        steady = SteadyFit.of(replace(spectra, noise=noise), steady.loads)

    priors = [] if prior is None else [prior.fitted(steady, j, step) for j in every]
    envelopes = _steady_envelopes(priors, samples, step) if priors else propose(steady)
    driven = modes.driven_by(steady.loads)
    length = _block_length(driven, envelopes, samples)
    blocks = Blocks(driven.with_offsets(), readings, noise, length)
    leverage = (1 - steady.freedom).sum(axis=0) + 1e-6
    mismatch = Mismatch.assumed(blocks, spectra.at_rest)
    first = Hypothesis(blocks, envelopes, mismatch, least, leverage / leverage.sum(), not priors)
    hypothesis = first.converged(5 if quick else 10)
    if not (quick or priors):
        hypothesis = _completed(hypothesis, driven)
    return Solution(hypothesis.improved(price=0.0), steady, priors)


def _completed(hypothesis: Hypothesis, modes: Modes) -> Hypothesis:
    """With any pulses that the first guess missed, as the residual shows them."""
    blocks = hypothesis.blocks
    loudness = hypothesis.mismatch.loudness.repeat(blocks.length)[: len(blocks.readings), None]
    residual = np.nan_to_num(blocks.readings - hypothesis.fitted) / np.sqrt(loudness)
    spectra = Spectra(modes, residual, blocks.noise, at_rest=True)
    missed = propose(SteadyFit.of(spectra, list(range(modes.B.shape[1]))))
    if not missed:
        return hypothesis
    envelopes = dict(hypothesis.envelopes)
    for band, variance in missed.items():
        envelopes[band] = envelopes.get(band, 0) + variance
    return replace(hypothesis, envelopes=envelopes).converged(10)


def _steady_envelopes(priors: Sequence[Prior], samples: int, step: float) -> Envelopes:
    return {
        band: np.full(len(band.centres(samples)), size * (prior.std or 0.0) ** 2)
        for load, prior in enumerate(priors)
        for band, size in prior.bands(load, samples, step).items()
    }


def _bridged(readings: Array) -> Array:
    samples = np.arange(len(readings))
    seen = np.isfinite(readings.T)
    return np.column_stack(
        [np.interp(samples, samples[ok], y[ok]) for y, ok in zip(readings.T, seen, strict=True)]
    )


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
