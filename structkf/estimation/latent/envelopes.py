"""Re-estimating the prior's variances from a posterior, by MacKay's rule with pooling.

An unknown of prior variance ``v``, posterior mean ``m`` and posterior variance ``(1 - d) v`` has
the greatest evidence at ``v = m^2 / d`` (MacKay 1992). Summing ``m^2`` and ``d`` over neighbours
gives a smooth envelope, and a price on ``d`` drives out what only fits noise.
"""

import numpy as np

from structkf._values import Array, Mask
from structkf.estimation.latent.atoms import Atoms, Band, Envelopes
from structkf.estimation.latent.smoother import Evidence

_NEIGHBOURS = np.array([1, 8, 14, 8, 1]) / 32
FASTEST_FALL = 0.01  # unknowns that stand in for each other must not all vanish in one step
_LEAST_EVIDENCE = 5.0  # in log units, for a run of pulses
_NEGLIGIBLE = 0.02  # a pulse that the record determines less than this is dropped


def pooled(values: Array, width: int) -> Array:
    """Sums over a centred window of odd ``width``, exact even beside far larger values."""
    margin = np.zeros(width // 2)
    total, run, done = np.zeros(len(values)), np.concatenate([margin, values, margin]), 0
    for bit in range(int(width).bit_length()):
        if width >> bit & 1:
            total += run[done : done + len(values)]
            done += 1 << bit
        run = run[: max(len(run) - (1 << bit), 0)] + run[1 << bit :]
    return total


def updated(
    envelopes: Envelopes, atoms: Atoms, evidence: Evidence, price: float, *, weed: bool
) -> dict[Band, Array]:
    """The next envelopes. ``price`` is in standard deviations of a pooled estimate.

    A force that is strong at one spacing has some detail at the next finer one, so that detail
    comes cheap. With ``weed``, other runs of pulses go if they earn too little evidence.
    """
    share = np.clip(evidence.explained, 1e-12, 1 - 1e-12)
    squares, explained, odds, gains = (
        atoms.totals(values, envelopes)
        for values in (
            atoms.variance * evidence.mean**2,
            share,
            share / (1 - share),
            (evidence.mean**2 / (1 - share) + np.log1p(-share)) / 2,  # each against all the rest
        )
    )
    following = {}
    for band, variance in envelopes.items():
        detail = _beside_strong(band, squares, atoms.samples)
        prices = price * np.where(detail, 0.25, 1.0)
        following[band] = _envelope(variance, squares[band], explained[band], odds[band], prices)
        gains[band][detail] = np.inf
    if weed:
        _weed(following, gains, atoms.samples)
    return {band: variance for band, variance in following.items() if variance.any()}


def rescaled(envelopes: Envelopes, atoms: Atoms, evidence: Evidence) -> dict[Band, Array]:
    """The same envelopes, with one step of each load's overall size."""
    squares, explained = (
        np.bincount(atoms.load, v).astype(float) for v in (evidence.mean**2, evidence.explained)
    )
    growth = np.maximum(_ratio(squares, explained), FASTEST_FALL)
    return {band: growth[band.load] * variance for band, variance in envelopes.items()}


def _beside_strong(band: Band, squares: Envelopes, samples: int) -> Mask:
    """The centres at which pulses of twice the spacing are near their load's strongest."""
    wider = Band(band.load, 2 * band.spacing)
    if band.frequency or wider not in squares:
        return np.zeros(len(squares[band]), dtype=bool)
    top = max(values.max() for other, values in squares.items() if other.load == band.load)
    return np.interp(band.centres(samples), wider.centres(samples), squares[wider]) > 0.02 * top


def _weed(envelopes: Envelopes, gains: Envelopes, samples: int) -> None:
    """Runs that overlap can stand in for each other, so only the weakest of them goes at a time."""
    runs = [
        (gains[band][a:b].sum(), band, a, b)
        for band, variance in envelopes.items()
        for a, b in np.flatnonzero(np.diff(variance > 0, prepend=False, append=False)).reshape(
            -1, 2
        )
    ]
    gone: list[tuple[Band, int, int]] = []
    for _, band, a, b in sorted(run for run in runs if run[0] < _LEAST_EVIDENCE):
        first, last = band.centres(samples)[[a, b - 1]]
        if not any(_rivals(band, other) and first <= z and y <= last for other, y, z in gone):
            envelopes[band][a:b] = 0
            gone.append((band, first, last))


def _rivals(one: Band, other: Band) -> bool:
    wide, narrow = max(one.spacing, other.spacing), min(one.spacing, other.spacing)
    near = abs(one.frequency - other.frequency) * narrow <= 0.5
    return one.load == other.load and wide <= 2 * narrow and near


def _envelope(
    variance: Array, squares: Array, explained: Array, odds: Array, price: Array
) -> Array:
    def near(values: Array) -> Array:
        return np.convolve(values, _NEIGHBOURS)[2:-2]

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
        level[steady] = wide[steady]
        count[steady] = np.maximum(count, pooled(explained, width))[steady]
        width = 4 * width - 3
    level /= 1 + price * np.sqrt(2 / count)
    level = np.maximum(level, FASTEST_FALL * np.minimum(variance, before))
    growth = _ratio(level, before)
    fading = (near(odds) * growth < _NEGLIGIBLE) & ((growth < 1) | (variance == 0))
    return np.where(alive & ~fading, level, 0.0)


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
