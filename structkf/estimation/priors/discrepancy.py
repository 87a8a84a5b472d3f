"""Noise, and the model error that no parameter covers, in tiles of time and frequency.

The variance of sensor ``i`` in a tile of frequency ``k`` that lies ``t`` after the hit is

    floor[i] colour[k] + share[i] (level[k] + growth[k] t^2) power[i, tile]

Model error goes with the ``power`` of the readings there. It grows with time, as a mode of slightly
wrong frequency drifts out of phase. Each factor has a scaled inverse chi-squared prior.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from structkf._values import Array
from structkf.estimation.priors.sensors import INTERFERENCE

TILE = 32  # samples in a block, and so the number of its frequencies

LEVEL = 0.03**2  # the model error that is expected to remain once the parameters are fitted
UNFITTED = 0.2**2  # and that before
DETUNING = 0.03  # the error of a frequency before any is fitted, as a share
UNCALIBRATED = 10.0  # times the readings: how far a measured model is off above its band

TEMPERATURE = 4.0
"""Log evidence is divided by this. Model error is alike in about so many neighbouring tiles, which
the likelihood counts as independent."""

MISFIT_SHARE = 0.5
"""Model error that looks like a load leaves no misfit. It is this share of the error that does."""

# How many readings each prior is worth.
_WORTH = {"floor": 20.0, "colour": 10.0, "level": 0.5, "growth": 0.5, "share": 10.0}
_NEIGHBOURS = np.array([1, 3, 4, 3, 1]) / 4  # frequencies that teach each other


@dataclass(frozen=True, eq=False)
class Discrepancy:
    """``surveyed`` is the floor that the record showed at first sight, and ``least`` its bound.

    ``known_error`` is the share that a measured model missed already in its calibration. What does
    not repeat from hit to hit adds up as they ring down, so it grows too. ``interference`` holds
    the variances of offsets, drift and hum, over that of the signal. ``usual`` is the centre of the
    level's prior.
    """

    surveyed: Array
    least: Array
    known_error: float
    floor: Array
    share: Array
    colour: Array
    level: Array
    growth: Array
    interference: Array
    usual: float = LEVEL

    @classmethod
    def before_fitting(cls, floor: Array, least: Array, known_error: float) -> Self:
        """With the error of a structure as drawn, and a share that the model is known to miss."""
        angles = np.pi * (np.arange(TILE) + 0.5) / TILE  # rad a sample
        ones, growth = np.ones(TILE), (DETUNING * angles) ** 2
        level = UNFITTED * ones
        return cls(
            floor, least, known_error, floor, 1 + 0 * floor, ones, level, growth, INTERFERENCE**2
        )

    def variance(self, power: Array, age: Array) -> Array:
        """(sensors, blocks, frequencies), for ``power`` alike and blocks' ``age`` in samples."""
        noise, steady, growing = self._parts(power, age)
        known = self.known_error**2 * np.minimum(
            1 + (age[:, None] / TILE) ** 2, 1 / max(self.known_error**2, 1e-9)
        )
        return noise + steady + growing + known * power

    def uncalibrated(self, power: Array) -> Array:
        """The same above the band of a measured model, where nothing is learned. Loud readings
        say nothing there, but quiet ones still show that a force has little of these frequencies.
        """
        return self.surveyed[:, None, None] + UNCALIBRATED**2 * power

    def learned(self, power: Array, age: Array, squares: Array, freedom: Array) -> Self:
        """Towards greater evidence, given each tile's squared residual and the share of it that
        the fit left free. Each factor takes MacKay's step on the variance that it accounts for."""
        new = self
        for _ in range(4):
            for names in (("level", "growth", "colour"), ("floor", "share")):
                noise, steady, growing = new._parts(power, age)
                total = new.variance(power, age)
                owned = {"level": steady, "growth": growing, "colour": noise, "floor": noise}
                owned["share"] = steady + growing
                changes: dict[str, Any] = {
                    name: new._step(name, owned[name] / total, squares / total, freedom, age)
                    for name in names
                }
                new = replace(new, **changes)
        return replace(new, floor=np.maximum(new.floor, self.least))

    def _parts(self, power: Array, age: Array) -> tuple[Array, Array, Array]:
        scaled = self.share[:, None, None] * power
        noise = np.broadcast_to(self.floor[:, None, None] * self.colour, power.shape)
        return noise, scaled * self.level, scaled * np.outer(age**2, self.growth)

    def _step(self, name: str, owned: Array, squares: Array, freedom: Array, age: Array) -> Array:
        by_sensor, value = name in ("floor", "share"), getattr(self, name)
        seen, expected = (
            (owned * x).sum(axis=(1, 2) if by_sensor else (0, 1)) for x in (squares, freedom)
        )
        if not by_sensor:
            seen, expected = (np.convolve(x, _NEIGHBOURS, "same") for x in (seen * value, expected))
        else:
            seen = seen * value
        centres = {
            "floor": self.surveyed,
            "level": self.usual,
            "growth": LEVEL / max(age.max(), TILE) ** 2,
        }
        return (seen + _WORTH[name] * centres.get(name, 1.0)) / (expected + _WORTH[name])
