"""What the posterior leaves out of the error: forces too small to see, and a wrong model."""

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.atoms import Band, pulse
from structkf.estimation.latent.candidates import detection_limits
from structkf.estimation.latent.envelopes import pooled
from structkf.estimation.latent.learning import Hypothesis
from structkf.estimation.latent.solve import Solution


def unseen(solution: Solution) -> Array:
    """For each load, the variance of a pulse that could hide where the prior allows none."""
    band = main_band(solution.hypothesis)
    shape = band.spacing * band.gain(solution.steady.spectra.frequencies)
    return (pulse(band.spacing).max() * detection_limits(solution.steady, shape)) ** 2


def model_misfit(hypothesis: Hypothesis) -> float:
    """The rms of the residual that noise does not account for, over that of the readings."""
    blocks = hypothesis.blocks
    residual = blocks.cosines((blocks.readings - hypothesis.fitted) / np.sqrt(blocks.noise))
    loud = hypothesis.mismatch.loudness.repeat(np.diff(blocks.octaves), axis=1) > 1
    loud[:, :2] = False  # the sensors' drift
    excess = max(np.sum((residual[loud] ** 2).mean(axis=1) - 1), 0.0)
    total = len(blocks.readings) * np.mean(np.nanvar(blocks.readings, axis=0) / blocks.noise)
    return float(np.sqrt(min(excess / total, 1.0)))


def mistaken(hypothesis: Hypothesis, values: Array, least: float) -> Array:
    """The variance that errors in the mode shapes add to (samples, columns) estimates.

    They scale the estimate, and leave a misfit, of ``least`` or more. Each sensor's error is taken
    as independent, and half of it as correlated with the response. A corrected frequency adds
    as much as it moved, since the mass may have been wrong instead of the stiffness.
    """
    share = max(model_misfit(hypothesis), least) ** 2 / (2 * len(hypothesis.blocks.noise))
    share += _stretch(hypothesis) ** 2
    width = 2 * min(2 * main_band(hypothesis).spacing, len(values) // 8) + 1
    local = [pooled(column**2, width) / width for column in values.T]
    return share * np.reshape(local, values.shape[::-1]).T


def _stretch(hypothesis: Hypothesis) -> float:
    """The rms of the corrections of the frequencies, with each mode counted as it is read."""
    modes, noise = hypothesis.blocks.modes, hypothesis.blocks.noise
    energy = (np.abs(modes.amplitudes(hypothesis.posterior.states)) ** 2).sum(axis=0)
    weights = energy * (np.abs(modes.C) ** 2 / noise[:, None]).sum(axis=0) * modes.oscillating
    return float(np.sqrt(np.average((modes.stretch - 1) ** 2, weights=weights + 1e-200)))


def main_band(hypothesis: Hypothesis) -> Band:
    """The band whose pulses the record determines most."""
    shares = hypothesis.atoms.totals(hypothesis.posterior.atoms.explained, hypothesis.envelopes)
    return max(shares, key=lambda band: shares[band].sum(), default=Band(0, 4))
