"""Re-estimating the prior's variances from a posterior, by MacKay's rule with pooling.

An unknown of prior variance ``v``, posterior mean ``m`` and posterior variance ``(1 - d) v`` has
the greatest evidence at ``v = m^2 / d`` (MacKay 1992). Summing ``m^2`` and ``d`` over neighbours
gives a smooth envelope, and a price on ``d`` drives out what only fits noise.
"""

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.atoms import Atoms, Band, Envelopes
from structkf.estimation.latent.smoother import Evidence

_NEIGHBOURS = np.array([1, 8, 14, 8, 1]) / 32
_NEGLIGIBLE = 0.02  # a pulse that the record determines less than this is dropped


def pooled(values: Array, width: int) -> Array:
    """Sums over a centred window of odd ``width``, exact even beside far larger values."""
    total, run, done = np.zeros(len(values)), np.pad(values, width // 2), 0
    for bit in range(int(width).bit_length()):
        if width >> bit & 1:
            total += run[done : done + len(values)]
            done += 1 << bit
        run = run[: max(len(run) - (1 << bit), 0)] + run[1 << bit :]
    return total


def updated(
    envelopes: Envelopes, atoms: Atoms, evidence: Evidence, price: float
) -> dict[Band, Array]:
    """The next envelopes. ``price`` is in standard deviations of a pooled estimate."""
    squares = atoms.totals(atoms.variance * evidence.mean**2, envelopes)
    explained = atoms.totals(np.clip(evidence.explained, 1e-12, 1), envelopes)
    following = {
        band: _envelope(variance, squares[band], explained[band], price)
        for band, variance in envelopes.items()
    }
    return {band: variance for band, variance in following.items() if variance.any()}


def _envelope(variance: Array, squares: Array, explained: Array, price: float) -> Array:
    def near(values: Array) -> Array:
        return np.convolve(np.pad(values, 2), _NEIGHBOURS, "valid")

    weight = near(explained)
    alive = weight > 0
    local = _ratio(near(squares), weight)
    level, count = local.copy(), np.full(len(local), 1 / (_NEIGHBOURS**2).sum())
    before = _ratio(near(variance * explained), weight)
    steady, width = local > 0, 17
    logarithm = np.log(np.where(steady, local, np.finfo(float).tiny))
    while width < 4 * len(local) and steady.any():
        # A wider window is taken while its local levels differ no more than chance would have it.
        size = pooled(np.ones(len(local)), width)
        mean = np.maximum(pooled(local, width) / size, np.finfo(float).tiny)
        steady &= np.log(mean) - pooled(logarithm, width) / size < 0.7
        wide = _ratio(pooled(squares, width), pooled(explained, width))
        level[steady], count[steady] = wide[steady], size[steady]
        width = 4 * width - 3
    level /= 1 + price * np.sqrt(2 / count)
    growth = _ratio(level, before)
    fading = (weight * growth < _NEGLIGIBLE) & ((growth < 1) | (variance == 0))
    return np.where(alive & ~fading, level, 0.0)


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
