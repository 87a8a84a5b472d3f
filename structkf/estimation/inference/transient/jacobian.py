"""The derivatives of a hypothesis's whitened response by its non-linear unknowns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.forward.integration import REACH, placed
from structkf.estimation.inference.sensitivity import coefficients_of
from structkf.estimation.inference.transient.hypothesis import Hypothesis


@dataclass(frozen=True, eq=False)
class Jacobian:
    """Sensor i's whitened derivative by the non-linear unknowns is ``coefficients[i] @ series[i]``.

    ``information`` and ``score`` are the normal equations of all unknowns, non-linear ones first.
    The non-linear ones count from their present values, and the linear ones from zero.
    """

    series: Array
    coefficients: Array
    information: Array
    score: Array

    @classmethod
    def of(cls, hypothesis: Hypothesis) -> Self:
        """At the hypothesis's best amplitudes."""
        if hypothesis.frozen:
            p, length = len(hypothesis.system.orders), hypothesis.window.length
            return cls(np.zeros((p, 0, length)), np.zeros((p, 0, 0)), *hypothesis.normal_equations)
        series, coefficients = _series(hypothesis), coefficients_of(hypothesis)
        series = hypothesis.weights.whiten(hypothesis.window.tiles(series[None]))
        design, target = hypothesis.design, hypothesis.target[:, 0]
        count, (inner, linear_score) = coefficients.shape[1], hypothesis.normal_equations
        own, cross, score = np.zeros((count, count)), np.zeros((count, len(inner))), np.zeros(count)
        for B, D, A, y in zip(series, coefficients, design, target, strict=True):
            used = np.flatnonzero(D.any(axis=1))
            D = D[used]
            if B.shape[1] > 2 * len(B):
                own[np.ix_(used, used)] += D @ (B @ B.T) @ D.T
            else:
                own[np.ix_(used, used)] += (J := D @ B) @ J.T
            cross[used] += D @ (B @ A.T)
            score[used] += D @ (B @ y)
        information = np.block([[own, cross], [cross.T, inner]])
        return cls(series, coefficients, information, np.append(score, linear_score))


def _series(h: Hypothesis) -> Array:
    """The terms of ``coefficients_of`` at the best amplitudes, (terms, samples)."""
    modes, window, spans = h.instance.modes, h.window, iter(h.spans)
    series, by_poles = [], np.zeros((len(modes.poles), window.length), dtype=complex)
    for source in h.sources:
        if source.prior is None:
            load = window.inputs[source.column]
        else:
            history, first = h.amplitudes[next(spans)], source.prior.first
            load = placed(history, first - window.start + REACH, window.length + 2 * REACH)
        q, dq, rates = h.response(load)
        by_poles += (source.place.shape @ modes.inputs)[:, None] * dq
        series += [q.real, -q.imag, rates]
    if h.fixed:
        return np.vstack([np.zeros((0, window.length)), *series])
    if h.motion is not None:
        free = ([1, 1j] @ h.amplitudes[next(spans)].reshape(2, -1))[:, None] * h.decays
        by_poles += free * np.arange(window.length) * window.survey.step
        series += [free.real, -free.imag]
    return np.vstack([*series, by_poles.real, -by_poles.imag])
