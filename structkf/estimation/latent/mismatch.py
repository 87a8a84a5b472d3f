"""What the model does not know: the initial state, sensor bias, and errors of its own modes.

A mode with a slightly wrong frequency or damping strays from its prediction in proportion to its
amplitude. So each mode may jump between blocks, with a variance of ``slip`` times its squared
amplitude. A sensor's offset may jump too, by ``slip`` times the noise variance: a slow bias.
"""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.blocks import Blocks
from structkf.estimation.latent.envelopes import FASTEST_FALL
from structkf.estimation.latent.smoother import Disturbances, Posterior
from structkf.estimation.latent.truncation import Truncation


@dataclass(frozen=True, eq=False)
class Mismatch:
    """``initial`` and ``slip`` are per mode, and ``loudness`` stays below ``loudest``.

    ``energy``, (blocks, modes), and ``forces`` are those of the last pass.
    """

    initial: Array
    slip: Array
    loudness: Array
    loudest: Array
    energy: Array | None = None
    forces: Array | None = None

    @classmethod
    def assumed(cls, blocks: Blocks, at_rest: bool, zeroed: bool, loudness: Array) -> "Mismatch":
        """A wide first guess: any one mode could be all that the sensors read.

        Gauges of displacement and strain have no offset if they are ``zeroed``. They have no drift
        if they are too few to tell it from a slow force.
        """
        modes, p = blocks.modes, len(blocks.noise)
        power = np.nansum(blocks.readings**2, axis=0) / len(blocks.readings) + blocks.noise
        sight = (np.abs(modes.C) ** 2 / power[:, None]).mean(axis=0)
        initial = np.divide(1, sight, out=np.zeros_like(sight), where=sight > 0)
        initial[:-p] *= not at_rest
        turns = np.abs(modes.poles - 1) * blocks.length
        slip = np.minimum(0.01 * turns, 0.1) ** 2 * (turns * blocks.count > 1)
        gauges = modes.orders == 0
        slip[-p:] = np.where(gauges & (gauges.sum() <= blocks.loads), 0.0, 0.1)
        initial[-p:] *= ~(gauges & zeroed)
        return cls(initial, slip, loudness, 3.0 * loudness)

    def disturbances(self, blocks: Blocks) -> Disturbances:
        """The variances as the smoother takes them."""
        variance = np.zeros((blocks.count, len(self.slip)))
        p = len(blocks.noise)
        if self.energy is not None:
            variance = self.slip * self.energy
        variance[:, -p:] = self.slip[-p:] * blocks.noise
        variance[0] = self.initial
        modes, truncation = blocks.modes, None
        if modes.flexibility.any() and self.forces is not None:
            variance[0, modes.flexibilities] = modes.flexibility.ravel()
            truncation = Truncation(blocks, self.forces, self.loudness)
        return Disturbances(variance[:, modes.owners], self.loudness, truncation)

    def updated(self, blocks: Blocks, posterior: Posterior, loudness: Array) -> "Mismatch":
        """MacKay's step for the variance of each mode, which drops it when the record can."""
        modes, p = blocks.modes, len(blocks.noise)
        owned = modes.owners[:, None] == np.arange(len(modes.poles))
        share = np.clip(posterior.jumps.explained, 0, 1 - 1e-12)
        sums = np.array([posterior.jumps.mean**2, share, share / (1 - share)]) @ owned
        initial = self.initial * _growth(sums[:, 0], 2, price=0.0)
        growth = _growth(sums[:, 1:].sum(axis=1), blocks.count)
        if self.energy is None:
            growth[:-p] = 1
        energy = np.abs(modes.amplitudes(posterior.states)) ** 2
        energy[energy < 1e-20 * energy.max(axis=0)] = 0
        slip = self.slip * growth
        slip[:-p] = np.minimum(slip[:-p], 0.25)
        return Mismatch(initial, slip, loudness, self.loudest, energy, posterior.forces)


def _growth(sums: Array, count: int, price: float = 2.0) -> Array:
    squares, explained, odds = sums
    ratio = squares / np.maximum(explained, 1e-12)
    ratio /= 1 + price * np.sqrt(2 / np.maximum(explained, 2))
    # A variance that only fits noise would merely halve in each pass, so falls are hastened.
    ratio = np.maximum(ratio * np.minimum(ratio, 1) ** (price / 2), FASTEST_FALL)
    return np.where((ratio < 1) & (odds * ratio < 0.1 * np.sqrt(count)), 0.0, ratio)
