"""What the model does not know: the initial state, sensor bias, and errors of its own modes.

A mode with a slightly wrong frequency or damping strays from its prediction in proportion to its
amplitude. So each mode may jump between blocks, with a variance of ``slip`` times its squared
amplitude. A sensor's offset may jump too, by ``slip`` times the noise variance: a slow bias.
"""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.blocks import Blocks
from structkf.estimation.latent.smoother import Disturbances, Posterior


@dataclass(frozen=True, eq=False)
class Mismatch:
    """``initial`` and ``slip`` are per mode, and ``energy`` is (blocks, modes) once it is known."""

    initial: Array
    slip: Array
    loudness: Array
    energy: Array | None = None

    @classmethod
    def assumed(cls, blocks: Blocks, at_rest: bool) -> "Mismatch":
        """A wide first guess: any one mode could be all that the sensors read."""
        modes, p = blocks.modes, len(blocks.noise)
        power = np.nansum(blocks.readings**2, axis=0) / len(blocks.readings) + blocks.noise
        sight = (np.abs(modes.C) ** 2 / power[:, None]).mean(axis=0)
        initial = np.divide(1, sight, out=np.zeros_like(sight), where=sight > 0)
        initial[:-p] *= not at_rest
        turns = np.abs(modes.poles - 1) * blocks.length
        slip = np.minimum(0.01 * turns, 0.1) ** 2 * (turns * blocks.count > 1)
        slip[-p:] = 0.1
        return cls(initial, slip, np.ones(blocks.count))

    def disturbances(self, blocks: Blocks) -> Disturbances:
        """The variances as the smoother takes them."""
        variance = np.zeros((blocks.count, len(self.slip)))
        p = len(blocks.noise)
        if self.energy is not None:
            variance = self.slip * self.energy
        variance[:, -p:] = self.slip[-p:] * blocks.noise
        variance[0] = self.initial
        return Disturbances(variance[:, blocks.modes.owners], self.loudness)

    def updated(self, blocks: Blocks, posterior: Posterior, loudness: Array) -> "Mismatch":
        """MacKay's step for the variance of each mode, which drops it when the record can."""
        modes, p = blocks.modes, len(blocks.noise)
        owned = modes.owners[:, None] == np.arange(len(modes.poles))
        squares = posterior.jumps.mean**2 @ owned
        explained = np.maximum(posterior.jumps.explained, 0) @ owned
        initial = self.initial * _growth(squares[0], explained[0], owned.sum(axis=0))
        growth = _growth(squares[1:].sum(axis=0), explained[1:].sum(axis=0), blocks.count)
        if self.energy is None:
            growth[:-p] = 1
        energy = np.abs(modes.amplitudes(posterior.states)) ** 2
        slip = self.slip * growth
        slip[:-p] = np.minimum(slip[:-p], 1.0)
        return Mismatch(initial, slip, loudness, energy)


def _growth(squares: Array, explained: Array, count: Array | int) -> Array:
    ratio = squares / np.maximum(explained, 1e-12)
    ratio /= 1 + 2 * np.sqrt(2 / np.maximum(explained, 2))
    return np.where((ratio < 1) & (explained * ratio < 0.1 * np.sqrt(count)), 0.0, ratio)
