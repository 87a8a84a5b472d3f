"""What a hammer's own reading adds: the scale, which no response shows."""

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.posterior import Posterior
from structkf.estimation.inference.transient.linearisation import Laplace
from structkf.estimation.priors.discrepancy import MISFIT_SHARE

_HAMMER = 0.003  # the share by which a force channel repeats. Its sensitivity is the standard.
_LINES = 64  # on which the two spectra are compared, up to the band that the fit can vouch for
_SURE = 0.25  # cycles a sample at the working rate


def scaled(posterior: Posterior, measured: Array) -> tuple[Array, Array, float] | None:
    """The unknowns' mean and covariance, given that the best fit's hit was this ``measured`` force,
    and how large the hit had come out against it. None if no one hit matches it in time.

    The sizes of their spectra are compared, so a delay between the channels does no harm.
    """
    fit, every = posterior.found.best, posterior.survey.every
    if not isinstance(fit, Laplace) or len((h := fit.hypothesis).unknown) != 1:
        return None
    first, count = h.unknown[0].prior.span  # type: ignore[union-attr]
    force = np.nan_to_num(measured - np.nanmedian(measured))
    own = force[max(first, 0) * every : (first + count) * every]
    if np.sum(own**2) < np.max(force**2):
        return None
    lines = -2j * np.pi * np.linspace(0, _SURE, _LINES)[1:, None]
    waves = np.exp(lines * np.arange(count))
    sizes = np.abs(np.exp(lines * np.arange(len(own)) / every) @ own) / every
    found = waves @ h.histories[0]
    weights = ((sizes * found.conj() / np.abs(found)) @ waves).real / (sizes @ sizes)
    ratio = float(weights @ h.histories[0])
    unlike = np.linalg.norm(np.abs(found) / ratio - sizes) / np.linalg.norm(sizes)
    row = (weights / ratio @ np.eye(count, h.root.shape[0]) @ h.root) @ fit.spread[fit.count :]
    spread = fit.spread[: h.system.size]
    gain = spread @ row / (row @ row + _HAMMER**2 + (MISFIT_SHARE * unlike) ** 2)
    mean = h.system.stepped(h.instance.u, -gain * np.log(ratio)).u
    return mean, spread @ spread.T - np.outer(gain, spread @ row), ratio
