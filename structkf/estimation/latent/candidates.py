"""Which of the listed loads acted."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.spectral import Spectra, SteadyFit, best_power

_LEAST_GAIN = 15.0  # in log evidence
LEAST_SHARE = 1e-4  # of the response's energy; below it, a force cannot be told from model error


class Rival(NamedTuple):
    """The ``chance`` that an ``idle`` load acted in place of ``load``, and ``scale`` times it."""

    load: int
    idle: int
    chance: float
    scale: float


def choose_loads(spectra: Spectra) -> SteadyFit:
    """The fit by the fewest loads that explain the record. It always holds the likeliest one.

    Loads are added while they raise the evidence, and after each the earlier ones are contested.
    An imperfect model lets any further load explain a little, so the list is then cut after the
    last one that took away most of what was left.
    """
    p, m = spectra.modes.D.shape
    if m == 1:
        return SteadyFit.of(spectra, [0])
    path = [SteadyFit.of(spectra, [])]
    total, kept = max(path[0].excess, 1.0), 1
    while len(path) <= min(p, m, kept + 3):
        last = path[-1]
        if last.loads and last.excess < LEAST_SHARE * total:
            break
        gains = _gains(last)
        if last.loads and gains.max() < _LEAST_GAIN:
            break
        fit = _contested(SteadyFit.of(spectra, [*last.loads, int(gains.argmax())]))
        path.append(fit)
        if _decisive(last.excess, fit.excess, total, p - len(fit.loads)):
            kept = len(fit.loads)
    return path[kept]


def rivals(fit: SteadyFit, active: Sequence[int]) -> Iterator[Rival]:
    """The idle loads that explain the record about as well as an ``active`` one of the fit."""
    if len(fit.loads) == fit.spectra.modes.D.shape[1]:
        return
    for load in active:
        j = fit.loads.index(load)
        match, sight = _matches(_without(fit, j))
        gains = best_power(fit.spectra, match, sight)[1]
        # However clean the record, no model is good enough for the slightest differences to count.
        odds = np.exp(np.minimum(gains - gains[load], 0) / (1 + LEAST_SHARE * gains[load] / 3))
        odds[list(fit.loads)] = 0
        odds[(odds < 0.05) | (gains <= 0)] = 0
        seen = fit.power[:, j] @ sight + np.finfo(float).tiny
        for idle in np.flatnonzero(odds).tolist():
            yield Rival(load, idle, odds[idle] / (1 + odds.sum()), np.sqrt(seen[load] / seen[idle]))


def explains_all(fit: SteadyFit) -> bool:
    """Whether the fit leaves no sign of model error, although it has sensors to spare."""
    power = (np.abs(fit.Y) ** 2).sum(axis=1)
    strong = power > 0.01 * power.max()
    left = (np.abs(fit.residual[strong]) ** 2).sum() - 2 * fit.freedom[strong].sum()
    spare = fit.H.shape[1] - len(fit.loads)
    return spare > 1 and left < 1e-5 * power[strong].sum()


def detection_limits(fit: SteadyFit, shape: Array) -> Array:
    """For every load, the standard deviation of the height of one pulse with this spectrum.

    For a load outside the fit, what the fitted loads could imitate does not count as seen.
    """
    spectra = fit.spectra
    sight = _matches(fit)[1]
    sight[:, fit.loads] = (np.abs(fit.H) ** 2).sum(axis=1)
    information = 2 * shape**2 @ sight / spectra.size
    return 1 / np.sqrt(np.maximum(information, 1e-24 * information.max() + np.finfo(float).tiny))


def _decisive(before: float, after: float, total: float, spare: int) -> bool:
    """Whether a load removed clearly more than the share that one of the sensors stands for."""
    share = (before - after) / total
    if not spare:
        return share > 0.02
    left = after * (spare + 1) / spare
    return share > LEAST_SHARE and left < (0.7 if share > 0.1 else 0.35) * before


def _contested(fit: SteadyFit) -> SteadyFit:
    """Swap each load for a better one, now that the others and the end terms are known."""
    for j in range(len(fit.loads)):
        others = _without(fit, j)
        gains, loads = _gains(others), others.loads
        if gains.max() > gains[fit.loads[j]]:
            fit = SteadyFit.of(fit.spectra, [*loads[:j], int(gains.argmax()), *loads[j:]])
    return fit


def _without(fit: SteadyFit, j: int) -> SteadyFit:
    rest = [k for k in range(len(fit.loads)) if k != j]
    loads = [fit.loads[k] for k in rest]
    return SteadyFit(fit.spectra, loads, fit.H[..., rest], fit.Y, fit.power[:, rest])


def _gains(fit: SteadyFit) -> Array:
    gains = best_power(fit.spectra, *_matches(fit))[1]
    gains[list(fit.loads)] = -np.inf
    return gains


def _matches(fit: SteadyFit) -> tuple[Array, Array]:
    count = fit.spectra.modes.D.shape[1]
    groups: Sequence[range] = [range(j, min(j + 32, count)) for j in range(0, count, 32)]
    columns = [
        np.concatenate([fit.match(*part) for part in fit.spectra.transfers(list(group))], axis=1)
        for group in groups
    ]
    match, sight = np.concatenate(columns, axis=2)
    return match, sight
