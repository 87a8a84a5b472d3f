"""The lines that a hypothesis predicts, and their derivatives.

``Y = s^d S inv(s^2 + s Z + W) (sum of shape_i F_i + alpha + beta / s) + ends + noise``

``alpha`` and ``beta`` are the differences of ``q'`` and ``-W q`` between the stretch's two ends,
which make the equation exact without a window (Pintelon, Schoukens and Vandersteen 1997). What a
hit leaves of them follows from its impulses; the rest is unknown. ``ends`` is a short series in
``s`` for each sensor, which takes up drift, sampling and the leakage of modes beyond the band.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.estimation.search.dynamics import Dynamics
from structkf.estimation.search.hypothesis import (
    ENDS,
    GAINS,
    POLES,
    STATE,
    Belief,
    Hypothesis,
    Key,
)
from structkf.estimation.search.places import Places
from structkf.estimation.search.spectra import Spectra


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays fixed during a fit. No line's noise is taken below ``tolerance`` of the rms."""

    dynamics: Dynamics
    places: Places
    spectra: Spectra
    belief: Belief
    tolerance: float = 1e-3

    @cached_property
    def beyond(self) -> ComplexArray:
        """The stand-ins for the modes left out, for a force whose shapes have unit length."""
        return self.dynamics.beyond(self.spectra.s)

    @cached_property
    def amplitudes(self) -> Array:
        """The largest swing of each sensor."""
        return np.ptp(self.spectra.readings, axis=0) / 2 + 1

    @cached_property
    def ends(self) -> ComplexArray:
        """The (4, lines, sensors) terms of ``ends``, at their largest likely size."""
        s, T = self.spectra.s, self.spectra.duration
        x = s / np.abs(s[-1])
        terms = np.array([1 / s, T * x**0, T * x, T * x**2], dtype=complex)
        return terms[:, :, None] * self.amplitudes

    @cached_property
    def state_spread(self) -> Array:
        """The ``alpha`` and ``beta`` at which one mode alone would fill the readings."""
        dynamics = self.dynamics
        w = np.maximum(dynamics.w[dynamics.free], 1 / self.spectra.duration)
        shapes = dynamics.shapes**2
        shapes = shapes[dynamics.free] + 0.01 * shapes.mean(axis=0)
        seen = shapes * (w[:, None] ** (dynamics.orders - 1) / self.amplitudes) ** 2
        speed = 1 / np.sqrt(seen.mean(axis=1))
        return np.concatenate([speed, w * speed])

    def delayed(self, times: Array) -> ComplexArray:
        """The (times, lines) spectra of unit impulses."""
        spectra = self.spectra
        return np.exp(-np.outer(times - spectra.start * spectra.step, spectra.s))


class Prediction:
    """A hypothesis set against the lines, with (lines, sensors) ``weights`` of 1 / noise.

    The spectra of lasting forces are solved for line by line and projected out (Golub and Pereyra
    1973, with Kaufman's Jacobian).
    """

    def __init__(self, problem: Problem, hypothesis: Hypothesis, weights: Array) -> None:
        self.problem, self.hypothesis, self.weights = problem, hypothesis, weights
        dynamics, spectra, values = problem.dynamics, problem.spectra, hypothesis.values
        s, free, sources = spectra.s, dynamics.free, hypothesis.sources
        self.flexibility = dynamics.flexibility(values[POLES], s)
        self.gains = 1 + values.get(GAINS, 0.0)
        self.transfer = dynamics.transfer(self.flexibility, s)
        self.shapes = np.zeros((len(sources), len(dynamics.w)))
        self.forces = np.zeros((len(sources), len(s)), dtype=complex)
        self.force_noise = np.zeros(self.forces.shape)
        self.paths = np.zeros((len(sources), *weights.shape), dtype=complex)
        state = values.get(STATE, np.zeros(2 * len(free))).reshape(2, -1).copy()
        for i, source in enumerate(sources):
            self.shapes[i] = source.place.shape
            self.shapes[i, free] += values.get(("shape", i), 0.0)
            self.paths[i] = np.tensordot(self.shapes[i], self.transfer, 1) + source.place.direct
            self.paths[i] += _by_sensor(problem.beyond, values.get(("beyond", i)))
            if source.column is not None:
                self.forces[i] = spectra.known[:, source.column] * source.place.size
            elif source.times is not None:
                self.forces[i] = values["impulses", i] @ problem.delayed(source.times)
                state += (
                    self.aftermath(i, values[POLES]) @ values["impulses", i] * self.shapes[i, free]
                )
        self.paths *= self.gains
        self.drive = np.zeros((len(dynamics.w), len(s)), dtype=complex)
        self.drive[free] = state[0, :, None] + state[1, :, None] / s
        self.fitted = self.gains * (self.drive.T[:, None] @ self.transfer.swapaxes(0, 1))[:, 0]
        self.fitted += (self.paths * self.forces[:, :, None]).sum(axis=0)
        self.unexplained = spectra.values - self.fitted - _by_sensor(problem.ends, values.get(ENDS))
        self.residual = self.unexplained
        self.basis = np.empty((0, *weights.shape), dtype=complex)
        self._solve_lasting()

    def of(self, hypothesis: Hypothesis) -> "Prediction":
        """The prediction of another hypothesis, for the same lines and weights."""
        return Prediction(self.problem, hypothesis, self.weights)

    def _solve_lasting(self) -> None:
        sources = self.hypothesis.sources
        lasting = {i: s.lines for i, s in enumerate(sources) if s.lines is not None}
        if not lasting:
            return
        numbers, lines = list(lasting), np.array(list(lasting.values())).T
        paths = self.paths[numbers].transpose(1, 2, 0) * lines[:, None]
        U, sizes, Vh = np.linalg.svd(paths * self.weights[:, :, None], full_matrices=False)
        rank = sizes > 1e-6 * sizes[:, :1]
        self.basis = (U * rank[:, None]).transpose(2, 0, 1)
        along = (self.basis.conj() * (self.weights * self.unexplained)).sum(axis=2).T
        forces = np.einsum("kr,krf->kf", along / np.where(rank, sizes, 1.0), Vh.conj())
        self.forces[numbers] = forces.T
        spread = np.abs(Vh) / np.where(rank, sizes, np.inf)[:, :, None]
        self.force_noise[numbers] = np.linalg.norm(spread, axis=1).T
        response = (paths * forces[:, None]).sum(axis=2)
        self.fitted, self.residual = self.fitted + response, self.unexplained - response

    def aftermath(self, number: int, poles: Array) -> Array:
        """What each impulse of a hit leaves of ``alpha`` and ``beta``, per unit of shape."""
        spectra, times = self.problem.spectra, self.hypothesis.sources[number].times
        assert times is not None
        end = spectra.start * spectra.step + spectra.duration
        return self.problem.dynamics.aftermath(poles, np.maximum(end - times, 0))

    def whitened(self, columns: ComplexArray) -> ComplexArray:
        """(n, lines, sensors) columns, weighted in place, less what lasting forces can take up."""
        columns *= self.weights
        for direction in self.basis:
            columns -= np.einsum("nkp,kp->nk", columns, direction.conj())[:, :, None] * direction
        return columns

    def jacobian(self, sizes: dict[Key, int]) -> tuple[ComplexArray, Array]:
        """Whitened columns ``J`` and a matrix ``M``: the derivatives by the groups are ``M J``.

        ``M`` adds the way by which an unknown changes the state that a hit leaves at the end.
        """
        spans = spans_of(sizes)
        total = sum(sizes.values())
        J, M = np.zeros((total, *self.weights.shape), dtype=complex), np.eye(total)
        modal = self.transfer[self.problem.dynamics.free] * self.gains
        for key, span in spans.items():
            if sizes[key]:
                self._fill(J[span], key, modal)
                M[span, spans[STATE]] += self._through_state(key)
        return self.whitened(J), M

    def _fill(self, out: ComplexArray, key: Key, modal: ComplexArray) -> None:
        (name, i), problem = key, self.problem
        s, dynamics, m = problem.spectra.s, problem.dynamics, len(modal)
        if name == "state":
            out[:m] = modal
            np.multiply(modal, 1 / s[:, None], out=out[m:])
        elif name == "poles":
            w, z = (v[dynamics.free, None] for v in dynamics.moved(self.hypothesis.values[POLES]))
            drive, D = self.drive + self.shapes.T @ self.forces, self.flexibility
            q = (D.T * drive if D.ndim == 2 else np.einsum("kjl,lk->jk", D, drive))[dynamics.free]
            np.multiply(modal, (-(2 * w**2 + z * s) * q)[:, :, None], out=out[:m])
            np.multiply(modal, (-z * s * q)[:, :, None], out=out[m:])
        elif name == "impulses":
            times = self.hypothesis.sources[i].times
            assert times is not None
            np.multiply(problem.delayed(times)[:, :, None], self.paths[i], out=out)
        elif name == "move":
            slopes = self.hypothesis.sources[i].place.slopes
            out[:] = np.tensordot(slopes, self.transfer, 1) * self.gains * self.forces[i, :, None]
        elif name == "shape":
            np.multiply(modal, self.forces[i, :, None], out=out)
        else:
            if name == "beyond":
                terms = problem.beyond * self.gains * self.forces[i, :, None]
            else:
                terms = problem.ends if name == "ends" else (self.fitted / self.gains)[None]
            p = terms.shape[2]
            for sensor in range(p):
                out[sensor::p, :, sensor] = terms[:, :, sensor]

    def _through_state(self, key: Key) -> Array | float:
        (name, i), hypothesis, free = key, self.hypothesis, self.problem.dynamics.free
        poles, m = hypothesis.values[POLES], len(free)

        def left(number: int, poles: Array) -> Array:
            return self.aftermath(number, poles) @ hypothesis.values["impulses", number]

        def by_mode(pair: Array) -> Array:
            return np.hstack([np.diag(pair[0]), np.diag(pair[1])])

        hits = [n for n, source in enumerate(hypothesis.sources) if source.times is not None]
        if name == "poles" and hits:
            nudges = 1e-7 * np.repeat(np.eye(2), m, axis=1)
            rates = [
                sum(self.shapes[n, free] * (left(n, poles + d) - left(n, poles - d)) for n in hits)
                for d in nudges
            ]
            return np.vstack([by_mode(np.asarray(rate) / 2e-7) for rate in rates])
        if i not in hits or name == "beyond":
            return 0.0
        if name == "impulses":
            return (self.aftermath(i, poles) * self.shapes[i, free, None]).reshape(2 * m, -1).T
        rows = by_mode(left(i, poles))
        return rows if name == "shape" else hypothesis.sources[i].place.slopes[:, free] @ rows


def spans_of(sizes: dict[Key, int]) -> dict[Key, slice]:
    """Where each group lies in the vector of all unknowns."""
    stops = np.cumsum(list(sizes.values()))
    return {k: slice(stop - n, stop) for (k, n), stop in zip(sizes.items(), stops, strict=True)}


def _by_sensor(terms: ComplexArray, weights: Array | None) -> ComplexArray | float:
    if weights is None:
        return 0.0
    return (terms * weights.reshape(len(terms), 1, terms.shape[2])).sum(axis=0)
