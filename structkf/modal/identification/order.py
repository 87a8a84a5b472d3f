"""As many poles as lower the error on held-out lines, and no more."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.modal.identification.cross_validation import errors_without, run_errors
from structkf.modal.identification.vector_fit import RationalFit

_PATIENCE = 2  # steps that fail to lower the held-out error, before the search ends
_LINES_A_POLE = 4  # at the least, for the force and for each transient


@dataclass(frozen=True, eq=False)
class _Trial:
    """A fit, with its squared held-out ``error`` and the ``standard_error`` of that."""

    fit: RationalFit
    error: float
    standard_error: float

    @classmethod
    def of(cls, fit: RationalFit) -> Self:
        errors = np.concatenate([run_errors(solution) for solution in fit.solutions])
        return cls(fit, float(errors.sum()), float(errors.std() * np.sqrt(len(errors))))


def with_best_order(fit: RationalFit, tolerance: float, most: int) -> RationalFit:
    """Add poles to ``fit`` while its held-out error falls, and then take away those not needed.

    It grows to ``most`` poles at most. The fewest are kept whose error is within one standard error
    of the least (Breiman's rule), or exceeds it only by ``tolerance``, as a share of the outputs.
    """
    negligible = tolerance**2 * sum(np.linalg.norm(lines.outputs) ** 2 for lines in fit.data)
    lines_each = min(len(lines.z) // lines.inputs.shape[1] for lines in fit.data)
    room = min(most, lines_each // _LINES_A_POLE)
    best, failures = _Trial.of(fit), 0
    while len(fit.poles) < room and failures < _PATIENCE and best.error > negligible:
        count = min(max(2, len(fit.poles) // 3), room - len(fit.poles))
        fit = fit.with_poles(np.append(fit.poles, _poles_at_misfit(fit, count))).relocated()
        trial = _without_harmful(fit)
        failures = 0 if trial.error < best.error - trial.standard_error else failures + 1
        best = min(best, trial, key=lambda t: t.error)
    trial = least = best
    while len(trial.fit.poles) > 1:
        fit = _without(trial.fit, int(_errors_without(trial.fit).argmin()))
        trial = min(_Trial.of(fit), _Trial.of(fit.relocated(2)), key=lambda t: t.error)
        if trial.error > least.error + least.standard_error + negligible:
            break
        best, least = trial, min(least, trial, key=lambda t: t.error)
    return best.fit


def _without_harmful(fit: RationalFit) -> _Trial:
    """A pole that rests on one run of lines, such as a tone's, predicts that run badly."""
    trial = _Trial.of(fit)
    while len(fit.poles) > 1 and (errors := _errors_without(fit)).min() < trial.error:
        fit = _without(fit, int(errors.argmin()))
        trial = _Trial.of(fit)
    return trial


def _errors_without(fit: RationalFit) -> Array:
    return np.asarray(sum(errors_without(solution) for solution in fit.solutions))


def _without(fit: RationalFit, pole: int) -> RationalFit:
    return fit.with_poles(np.delete(fit.poles, pole))


def _poles_at_misfit(fit: RationalFit, count: int) -> ComplexArray:
    angle = np.concatenate([np.angle(lines.z) for lines in fit.data])
    power = np.concatenate([np.abs(lines.inputs[:, 0]) ** 2 for lines in fit.data])
    misfit = np.concatenate([np.sum(np.abs(x.residual) ** 2, axis=1) for x in fit.solutions])
    width = np.sqrt(np.average(angle**2, weights=power)) / 30
    poles = []
    for _ in range(count):
        centre = np.clip(angle[misfit.argmax()], width / 4, np.pi - width / 4)
        poles.append(np.exp(-width / 3 + 1j * centre))
        misfit = misfit * -np.expm1(-(((angle - centre) / (2 * width)) ** 2))
    return np.array(poles)
