"""The other places, or other listed loads, that a hit may be credited to.

A rival is given the short pulse with which it best explains the hit's readings. It wins by
Chernoff's bound ``exp(-E / 4) / 2``, where ``E`` is what it leaves unexplained in units of the
noise. No fall in the noise parts two places that differ by less than the model's error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.estimation.priors.tolerances import Tolerances
from structkf.placement.expected.channels import BuiltSensor
from structkf.placement.expected.hits import Hits
from structkf.placement.expected.information import model_error, weights

_PULSE_SHAPES = 4  # of the prior's directions, which hold nearly all of its variance


@dataclass(frozen=True, eq=False)
class Rivals:
    """The (rivals, modes) ``shapes`` of the rivals of some ``hits``, and the (hits, rivals) gaps.

    A gap is zero for a hit's own neighbourhood, which the linear model covers.
    """

    hits: Hits
    shapes: Array
    gaps: Array

    def only(self, which: IndexArray | slice) -> Self:
        """For some of the hits."""
        return replace(self, hits=self.hits.only(which), gaps=self.gaps[which])

    def gains(self, sensors: Sequence[BuiltSensor]) -> ComplexArray:
        """What they read of a unit impulse on each mode, in units of their error, (lines, sensors,
        modes). The model's error is that under a typical hit."""
        pulse = self.hits.pulse
        gains = np.zeros((len(pulse.s), len(sensors), self.shapes.shape[1]), dtype=complex)
        for i, sensor in enumerate(sensors):
            own = pulse.receptances * (sensor.row @ pulse.structure.shapes)
            own *= pulse.s[:, None] ** sensor.order
            power = np.abs(own) ** 2 @ self._typical * np.abs(pulse.spectrum) ** 2
            gains[:, i] = own * weights(sensor, power, pulse)[:, None]
        return gains

    def worst(self, gains: ComplexArray) -> IndexArray:
        """Each hit's most harmful rival."""
        B, h = self._pulses, gains @ self._driven.T
        normal = self._normal(_power(gains @ self.shapes.T))
        seen = h.transpose(0, 2, 1) * self.hits.pulse.spectrum[:, None, None] @ gains.conj()
        scores = self.shapes @ np.tensordot(seen, B.conj(), (0, 0)).real.swapaxes(0, 1).reshape(
            gains.shape[2], -1
        )
        scores = scores.reshape(len(self.shapes), len(self.gaps), -1)
        explained = (scores @ np.linalg.inv(normal) * scores).sum(axis=2).T
        return (_chance(self._total(h)[:, None], explained) * self.gaps).argmax(axis=1)

    def risk(self, gains: ComplexArray, worst: IndexArray) -> tuple[Array, Array]:
        """The chance of taking each hit for its ``worst`` rival, and the gap to that."""
        h, r = gains @ self._driven.T, gains @ self.shapes[worst].T
        seen = (r.conj() * h).sum(axis=1) * self.hits.pulse.spectrum[:, None]
        scores = (seen.T @ self._pulses.conj()).real[..., None]
        explained = (scores * np.linalg.solve(self._normal(_power(r)), scores)).sum(axis=(1, 2))
        gaps = self.gaps[np.arange(len(worst)), worst]
        return _chance(self._total(h), explained) * (gaps > 0), gaps

    def _total(self, readings: ComplexArray) -> Array:
        return np.abs(self.hits.pulse.spectrum) ** 2 @ _power(readings)

    def _normal(self, power: Array) -> Array:
        """The normal matrices of the pulses' fit, from the rivals' (lines, rivals) power."""
        B = self._pulses
        normal = np.tensordot(power, (B.conj()[:, :, None] * B[:, None]).real, (0, 0))
        ridge = 1e-10 * np.trace(normal, axis1=1, axis2=2) + 1e-200
        return normal + ridge[:, None, None] * np.eye(B.shape[1])

    @cached_property
    def _pulses(self) -> ComplexArray:
        pulse = self.hits.pulse
        return np.column_stack([pulse.spectrum, pulse.root_spectra[:, -_PULSE_SHAPES:]])

    @cached_property
    def _driven(self) -> Array:
        return self.hits.shapes * self.hits.levels[:, None]

    @cached_property
    def _typical(self) -> Array:
        return np.mean(self._driven**2, axis=0) * self.hits.pulse.fading


def _chance(total: Array, explained: Array) -> Array:
    left = np.maximum(total - explained, 1e-12 * total + 1e-200)
    return 0.5 * np.exp(-left / (4 + model_error(Tolerances()) * total))


def _power(readings: ComplexArray) -> Array:
    return (readings.real**2 + readings.imag**2).sum(axis=1)
