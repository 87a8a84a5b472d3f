"""What the posterior leaves out of the error: forces too small to see, and a wrong model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.atoms import pulse
from structkf.estimation.latent.blocks import derivative
from structkf.estimation.latent.candidates import Rival, detection_limits
from structkf.estimation.latent.envelopes import pooled
from structkf.estimation.latent.learning import Hypothesis
from structkf.estimation.latent.modes import Modes
from structkf.estimation.latent.solve import Solution
from structkf.estimation.latent.truncation import flexibility_variance


def unseen(solution: Solution) -> Array:
    """For each load, the variance of a pulse that could hide where the prior allows none.

    So could a static part, of a load that is too slow for its sensors.
    """
    band = solution.hypothesis.main_band
    shape = band.spacing * band.gain(solution.steady.spectra.frequencies)
    variance = (pulse(band.spacing).max() * detection_limits(solution.steady, shape)) ** 2
    for j, size in solution.unbounded.items():
        variance[solution.steady.loads[j]] += size
    return variance


def confused(rivals: Sequence[Rival], forces: Array) -> Array:
    """The variance of (samples, loads) forces that may have been given to the wrong load."""
    variance = np.zeros_like(forces)
    for load, idle, chance, scale in rivals:
        variance[:, [load, idle]] += chance * np.outer(forces[:, load], [1, scale]) ** 2
    return variance


def mistaken(hypothesis: Hypothesis, values: Array, least: float) -> Array:
    """The variance that errors in the mode shapes add to (samples, columns) estimates.

    They scale the estimate, and leave a misfit, of ``least`` or more. Each sensor's error is taken
    as independent, and half of it as correlated with the response. A corrected frequency adds
    as much as it moved, since the mass may have been wrong instead of the stiffness.
    """
    misfit = hypothesis.misfit
    share = max(misfit, least) ** 2 / (2 * len(hypothesis.blocks.noise))
    if hypothesis.main_band.frequency:
        share += (3 * misfit) ** 2  # a tone drives few modes, and takes up most of their error
    share += _stretch(hypothesis) ** 2
    width = 2 * min(2 * hypothesis.main_band.spacing, len(values) // 8) + 1
    local = [pooled(column**2, width) / width for column in values.T]
    return share * np.reshape(local, values.shape[::-1]).T


def omitted(hypothesis: Hypothesis, probes: Modes, direct: Array) -> Array:
    """The variance that the modes left out add to (samples, probes) virtual readings."""
    inputs = np.hstack([hypothesis.posterior.forces, hypothesis.blocks.known])
    count = hypothesis.blocks.modes.flexibilities.start
    structure = replace(
        probes, poles=probes.poles[:count], B=probes.B[:count], C=probes.C[:, :count]
    )
    rows = zip(probes.orders, flexibility_variance(structure, direct), strict=True)
    variances = [derivative(inputs, order) ** 2 @ row for order, row in rows]
    return np.reshape(variances, (len(direct), len(inputs))).T


def _stretch(hypothesis: Hypothesis) -> float:
    """The rms of the corrections of the frequencies, with each mode counted as it is read."""
    modes, noise = hypothesis.blocks.modes, hypothesis.blocks.noise
    energy = (np.abs(modes.amplitudes(hypothesis.posterior.states)) ** 2).sum(axis=0)
    weights = energy * (np.abs(modes.C) ** 2 / noise[:, None]).sum(axis=0) * modes.oscillating
    return float(np.sqrt(np.average((modes.stretch - 1) ** 2, weights=weights + 1e-200)))
