"""The derivatives of a hypothesis's whitened response by its non-linear unknowns.

Every sensor's reading is a sum over the same few modal histories. So the Jacobian is kept as those
histories times small coefficients, and its normal equations cost next to nothing for each unknown.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from structkf._values import Array
from structkf.estimation.inference.forward.integration import REACH, placed
from structkf.estimation.inference.forward.modes import Slopes
from structkf.estimation.inference.hypothesis import Hypothesis

_PROBES = 6  # by which the trace in a determinant's derivative is estimated


@dataclass(frozen=True, eq=False)
class Jacobian:
    """Sensor i's whitened derivative by the non-linear unknowns is ``coefficients[i] @ series[i]``.

    ``information`` and ``score`` are the normal equations of all unknowns, non-linear ones first.
    The non-linear ones count from their present values, and the linear ones from zero.
    ``occam`` is the gradient of the hypothesis's own, which counts so many ``determined`` unknowns.
    """

    series: Array
    coefficients: Array
    information: Array
    score: Array
    occam: Array | float = 0.0
    determined: float = 0.0

    @classmethod
    def of(cls, hypothesis: Hypothesis) -> Self:
        """At the hypothesis's best amplitudes."""
        if hypothesis.frozen:
            p, length = len(hypothesis.system.orders), hypothesis.window.length
            return cls(np.zeros((p, 0, length)), np.zeros((p, 0, 0)), *hypothesis.normal_equations)
        series, coefficients = _series(hypothesis, hypothesis.amplitudes), _coefficients(hypothesis)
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
        occam = _determinant_slope(hypothesis, coefficients) if hypothesis.lasts else (0.0, 0.0)
        return cls(series, coefficients, information, np.append(score, linear_score), *occam)


def _determinant_slope(h: Hypothesis, coefficients: Array) -> tuple[Array, float]:
    """``trace(covariance A' dA)`` and ``trace(covariance A' A)``, by Hutchinson's method."""
    lower, slope, count = h.factor[0], np.zeros(coefficients.shape[1]), 0.0
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(lower), _PROBES))
    for probe in (h.root @ solve_triangular(lower, signs, lower=True, trans="T")).T:
        response = (probe @ h.design)[:, None]
        probe[h.spans[-1]] = 0  # the state's prior follows the structure, and so charges it nothing
        along = h.weights.adjoint(response) @ _series(h, probe).T
        slope += (coefficients @ along[:, :, None]).sum(axis=0)[:, 0]
        count += np.sum(response[:, 0] * (probe @ h.design))
    return slope / _PROBES, float(count / _PROBES)


def _series(h: Hypothesis, amplitudes: Array) -> Array:
    """The modal histories under these linear unknowns, (terms, samples).

    For each source they are the modes' responses and the load's derivatives. Then come the free
    vibrations, and last the derivatives of all motion by the poles.
    """
    modes, window, spans = h.instance.modes, h.window, iter(h.spans)
    series, by_poles = [], np.zeros((len(modes.poles), window.length), dtype=complex)
    for source in h.sources:
        if source.prior is None:
            load = window.inputs[source.column] * (amplitudes is h.amplitudes)
        else:
            history, first = source.prior.samples(amplitudes[next(spans)]), source.prior.first
            load = placed(history, first - window.start + REACH, window.length + 2 * REACH)
        q, dq, rates = h.response(load)
        by_poles += (source.place.shape @ modes.inputs)[:, None] * dq
        series += [q.real, -q.imag, rates]
    if h.fixed:
        return np.vstack([np.zeros((0, window.length)), *series])
    if h.motion is not None:
        free = ([1, 1j] @ amplitudes[next(spans)].reshape(2, -1))[:, None] * h.decays
        by_poles += free * np.arange(window.length) * window.survey.step
        series += [free.real, -free.imag]
    return np.vstack([*series, by_poles.real, -by_poles.imag])


def _coefficients(h: Hypothesis) -> Array:
    """Of those terms, (sensors, unknowns, terms)."""
    instance, modes, p, size = h.instance, h.instance.modes, len(h.system.orders), h.shared
    shapes = np.reshape([s.place.shape for s in h.sources], (len(h.sources), len(modes.inputs)))
    past = np.reshape([np.broadcast_to(s.place.direct, p) for s in h.sources], (len(shapes), p))
    n, rows = len(modes.poles), instance.outputs[:, None]
    sizes = [(n,), (p, n), (len(shapes), n), (p, len(shapes), 3)]
    slopes = instance.slopes(shapes, past) if size else Slopes(*(np.zeros((0, *x)) for x in sizes))  # type: ignore[arg-type]
    count, first = size + sum(source.size for source in h.sources), size
    d_rows, blocks = slopes.outputs.transpose(1, 0, 2), []

    def padded(shared: np.ndarray) -> np.ndarray:
        return np.pad(shared, ((0, 0), (0, count - size), (0, 0)))

    for k, source in enumerate(h.sources):
        place = source.place
        modal = padded(d_rows * (place.shape @ modes.inputs) + rows * slopes.inputs[:, k])
        direct = padded(slopes.direct[:, :, k].transpose(1, 0, 2))
        if place.slopes is not None:
            ways, moves = slice(first, first + place.ways), h.unit_step(place) * place.slopes
            modal[:, ways] = rows * (moves @ modes.inputs)
            direct[:, ways] = instance.direct(moves).transpose(1, 0, 2)
        direct[np.arange(p), first + place.ways + np.arange(p), h.system.orders] = source.lacking
        blocks += [modal.real, modal.imag, direct]
        first += source.size
    for shared in [d_rows] * (h.motion is not None) + [rows * slopes.poles] if size else ():
        blocks += [(block := padded(shared)).real, block.imag]
    return np.concatenate([np.zeros((p, count, 0)), *blocks], axis=2)
