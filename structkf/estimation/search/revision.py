"""Deciding how far to move the poles, once the record has said what it can.

The fits use a wide prior, so that they find the poles. Here the prior is divided out and replaced
by the one with the most evidence, which may be that the model is right.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from structkf._values import Array, IndexArray, Mask
from structkf.diagnostics import Diagnostic
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.hypothesis import Belief
from structkf.modal.model import ModalModel

_FREQUENCY_ERROR = (0.03, 0.02)  # what all modes share, and each mode's own
_DAMPING_ERROR = (0.7, 0.5)
_SHRINKINGS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.003)
_SLIVER = 0.01
_PINNED = 0.004  # the uncertainty below which a frequency counts as known
_DECISIVE = 8.0  # the log odds against the model as it stands that call for a change


@dataclass(frozen=True, eq=False)
class Correction:
    """A model after the record has had its say: the same object if nothing called for a change.

    ``frequency_std`` in Hz and ``damping_std`` are the uncertainties left in each mode's frequency
    and damping ratio. ``choices`` says in plain words what was decided.
    """

    model: ModalModel
    frequency_std: Array
    damping_std: Array
    choices: tuple[str, ...] = ()
    diagnostics: tuple[Diagnostic, ...] = ()


def wide_belief(modes: int, scale: float = 1.0) -> Belief:
    """How far off a model may be before any record is seen, times ``scale``."""
    return Belief.of(modes, scale * np.array(_FREQUENCY_ERROR), scale * np.array(_DAMPING_ERROR))


def unrevised(model: ModalModel, reason: str) -> Correction:
    """The model as it stands, with the uncertainty of one that no record has checked."""
    std = np.sqrt(wide_belief(model.mode_count).covariance.diagonal()).reshape(2, -1)
    return Correction(model, std[0] * model.frequencies, std[1] * model.damping_ratios, (reason,))


def revised(model: ModalModel, dynamics: Dynamics, belief: Belief) -> Correction:
    """Correct ``model`` by ``belief``, which a fit made of ``wide_belief``."""
    n, free = model.mode_count, dynamics.free
    precision = np.linalg.inv(belief.covariance)
    information = precision - np.linalg.inv(wide_belief(len(free)).covariance)
    pull = precision @ belief.mean

    def evidence(*spreads: Array) -> float:
        prior = Belief.of(len(free), *spreads).covariance
        matrix = np.eye(len(prior)) + prior @ information
        return (pull @ np.linalg.solve(matrix, prior @ pull) - np.linalg.slogdet(matrix)[1]) / 2

    spreads = [np.array(_FREQUENCY_ERROR), np.array(_DAMPING_ERROR)]
    for part, widest in enumerate(list(spreads)):
        trials = [widest * pair for pair in product(_SHRINKINGS[::2], _SHRINKINGS)]
        odds = [evidence(*spreads[:part], trial, *spreads[part + 1 :]) for trial in trials]
        spreads[part] = trials[int(np.argmax(odds))]
    needed = evidence(*spreads) > _DECISIVE and _matters(model, free, belief)
    # Modes beyond the band share in what all modes have in common.
    prior = Belief.of(n, *spreads).covariance if needed else wide_belief(n).covariance
    seen = np.concatenate([free, n + free])
    spread = prior[:, seen] @ np.linalg.inv(
        np.eye(len(seen)) + information @ prior[np.ix_(seen, seen)]
    )
    a, b = (spread @ pull).reshape(2, n) * needed
    variance = prior.diagonal() - np.einsum("ij,ji->i", spread @ information, prior[seen])
    std = np.sqrt(np.maximum(variance, 0)).reshape(2, n)
    elastic = model.frequencies > 0
    if not needed:
        choice = "The record gives no reason to change the model's frequencies or damping."
    else:
        w = np.where(elastic, dynamics.w, np.inf)
        ratios = np.where(np.abs(b) > std[1], dynamics.Z.diagonal() / (2 * w), model.damping_ratios)
        model = model.updated(model.frequencies * np.exp(a), ratios * np.exp(b))
        pinned = np.isin(np.arange(n), free[belief.covariance.diagonal()[: len(free)] < _PINNED**2])
        choice = _account(a, b, elastic & pinned, elastic)
    return Correction(model, std[0] * model.frequencies, std[1] * model.damping_ratios, (choice,))


def _matters(model: ModalModel, free: IndexArray, belief: Belief) -> bool:
    """Whether a pole that the record pins down is off by more than a sliver of its peak's width."""
    std = np.sqrt(belief.covariance.diagonal())
    width = np.concatenate([model.damping_ratios[free], np.ones(len(free))])
    off = np.abs(belief.mean) - 3 * std > _SLIVER * width
    return bool((off.reshape(2, -1) & (std[: len(free)] < _PINNED)).any())


def _account(a: Array, b: Array, known: Mask, elastic: Mask) -> str:
    shown = known if known.any() else elastic
    shifts = 100 * np.expm1(a[shown])
    return (
        f"Corrected the model from the record, which pins down {known.sum()} of its {len(a)} "
        f"modes: frequencies moved by {shifts.min():+.2g} % to {shifts.max():+.2g} %, and damping "
        f"by a factor of {np.exp(np.median(b[shown])):.2g} in the median."
    )
