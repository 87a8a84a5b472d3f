"""The axles' loads and the beam's motion over the whole record, with draws of their errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.moving.hypothesis import Crossing
from structkf.estimation.inference.moving.linearisation import CrossingFit
from structkf.estimation.inference.moving.roadway import FINE

_DRAWS = 48  # which give a standard deviation to a tenth of itself
SMALL = 0.01
"""Of a draw: a step along it that stays linear."""


@dataclass(frozen=True, eq=False)
class Run:
    """An account with the linear unknowns' ``amplitudes``, over so many ``samples`` of ``step``."""

    hypothesis: Crossing
    amplitudes: Array
    step: float
    samples: int

    def nudged(self, fit: CrossingFit) -> Iterator[Self]:
        """The same run after a ``SMALL`` step along each of some draws from the posterior."""
        h, n = self.hypothesis, fit.count
        normals = np.random.default_rng(0).standard_normal((_DRAWS, len(fit.pull)))
        for draw in SMALL * normals @ fit.spread.T:
            amplitudes = self.amplitudes + h.root @ draw[n:]
            yield replace(self, hypothesis=h.moved(draw[:n]), amplitudes=amplitudes)

    @property
    def paths(self) -> Array:
        """(axles, samples), with NaN off the beam."""
        paths = self._paths[:, ::FINE]
        return np.where((paths >= 0) & (paths <= self.hypothesis.roadway.length), paths, np.nan)

    @property
    def loads(self) -> Array:
        """(axles, samples), on the beam and off it."""
        return self._loads[:, ::FINE]

    def readings(self) -> Array:
        """(samples, sensors), without offsets."""
        response = replace(self.hypothesis.response, step=self.step)
        driven = sum(response.readings(x, load[None])[:, 0] for x, load in self._axles())
        return (driven + (self.hypothesis.instance.outputs @ self._free).real).T

    @cached_property
    def coordinates(self) -> Array:
        """Their derivatives 0 to 2, (3, samples, coordinates)."""
        h, modes = self.hypothesis, self.hypothesis.instance.modes
        response, road = replace(h.response, step=self.step), h.roadway
        q = self._free + sum(response.amplitudes(x, load[None])[0] for x, load in self._axles())
        found = np.array([(modes.states * modes.poles**k @ q).real.T for k in range(3)])
        jump = (modes.inputs * modes.poles @ modes.states.T).real
        for x, load in self._axles():
            found[2] += load[::FINE, None] * road.along(road.shapes, x[::FINE]) @ jump
        return found

    def past(self, lines: Array) -> Array:
        """What (places, rows) influence lines on the roadway add, (samples, rows)."""
        along = self.hypothesis.roadway.along
        return np.sum([f[::FINE, None] * along(lines, x[::FINE]) for x, f in self._axles()], axis=0)

    def _axles(self) -> Iterator[tuple[Array, Array]]:
        return zip(self._paths, self._loads, strict=True)

    @property
    def _time(self) -> Array:
        return np.arange(FINE * self.samples) * self.step / FINE

    @cached_property
    def _paths(self) -> Array:
        return self.hypothesis.travel.paths(self._time)

    @cached_property
    def _loads(self) -> Array:
        return self.hypothesis.loads(self.amplitudes, self._time)

    @cached_property
    def _free(self) -> ComplexArray:
        state = np.array([1, 1j]) @ self.amplitudes[self.hypothesis.loaded :].reshape(2, -1)
        return state[:, None] * self.hypothesis.decays(self._time[::FINE])
