"""A stretch of the record in tiles of time and frequency, and the weights that make it white."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import convolve1d

from structkf._values import Array, IndexArray, Mask
from structkf.estimation.inference.forward.integration import REACH
from structkf.estimation.inference.survey import AUDIBLE, Survey
from structkf.estimation.priors.discrepancy import TILE, Discrepancy
from structkf.estimation.priors.sensors import INTERFERENCE, interference

_COSINES = dct(np.eye(TILE), norm="ortho")
_DEAD = 10.0  # times the others' power: that of a mute sensor, by which its error is judged
_BLURRED = 6  # samples
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9  # over a tile's neighbours in frequency


@dataclass(frozen=True, eq=False)
class Window:
    """The samples from ``start`` to ``stop`` of the survey, with a hit at ``onset`` if any.

    It is filled up to whole blocks with missing readings. Loads are simulated from ``REACH``
    samples before it to as many after it.
    """

    survey: Survey
    start: int
    stop: int
    onset: int | None = None

    @property
    def length(self) -> int:
        """The number of samples, with the filling."""
        return -(-(self.stop - self.start) // TILE) * TILE

    @cached_property
    def readings(self) -> Array:
        """(sensors, samples), with NaN where one is missing."""
        y = np.full((self.survey.readings.shape[1], self.length), np.nan)
        first, last = max(self.start, 0), min(self.stop, len(self.survey.readings))
        y[:, first - self.start : last - self.start] = self.survey.readings[first:last].T
        return y

    @cached_property
    def inputs(self) -> Array:
        """The known loads over the simulated samples, (loads, samples)."""
        rows = np.arange(self.start - REACH, self.start + self.length + REACH)
        return self.survey.inputs[np.clip(rows, 0, len(self.survey.inputs) - 1)].T.copy()

    def tiles(self, series: Array) -> Array:
        """(sensors, terms, samples) as each block's cosine coefficients, without missing readings.

        One set of terms may stand for all sensors. What lies below and above the survey's limit is
        first parted over the whole window, or each would leak into the other's tiles.
        """
        if self.trust is not None:
            series = series * self.trust[:, None]
        if (inside := self.modelled).all():
            return (series.reshape(-1, TILE) @ _COSINES).reshape(series.shape)
        low = idct(dct(series)[..., : self.length // TILE * inside.sum()], n=self.length)
        parts = low.reshape(-1, TILE), (series - low).reshape(-1, TILE)
        tiles = np.hstack([parts[0] @ _COSINES[:, inside], parts[1] @ _COSINES[:, ~inside]])
        return tiles.reshape(series.shape)

    @cached_property
    def modelled(self) -> Mask:
        """Which of a block's frequencies lie below the survey's limit."""
        return np.arange(TILE) < max(round(TILE * self.survey.modelled), 1)

    def series(self, tiles: Array) -> Array:
        """The inverse of ``tiles``."""
        return (tiles.reshape(-1, TILE) @ _COSINES.T).reshape(tiles.shape)

    @cached_property
    def observed(self) -> Array:
        """The tiles of the readings, (sensors, 1, tiles)."""
        return self.tiles(np.nan_to_num(self.readings)[:, None])

    @cached_property
    def presence(self) -> Array:
        """The share of each tile's readings that exist and that the model should explain.

        It is (sensors, blocks, frequencies).
        """
        shares = self.blocks(np.isfinite(self.readings)).mean(axis=2, keepdims=True)
        return shares * self.modelled

    @cached_property
    def power(self) -> Array:
        """The readings' mean square about each tile beyond what noise reaches.

        It is (sensors, blocks, frequencies).
        """
        power = convolve1d(self.blocks(self.observed[:, 0]) ** 2, _SMOOTHING, axis=2)
        # Model error lingers where the readings happen to be quiet, but does not precede the hit.
        power[:, 1:] = np.maximum(power[:, 1:], (power[:, 1:] + power[:, :-1]) / 2)
        floor = self.survey.floor[:, None, None]
        mute = (power.mean(axis=2, keepdims=True) < AUDIBLE * floor).all(axis=(1, 2))
        power = np.maximum(power - AUDIBLE * floor, 0)
        for i in np.flatnonzero(mute):  # it may be dead, and must not silence those of its kind
            alike = self.survey.quantities == self.survey.quantities[i]
            power[i] = _DEAD * np.median(power[alike], axis=0)
        return power

    @cached_property
    def age(self) -> Array:
        """The samples from the hit to the middle of each block."""
        middles = self.start + TILE * (np.arange(self.length // TILE) + 0.5)
        return np.maximum(middles - (np.inf if self.onset is None else self.onset), 0)

    @cached_property
    def interference(self) -> tuple[Array, IndexArray]:
        """The tiles of offsets, drift and hum, (sensors, terms, tiles), and their kinds."""
        step = self.survey.step
        shocks = [] if self.onset is None else [self.onset * step]
        terms, kinds = interference(
            cast(Array, (self.start + np.arange(self.length)) * step), shocks
        )
        tiles = self.tiles(terms[None]) * self.sizes[:, None, None]
        if self.onset is None:  # a static load is read off the gauges
            tiles[self.survey.zeroed, 0] = 0
        return tiles, kinds

    @cached_property
    def sizes(self) -> Array:
        """The rms of each sensor's readings, or of its noise if that is more."""
        squares = (self.observed[:, 0] ** 2).mean(axis=1)
        return np.sqrt(np.maximum(squares, self.survey.floor))

    def blocks(self, tiles: Array) -> Array:
        """With the last axis split into blocks and frequencies."""
        return tiles.reshape(*tiles.shape[:-1], -1, TILE)

    @cached_property
    def trust(self) -> Array | None:
        """The weight of each reading, or None if all have 1. One row may stand for all sensors.

        Decimation has to guess how the record goes on, which blurs its first and last samples.
        """
        seen, survey = np.isfinite(self.readings), self.survey
        trust = 1.0 * (seen[:1] if (seen == seen[0]).all() else seen)
        if survey.every > 1:
            time = self.start + np.arange(self.length)
            inside = np.minimum(len(survey.readings) - time, np.inf if survey.quiet else time + 1)
            trust *= np.clip(inside / _BLURRED, 0, 1) ** 2
        return None if (trust == 1).all() else trust


@dataclass(frozen=True, eq=False)
class Weights:
    """The covariance of all that is no response to a load: diagonal in the tiles, plus the few
    terms of interference, which are thereby integrated out."""

    window: Window
    discrepancy: Discrepancy

    @cached_property
    def variance(self) -> Array:
        """Of each tile, (sensors, 1, tiles)."""
        window, found = self.window, self.discrepancy
        tiles = found.variance(window.power, window.age)
        if not window.modelled.all():
            tiles = np.where(window.modelled, tiles, found.uncalibrated(window.power))
        return tiles.reshape(len(tiles), 1, -1)

    @property
    def noise(self) -> Array:
        """The part of it that is the sensors' own, (sensors, 1, frequencies)."""
        found = self.discrepancy
        most = AUDIBLE * found.surveyed[:, None, None]  # a louder colour may be a signal
        return np.minimum(found.floor[:, None, None] * found.colour, most)

    def whiten(self, tiles: Array) -> Array:
        """(sensors, terms, tiles) in units of that covariance."""
        axes, squares, _ = self._interference
        scaled = tiles * self._scale
        along = scaled @ axes.transpose(0, 2, 1)
        scaled -= (along * (1 - 1 / np.sqrt(1 + squares))[:, None]) @ axes
        return scaled

    def unwhiten(self, whitened: Array) -> Array:
        """The inverse of ``whiten``, as (sensors, tiles)."""
        axes, squares, _ = self._interference
        along = whitened @ axes.transpose(0, 2, 1)
        return ((whitened + (along * (np.sqrt(1 + squares) - 1)[:, None]) @ axes) / self._scale)[
            :, 0
        ]

    def adjoint(self, whitened: Array) -> Array:
        """The transpose of the map from samples to whitened tiles, as (sensors, samples)."""
        series = self.window.series(self.split(whitened)[1] / self.variance[:, 0])
        return series if self.window.trust is None else series * self.window.trust

    @cached_property
    def observed(self) -> Array:
        """The whitened readings, (sensors, 1, tiles)."""
        return self.whiten(self.window.observed)

    @cached_property
    def log_determinant(self) -> float:
        """Of the covariance, over the readings that exist."""
        tiles = np.log(2 * np.pi * self.window.blocks(self.variance[:, 0])) * self.window.presence
        return float(tiles.sum() + np.log1p(self._interference[1]).sum())

    def split(self, residual: Array) -> tuple[Array, Array]:
        """A whitened residual as amplitudes of interference, and the tiles of the rest in SI.

        Those above the survey's limit are zero, as they are no misfit.
        """
        axes, squares, turn = self._interference
        along = (axes @ residual.transpose(0, 2, 1))[..., 0]
        amplitudes = (turn @ (along * np.sqrt(squares / (1 + squares)))[..., None])[..., 0]
        rest = residual - (along * (1 - 1 / np.sqrt(1 + squares)))[:, None] @ axes
        inside = np.resize(self.window.modelled, self.window.length)
        return amplitudes, (rest / self._scale)[:, 0] * inside

    def unexplained(self, residual: Array) -> Array:
        """The share of each sensor's power that a whitened residual holds beyond the noise."""
        window = self.window
        noise = (self.noise * window.presence).sum(axis=(1, 2))
        left, whole = ((self.split(x)[1] ** 2).sum(axis=1) for x in (residual, self.observed))
        chance = 1 + 3 * np.sqrt(2 / (window.length * len(noise)))
        shares = (left - chance * noise) / np.maximum(whole, np.maximum(noise, window.survey.floor))
        return np.minimum(shares, 1)

    def learned(self, residual: Array, leverage: Array) -> Discrepancy:
        """From a whitened residual, and the share of each tile's variance that the fit took up."""
        window, (axes, squares, turn) = self.window, self._interference
        amplitudes, rest = self.split(residual)
        taken = squares / (1 + squares)
        leverage = leverage + (axes**2 * taken[..., None]).sum(axis=1)
        freedom = window.presence * np.clip(1 - window.blocks(leverage), 0.02, 1)
        new = self.discrepancy.learned(window.power, window.age, window.blocks(rest) ** 2, freedom)
        kinds, count = window.interference[1], len(INTERFERENCE)
        seen = np.bincount(kinds, (amplitudes**2).sum(axis=0), count) * new.interference
        determined = np.bincount(kinds, (turn**2 * taken[:, None]).sum(axis=(0, 2)), count)
        worth = 0.01  # a prior so weak that an absent term can vanish
        variances = (seen + worth * INTERFERENCE**2) / (determined + worth)
        return replace(new, interference=np.append(INTERFERENCE[0] ** 2, variances[1:]))

    @cached_property
    def _scale(self) -> Array:
        return 1 / np.sqrt(self.variance)

    @cached_property
    def _interference(self) -> tuple[Array, Array, Array]:
        """Its orthonormal axes among the scaled tiles, its variances along them, and the terms'."""
        terms, kinds = self.window.interference
        scaled = terms * np.sqrt(self.discrepancy.interference[kinds])[:, None] * self._scale
        squares, turn = np.linalg.eigh(scaled @ scaled.transpose(0, 2, 1))
        squares = np.where(squares > 1e-12 * squares[:, -1:], squares, 0.0)
        lengths = np.sqrt(np.where(squares > 0, squares, np.inf))
        return turn.transpose(0, 2, 1) @ scaled / lengths[..., None], squares, turn
