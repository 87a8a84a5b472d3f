"""The record and the model cut into blocks of samples, so that a block is one filter step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from structkf._values import Array
from structkf.estimation.latent.modes import Modes


def block_outputs(modes: Modes, length: int) -> Array:
    """The (length, outputs, states + inputs * length) map from ``[x; u]`` to a block's outputs.

    ``x`` is the state at the block's start, and ``u`` the block's inputs, one after the other.
    """
    p, m = modes.D.shape
    free = modes.C * modes.powers(length)[:, None]
    impulse = np.concatenate([np.zeros((1, p, m)), [modes.D], (free @ modes.B).real])
    lag = np.maximum(np.arange(length)[:, None] - np.arange(length) + 1, 0)
    forced = impulse[lag].transpose(0, 2, 3, 1).reshape(length, p, m * length)
    return np.concatenate([modes.rows(free), forced], axis=-1)


def block_transition(modes: Modes, length: int) -> Array:
    """The map from ``[x; u]`` to the state ``length`` samples on."""
    powers = modes.powers(length + 1)
    free = modes.amplitudes(np.eye(len(modes.owners))) * powers[-1]
    forced = modes.B.T[:, None] * powers[:-1][::-1]
    return modes.coordinates(np.vstack([free, *forced])).T


@dataclass(frozen=True, eq=False)
class Blocks:
    """Readings, NaN where missing, with white noise of these variances, and their model."""

    modes: Modes
    readings: Array
    noise: Array
    length: int

    @property
    def count(self) -> int:
        """The number of blocks. The last is filled up with missing readings."""
        return -(-len(self.readings) // self.length)

    def cut(self, values: Array, fill: float = 0.0) -> Array:
        """(samples, columns) as (blocks, length, columns)."""
        spare = self.count * self.length - len(values)
        padded = np.pad(values, ((0, spare), (0, 0)), constant_values=fill)
        return padded.reshape(self.count, self.length, values.shape[1])

    @cached_property
    def transition(self) -> Array:
        """The map from ``[x; u]`` to the state at the next block's start."""
        return block_transition(self.modes, self.length)

    @cached_property
    def seen(self) -> np.ndarray:
        """Which readings exist, (blocks, length * sensors)."""
        return np.isfinite(self.cut(self.readings, np.nan)).reshape(self.count, -1)

    @cached_property
    def scores(self) -> tuple[Array, Array]:
        """``H' y`` and ``y' y`` of each block, in units of the noise."""
        y = self.cut(np.nan_to_num(self.readings) / np.sqrt(self.noise)).reshape(self.count, -1)
        return y @ self._whitened, (y**2).sum(axis=1)

    def information(self, block: int) -> Array:
        """``H' H`` of one block, in units of the noise."""
        seen = self.seen[block]
        if seen.all():
            return self._information
        if seen.mean() > 0.9:
            lost = self._whitened[~seen]
            return self._information - lost.T @ lost
        kept = self._whitened[seen]
        return kept.T @ kept

    def fitted(self, states: Array, forces: Array) -> Array:
        """The (samples, sensors) response to the blocks' first states and (samples, inputs)."""
        u = self.cut(forces).transpose(0, 2, 1).reshape(self.count, -1)
        y = (np.hstack([states, u]) @ self._whitened.T).reshape(-1, len(self.noise))
        return y[: len(self.readings)] * np.sqrt(self.noise)

    @cached_property
    def _whitened(self) -> Array:
        H = block_outputs(self.modes, self.length) / np.sqrt(self.noise)[:, None]
        return H.reshape(-1, H.shape[-1])

    @cached_property
    def _information(self) -> Array:
        return self._whitened.T @ self._whitened
