"""The modes above those of the model, which follow the force statically.

They add ``flexibility[i, j]`` times force j to a gauge i, and that times the force's first or
second derivative to a sensor of velocity or acceleration. Each flexibility is a constant in the
smoother's state, and the force that multiplies it is the last pass's estimate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array
from structkf.estimation.latent.blocks import Blocks, derivative, onto
from structkf.estimation.latent.modes import Modes


def flexibility_variance(modes: Modes, direct: Array) -> Array:
    """(sensors, inputs): the modes left out are taken to matter like the upper half of the rest.

    A gauge with a ``direct`` term has its static correction already.
    """
    turns = np.abs(np.log(modes.poles + 1e-300))
    upper = turns > np.median(turns)
    shares = np.abs(modes.C[:, upper]) / turns[upper] ** (modes.orders[:, None] + 1)
    variance = shares**2 @ np.abs(modes.B[upper]) ** 2
    corrected = (modes.orders[:, None] == 0) & (direct**2 > 1e-12 * variance)
    return np.where(corrected | (modes.orders[:, None] < 0), 0.0, variance)


@dataclass(frozen=True, eq=False)
class Truncation:
    """The rows through which the readings see the flexibilities, given (samples, loads) forces."""

    blocks: Blocks
    forces: Array

    def fill(self, block: int, loudness: Array, basis: Array, W: Array, score: Array) -> None:
        """Write the flexibilities' part of a block's normal equations for ``[x; amplitudes]``."""
        blocks, R = self.blocks, self._cosines[block]
        if not R.any():
            return
        weighted = R / blocks.effective(block, loudness).repeat(np.diff(blocks.octaves))
        own = blocks.modes.flexibilities
        W[own] = onto(np.concatenate(weighted @ blocks.cosine_rows.transpose(1, 0, 2)), basis)
        W[:, own] = W[own].T
        W[own, own] = block_diag(*(weighted @ R.transpose(0, 2, 1)))
        score[own] = (weighted @ blocks.cosine_readings[block].T[..., None]).ravel()

    def response(self, states: Array) -> Array:
        """What the flexibilities in these states add to the (samples, sensors) readings."""
        flexibility = states[0, self.blocks.modes.flexibilities].reshape(self._regressors.shape[1:])
        return (self._regressors * flexibility).sum(axis=2)

    @cached_property
    def _regressors(self) -> Array:
        modes = self.blocks.modes
        inputs = np.hstack([self.forces, self.blocks.known])
        return np.stack([derivative(inputs, order) for order in modes.orders], axis=1)

    @cached_property
    def _cosines(self) -> Array:
        """(blocks, sensors, inputs, length), in units of the noise."""
        blocks = self.blocks
        seen = np.isfinite(blocks.readings) / np.sqrt(blocks.noise)
        R = blocks.cosines((self._regressors * seen[..., None]).reshape(len(seen), -1))
        return R.reshape(*R.shape[:2], *self._regressors.shape[1:]).transpose(0, 2, 3, 1)
