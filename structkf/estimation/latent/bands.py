"""What the posterior leaves out of the error: forces too small to see, and a wrong model."""

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.atoms import Band
from structkf.estimation.latent.candidates import detection_limits
from structkf.estimation.latent.envelopes import pooled
from structkf.estimation.latent.learning import Hypothesis
from structkf.estimation.latent.solve import Solution


def unseen(solution: Solution) -> Array:
    """For each load, the variance of a pulse that could hide where the prior allows none."""
    band = main_band(solution.hypothesis)
    shape = band.spacing * band.gain(solution.steady.spectra.frequencies)
    return detection_limits(solution.steady, shape) ** 2


def model_misfit(hypothesis: Hypothesis) -> float:
    """The rms of the residual that noise does not account for, over that of the readings."""
    blocks = hypothesis.blocks
    excess = ((hypothesis.mismatch.loudness - 1) @ np.diff(blocks.octaves)).sum()
    total = len(blocks.readings) * np.mean(np.nanvar(blocks.readings, axis=0) / blocks.noise)
    return float(np.sqrt(min(excess / total, 1.0)))


def mistaken(hypothesis: Hypothesis, values: Array, least: float) -> Array:
    """The variance that errors in the mode shapes add to (samples, columns) estimates.

    They scale the estimate, and leave a misfit, of ``least`` or more. Each sensor's error is taken
    as independent, and half of it as correlated with the response.
    """
    share = max(model_misfit(hypothesis), least) ** 2 / (2 * len(hypothesis.blocks.noise))
    width = 2 * min(2 * main_band(hypothesis).spacing, len(values) // 8) + 1
    local = [pooled(column**2, width) / width for column in values.T]
    return share * np.reshape(local, values.shape[::-1]).T


def main_band(hypothesis: Hypothesis) -> Band:
    """The band whose pulses the record determines most."""
    shares = hypothesis.atoms.totals(hypothesis.posterior.atoms.explained, hypothesis.envelopes)
    return max(shares, key=lambda band: shares[band].sum(), default=Band(0, 4))
