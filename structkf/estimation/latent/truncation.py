"""The modes above those of the model, which follow the force statically.

They add ``flexibility[i, j]`` times force j to a gauge i, and that times the force's first or
second derivative to a sensor of velocity or acceleration. Each flexibility is a constant in the
smoother's state, and the force that multiplies it is the last pass's estimate.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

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
    """The rows through which the readings see the flexibilities, given (samples, loads) forces.

    ``loudness`` is (blocks, octaves), and multiplies the noise's variance.
    """

    blocks: Blocks
    forces: Array
    loudness: Array

    def fill(self, block: int, basis: Array, W: Array, score: Array) -> None:
        """Write the flexibilities' part of a block's normal equations for ``[x; amplitudes]``."""
        if block not in self._equations:
            return
        cross, square, scores = self._equations[block]
        own = self.blocks.modes.flexibilities
        W[own] = onto(cross.reshape(-1, cross.shape[-1]), basis)
        W[:, own] = W[own].T
        places = np.arange(own.start, own.stop).reshape(scores.shape)
        W[places[..., None], places[:, None]], score[places] = square, scores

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
    def _equations(self) -> dict[int, tuple[Array, Array, Array]]:
        """For each block with a force, the regressors times the rows, themselves and the readings.

        Each is (sensors, inputs, ...). All blocks are taken in one product, as the rows are many.
        """
        blocks, (_, p, m) = self.blocks, self._regressors.shape
        seen = np.isfinite(blocks.readings) / np.sqrt(blocks.noise)
        R = blocks.cosines((self._regressors * seen[..., None]).reshape(len(seen), -1))
        forced = np.flatnonzero(R.any(axis=(1, 2)))
        if not forced.size:
            return {}
        R = R[forced].reshape(-1, blocks.length, p, m).transpose(2, 0, 3, 1)
        loudness = np.array([blocks.effective(b, self.loudness[b]) for b in forced.tolist()])
        weighted = R / loudness.repeat(np.diff(blocks.octaves), axis=1)[:, None]
        cross = weighted.reshape(p, -1, blocks.length) @ blocks.cosine_rows.transpose(1, 0, 2)
        cross, square = cross.reshape(p, len(forced), m, -1), weighted @ R.swapaxes(2, 3)
        scores = np.einsum("pbml,blp->pbm", weighted, blocks.cosine_readings[forced])
        return {b: (cross[:, i], square[:, i], scores[:, i]) for i, b in enumerate(forced.tolist())}
