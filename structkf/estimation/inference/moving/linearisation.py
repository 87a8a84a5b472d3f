"""Laplace's approximation about a crossing, and the climb to its most probable unknowns."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.laplace import DAMPINGS, SETTLED, Fit
from structkf.estimation.inference.moving.hypothesis import Crossing, products
from structkf.estimation.inference.transient.window import Weights
from structkf.estimation.priors.discrepancy import TEMPERATURE
from structkf.estimation.priors.moving import log_odds

_DRAWS = 8  # from the posterior, by which the share of each tile that it takes up is estimated
_LEVELLED = 1.0  # of the log evidence: a round that gains less is the last


@dataclass(frozen=True, eq=False, kw_only=True)
class CrossingFit(Fit[Crossing]):
    """``jacobian`` is the whitened derivative by the non-linear unknowns, (sensors, unknowns,
    tiles). ``calm`` is the same account of the gauges alone, with only the first modes ringing."""

    jacobian: Array
    calm: "CrossingFit | None" = None

    @classmethod
    def of(cls, hypothesis: Crossing) -> "CrossingFit":
        """About the hypothesis's best amplitudes. The initial state is small, and adds no slope."""
        h, time = hypothesis, hypothesis.time
        paths, loads = h.travel.paths(time), h.loads(h.amplitudes, time)
        t = time - h.travel.middle
        levers = np.array([t, t**2 / 2, np.ones(len(t))])
        shifts = np.array(
            [
                h.response.readings(x, levers * f, slope=True)
                for x, f in zip(paths, loads, strict=True)
            ]
        )
        travel = np.hstack([shifts[:, :, :2].sum(axis=0), shifts[:, :, 2].transpose(1, 0, 2)])
        slopes = np.hstack([h.response.slopes(paths, loads), h.units[:, None] * travel])
        return cls(hypothesis=h, jacobian=h.weights.whiten(h.window.tiles(slopes)))

    @cached_property
    def precision(self) -> Array:
        """Of the posterior."""
        h, cross = self.hypothesis, self._cross @ self.hypothesis.root
        own = products(self.jacobian, self.jacobian) + h.prior[1]
        return np.block([[own, cross], [cross.T, h.inner]])

    @cached_property
    def tilt(self) -> Array:
        """The gradient that keeps the size of the loads' prior from pulling on the structure."""
        h, a = self.hypothesis, self.hypothesis.amplitudes
        z = h.standardised[: h.loaded]
        return self._cross @ a / (a @ h.information @ a or 1.0) * (z @ z)

    @cached_property
    def pull(self) -> Array:
        """The right side of the normal equations."""
        h, (offset, precision) = self.hypothesis, self.hypothesis.prior
        own = products(self.jacobian, h.weights.observed)[:, 0] - precision @ offset - self.tilt
        return np.append(own, h.inner @ h.standardised)

    @cached_property
    def promise(self) -> float:
        """By how much the Gauss-Newton step is expected to lower the cost."""
        step = self.mean - np.append(np.zeros(self.count), self.hypothesis.standardised)
        return float(step @ self.precision @ step) / 2

    @cached_property
    def evidence(self) -> float:
        """The log marginal likelihood."""
        h = self.hypothesis
        return float(self.occam - h.cost - h.weights.log_determinant / 2)

    @property
    def odds(self) -> float:
        """The tempered evidence, with the prior of such a vehicle."""
        h = self.hypothesis
        vehicle = log_odds(self.axle_weights, h.travel.places, h.roadway.length)
        return self.evidence / TEMPERATURE + vehicle

    @property
    def axle_weights(self) -> Array:
        """The constant part of each axle's load."""
        return self.hypothesis.amplitudes[: self.hypothesis.axles]

    @property
    def travel_spread(self) -> Array:
        """A root of the covariance of the velocity, the acceleration and the places, in SI.

        The higher modes' ringing seems to time an axle far more closely than it does: bearings
        that give, and a bump at the joint, shift its phase. So it narrows nothing here.
        """
        h, n = self.hypothesis, self.count
        if self.calm is None:
            return h.units[:, None] * self.spread[n - len(h.units) : n]
        shift = np.hstack(h.travel[1:]) - np.hstack(self.calm.hypothesis.travel[1:])
        return np.column_stack([self.calm.travel_spread, shift])

    def climbed(self, rounds: int) -> "CrossingFit":
        """After Levenberg and Marquardt's steps, in turn with re-estimating the variances."""
        fit = self
        for _ in range(rounds):
            last, fit = fit, CrossingFit.of(fit._learned(fit._stepped()))
            if abs(fit.evidence - last.evidence) < _LEVELLED:
                break
        return fit

    @cached_property
    def _cross(self) -> Array:
        return products(self.jacobian, self.hypothesis.design)

    def _stepped(self) -> Crossing:
        h = self.hypothesis
        for damping in DAMPINGS if self.promise > SETTLED else ():
            with suppress(np.linalg.LinAlgError):  # the step left the physical structures
                step = self.step(damping)
                if (trial := h.moved(step)).cost + self.tilt @ step < h.cost:
                    return trial
        return h

    def _learned(self, h: Crossing) -> Crossing:
        """A hypothesis near this fit's, after MacKay's step for each of its variances."""
        old, n = self.hypothesis, self.count
        draws = (self.spread @ np.random.default_rng(0).standard_normal((len(self.pull), _DRAWS))).T
        moved = draws[:, :n] @ self.jacobian + draws[:, n:] @ old.root.T @ old.design
        discrepancy = h.weights.learned(h.residual, (moved**2).mean(axis=1))
        squares, taken = h.standardised**2, 1 - (self.spread[n:] ** 2).sum(axis=1)
        vehicle = h.vehicle.learned(squares[: h.loaded], taken[: h.loaded])
        assert h.motion is not None
        ringing = (squares[h.loaded :].sum() + 0.02) / (taken[h.loaded :].sum() + 0.02)
        return h.with_priors(
            weights=Weights(h.window, discrepancy),
            vehicle=replace(vehicle, weights=h.amplitudes[: h.axles], places=h.travel.places),
            motion=np.clip(h.motion * ringing, 1e-12, 1.0),
            belief=self.belief_learned(widen=True),
        )
