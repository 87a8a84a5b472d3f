"""One account of a crossing: the system, the axles' travel, and the priors of their loads."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, cho_solve

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.moving.roadway import FINE, Response, Roadway
from structkf.estimation.inference.transient.window import Weights, Window
from structkf.estimation.inference.unknowns import Source, Unknowns
from structkf.estimation.priors import moving as priors
from structkf.estimation.priors.discrepancy import Discrepancy
from structkf.estimation.priors.gaussian import factor_positive
from structkf.estimation.priors.moving import Vehicle
from structkf.estimation.priors.sensors import resolves_hum


class Travel(NamedTuple):
    """The axles' ``places``, and their ``velocity`` along x, at the time ``middle``."""

    middle: float
    velocity: float
    acceleration: float
    places: Array

    def paths(self, time: Array) -> Array:
        """(axles, samples), on the beam and off it."""
        t = time - self.middle
        return self.places[:, None] + self.velocity * t + self.acceleration * t**2 / 2

    def moved(self, step: Array) -> "Travel":
        """By a step of the velocity, the acceleration and the places, in SI."""
        velocity, acceleration = self.velocity + step[0], self.acceleration + step[1]
        return Travel(self.middle, velocity, acceleration, self.places + step[2:])


@dataclass(frozen=True, eq=False, kw_only=True)
class Crossing(Unknowns[Any]):
    """The non-linear unknowns are the system's, the flexibilities, and the travel's in ``units``.

    The linear ones are the amplitudes of the ``vehicle``'s waves, then the modes' initial state.
    ``pace`` is the speed that the priors are stated in, and ``ringing`` is that of a ``Response``.
    """

    weights: Weights
    roadway: Roadway
    flexibility: Array
    travel: Travel
    vehicle: Vehicle
    pace: float
    ringing: int

    @property
    def window(self) -> Window:
        """The stretch that it accounts for."""
        return self.weights.window

    @property
    def axles(self) -> int:
        """Their number."""
        return len(self.travel.places)

    @property
    def units(self) -> Array:
        """The prior standard deviations of the travel's unknowns."""
        v, length = self.pace, self.roadway.length
        places = [priors.PLACE * length] * self.axles
        return np.array([priors.SPEED * v, priors.ACCELERATION * v**2 / length, *places])

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """How far the non-linear unknowns are from their prior's mean, and its precision."""
        own = np.zeros(2 + self.axles)
        own[1] = self.travel.acceleration / self.units[1]
        own = np.append(self.flexibility, own)
        offset = np.append(self.instance.u - self.belief.mean, own)
        return offset, block_diag(self.belief.precision, np.eye(len(own)))

    def moved(self, step: Array) -> Self:
        """After a step of the non-linear unknowns."""
        shared, own, travel = np.split(step, np.cumsum([self.shared, len(self.flexibility)]))
        return replace(
            self.on(self.system.stepped(self.instance.u, shared)),
            flexibility=self.flexibility + own,
            travel=self.travel.moved(self.units * travel),
        )

    def with_priors(self, **changes: Any) -> Self:
        """With other priors or weights, so that the responses can be kept."""
        new = replace(self, **changes)
        kept = ["response", "columns"] + ["design", "information"] * ("weights" not in changes)
        vars(new).update({name: vars(self)[name] for name in kept if name in vars(self)})
        return new

    @cached_property
    def response(self) -> Response:
        """At the working rate."""
        step = self.window.survey.step
        return Response(self.instance, self.roadway, self.flexibility, step, self.ringing)

    @property
    def time(self) -> Array:
        """Of the window's fine samples."""
        return np.arange(FINE * self.window.length) * self.window.survey.step / FINE

    def decays(self, time: Array) -> ComplexArray:
        """Each mode's free vibration, scaled to move the sensors by their rms."""
        exponents = np.outer(self.instance.modes.poles, time)
        sizes = np.linalg.norm(self.instance.outputs / self.window.sizes[:, None], axis=0)
        waves = np.where(exponents.real > -200, np.exp(exponents), 0.0)
        return waves / np.maximum(sizes, 1e-9 * sizes.max())[:, None]

    @cached_property
    def columns(self) -> Array:
        """The response to each linear unknown, (sensors, unknowns, tiles)."""
        time, waves = self.time, self.vehicle.waves(self.time)
        driven = np.stack([self.response.readings(x, waves) for x in self.travel.paths(time)], 2)
        free = self.instance.outputs[:, :, None] * self.decays(time[::FINE])
        parts = [driven.reshape(len(driven), -1, self.window.length), free.real, -free.imag]
        return self.window.tiles(np.concatenate(parts, axis=1))

    @cached_property
    def design(self) -> Array:
        """The same, whitened."""
        return self.weights.whiten(self.columns)

    @cached_property
    def information(self) -> Array:
        """On the linear unknowns."""
        return products(self.design, self.design)

    @cached_property
    def root(self) -> Array:
        """Of the linear unknowns' prior covariance."""
        assert self.motion is not None
        return block_diag(self.vehicle.root, np.diag(np.tile(np.sqrt(self.motion), 2)))

    @property
    def loaded(self) -> int:
        """How many of the linear unknowns are the loads'."""
        return len(self.vehicle.root)

    @cached_property
    def inner(self) -> Array:
        """The posterior precision of the standardised linear unknowns, given all others."""
        return self.root.T @ self.information @ self.root + np.eye(len(self.root))

    @cached_property
    def standardised(self) -> Array:
        """The linear unknowns at their best, in units of their prior."""
        score = products(self.design, self.weights.observed)[:, 0] @ self.root
        return cho_solve(factor_positive(self.inner), score, check_finite=False)

    @cached_property
    def amplitudes(self) -> Array:
        """The linear unknowns at their best."""
        return self.root @ self.standardised

    def loads(self, amplitudes: Array, time: Array) -> Array:
        """What these linear unknowns make of each axle's load, (axles, samples)."""
        return amplitudes[: self.loaded].reshape(-1, self.axles).T @ self.vehicle.waves(time)

    @cached_property
    def residual(self) -> Array:
        """Whitened, (sensors, 1, tiles)."""
        return self.weights.observed - (self.amplitudes @ self.design)[:, None]

    @cached_property
    def cost(self) -> float:
        """The negative log posterior, but for the determinants."""
        offset, precision = self.prior
        squares = np.sum(self.residual**2) + self.standardised @ self.standardised
        return float(squares + offset @ precision @ offset) / 2

    @property
    def discrepancy(self) -> Discrepancy:
        """The noise and the model error."""
        return self.weights.discrepancy

    @property
    def resolves_hum(self) -> bool:
        """Whether the window is long enough to tell 50 Hz from 60 Hz."""
        return resolves_hum(self.window.length * self.window.survey.step)

    def sensor_fits(self) -> tuple[Array, Array]:
        """What each sensor read, and what the fit leaves of that, in tiles."""
        return self.weights.split(self.weights.observed)[1], self.weights.split(self.residual)[1]

    @cached_property
    def unexplained(self) -> Array:
        """The square of the misfit for each gauge, and zero for the other sensors.

        Much of what those read is the rattle of a rough road, which says nothing of the weights.
        """
        return self.weights.unexplained(self.residual) * (self.system.orders == 0)

    @cached_property
    def loudness(self) -> float:
        """The power of the readings over that of the noise."""
        return float(np.mean(self.window.sizes**2 / self.window.survey.floor))

    @cached_property
    def shares(self) -> list[float]:
        """Of the fixed loads, of which there are none."""
        return []

    def visibility(self, source: Source[Any]) -> Array:
        """A load that passes every place drives all modes alike."""
        return np.linalg.norm(self.instance.outputs / self.window.sizes[:, None], axis=0)


def products(a: Array, b: Array) -> Array:
    """Of the terms of two (sensors, terms, tiles) arrays, (terms, terms)."""
    return np.sum([x @ y.T for x, y in zip(a, b, strict=True)], axis=0)
