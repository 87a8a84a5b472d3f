"""The prior of a vehicle: how it travels, what its axles weigh, and how it bounces.

Axle ``k`` is at ``place[k] + speed t + acceleration t^2 / 2``, and its load is its weight plus a
stationary process. Scales come from the beam, so that a model in a laboratory is served too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from structkf._values import Array

# Standard deviations. The record alone gives the speed and the places.
SPEED = 1.0  # as a share of itself
PLACE = 1.0  # as a share of the beam's length
ACCELERATION = 0.05  # the share by which the speed changes in one length of the beam

UNEVEN = 0.6  # of the logarithm of an axle's weight: a lorry's carry from 20 to 115 kN
FURTHER_AXLE = 20.0  # the odds against one more
# A wheel's diameter in m, and as a share of a beam that is too short to be a road's.
WHEEL, WHEEL_SHARE = 0.7, 0.035
# The gap in a tandem and its spread, in wheels, and how much more common it is than another.
GROUP, _GROUP_SPREAD, _GROUPED = 1.9, 0.3, 6.0
_BODY = 10.0  # wheels: the distance over which weights differ by all of that
_UNSHARED = 0.07  # of a weight: what a tandem's suspension fails to even out

BOUNCE = 0.05  # of the weight: the rms of the dynamic load on a good road
ROUGHEST = 0.2  # and on the worst
RESIDUAL_ERROR = 0.2  # of the static share of the modes left out: a deck spreads a wheel's load

_SLOWEST = 0.7  # cycles in one length of the beam: a slower bounce would be a part of the weight
_SPACING = 0.7  # of the lines, in the same unit, so that the bounce does not repeat on the beam
_MOST_LINES = 32
_NEIGHBOURS = np.array([1, 2, 1]) / 2  # lines that teach each other
_WORTH = 0.02  # readings that the prior of a line is worth: so few that a bounce can vanish


@dataclass(frozen=True, eq=False)
class Vehicle:
    """Axles of about these ``weights`` at these ``places``, on a beam of this ``length``.

    The bounce has the variance ``power``, as a share of the weight squared, on each of the angular
    ``frequencies``, and an rms of up to ``roughest``. Near axles hang from one suspension, so they
    weigh and bounce alike.
    """

    weights: Array
    places: Array
    frequencies: Array
    power: Array
    length: float
    roughest: float = BOUNCE

    @classmethod
    def on_a_good_road(
        cls, weights: Array, places: Array, length: float, speed: float, step: float
    ) -> Self:
        """For a record of this ``step``."""
        lines = (_SLOWEST + _SPACING * np.arange(_MOST_LINES)) * speed / length
        lines = lines[: max(int(np.sum(lines * step < 0.4)), len(_NEIGHBOURS))]
        power = np.full(len(lines), BOUNCE**2 / len(lines))
        return cls(weights, places, 2 * np.pi * lines, power, length)

    def waves(self, time: Array) -> Array:
        """What an axle's load is made of, (terms, samples): a constant, cosines and sines."""
        angles = np.outer(self.frequencies, time)
        return np.vstack([np.ones(len(time)), np.cos(angles), np.sin(angles)])

    @cached_property
    def root(self) -> Array:
        """Of the covariance of the waves' amplitudes, which are ordered (terms, axles)."""
        count, gaps = len(self.places), np.abs(self.places[:, None] - self.places)
        alike = np.exp(-gaps / (gaps.max() or 1.0)) + 1e-6 * np.eye(count)
        bounce = np.abs(self.weights)[:, None] * np.linalg.cholesky(alike)
        root = np.kron(np.diag(np.sqrt(np.concatenate([[0], self.power, self.power]))), bounce)
        size, own = np.abs(self.weights).mean(), _UNSHARED**2 * np.eye(count)
        shared = np.exp(-((gaps / (_BODY * wheel_on(self.length))) ** 2) / 2)
        root[:count, :count] = size * np.linalg.cholesky(1 + UNEVEN**2 * shared + own)
        return root

    def learned(self, squares: Array, taken: Array) -> Self:
        """After MacKay's step, from each standardised amplitude's square and the share of its
        variance that the record took."""
        lines = len(self.power)
        squares, taken = (
            x[len(self.places) :].reshape(2, lines, -1).sum(axis=(0, 2)) for x in (squares, taken)
        )
        seen, expected = (
            np.convolve(x, _NEIGHBOURS, "same") for x in (squares * self.power, taken)
        )
        usual = (seen.sum() + _WORTH * BOUNCE**2 / lines) / (expected.sum() + _WORTH)
        power = (seen + usual) / (expected + 1)
        return replace(self, power=power * min(1.0, self.roughest**2 / power.sum()))


def wheel_on(length: float) -> float:
    """The diameter of the wheels on a beam of this length."""
    return min(WHEEL, WHEEL_SHARE * length)


def log_odds(weights: Array, places: Array, length: float) -> float:
    """Of these axles on a beam of this length. All press the same way, none is next to nothing,
    their wheels do not overlap, and many are in tandems."""
    gaps = np.diff(np.sort(places)) / wheel_on(length)
    if (weights * weights.sum() <= 0).any() or (gaps < 1).any():
        return -np.inf
    ratios = np.log(weights / weights.mean())
    groups = np.log1p(_GROUPED * np.exp(-(((gaps - GROUP) / _GROUP_SPREAD) ** 2) / 2)).sum()
    return float(groups - len(weights) * np.log(FURTHER_AXLE) - ratios @ ratios / (2 * UNEVEN**2))
