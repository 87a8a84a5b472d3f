"""The record and the model cut into blocks of samples, so that a block is one filter step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct

from structkf._values import Array, IndexArray, Mask
from structkf.estimation.latent.modes import Modes


def derivative(values: Array, order: int) -> Array:
    """Central differences of order 0, 1 or 2 along the first axis, one-sided at the ends."""
    if order == 2:
        return np.pad(np.diff(values, 2, axis=0), ((1, 1), (0, 0)), mode="edge")
    return np.gradient(values, axis=0) if order == 1 else values


def onto(M: Array, basis: Array) -> Array:
    """Columns for ``[x; u]`` as columns for ``[x; amplitudes]``."""
    n = M.shape[-1] - len(basis)
    return np.concatenate([M[..., :n], M[..., n:] @ basis], axis=-1)


def block_outputs(modes: Modes, length: int) -> Array:
    """The (length, outputs, states + inputs * length) map from ``[x; u]`` to a block's outputs.

    ``x`` is the state at the block's start, and ``u`` the block's inputs, one after the other.
    """
    p, m = modes.D.shape
    free = modes.C * modes.powers(length)[:, None]
    impulse = np.concatenate([[modes.D], (free @ modes.B).real])
    latest_first = np.pad(impulse[length - 1 :: -1], ((0, length - 1), (0, 0), (0, 0)))
    forced = sliding_window_view(latest_first, length, axis=0)[::-1].copy()
    forced += modes.curvature[..., None] * derivative(np.eye(length), 2)[:, None, None]
    return np.concatenate([modes.rows(free), forced.reshape(length, p, m * length)], axis=-1)


def block_transition(modes: Modes, length: int) -> Array:
    """The map from ``[x; u]`` to the state ``length`` samples on."""
    powers = modes.powers(length + 1)
    free = modes.amplitudes(np.eye(len(modes.owners))) * powers[-1]
    forced = modes.B.T[:, None] * powers[:-1][::-1]
    return modes.coordinates(np.vstack([free, *forced])).T


@dataclass(frozen=True, eq=False)
class Blocks:
    """Readings, NaN where missing, with white noise of these variances, and their model.

    The last inputs of ``modes`` are ``known``, (samples, inputs), and ``start`` is the mean of the
    initial state. Below, ``u`` holds the other inputs alone.
    """

    modes: Modes
    readings: Array
    noise: Array
    length: int
    known: Array
    start: Array

    @property
    def loads(self) -> int:
        """The number of unknown inputs."""
        return self.modes.B.shape[1] - self.known.shape[1]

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
        return self._split(block_transition(self.modes, self.length))[0]

    @cached_property
    def drive(self) -> Array:
        """What the known inputs add to that state, (blocks, states)."""
        return self._split(block_transition(self.modes, self.length))[1]

    @cached_property
    def seen(self) -> Mask:
        """Which readings exist, (blocks, length, sensors)."""
        return np.isfinite(self.cut(self.readings, np.nan))

    @cached_property
    def octaves(self) -> IndexArray:
        """The bounds of the octaves among a block's cosine coefficients."""
        return np.append(0, 2 ** np.arange(self.length.bit_length()))

    def cosines(self, values: Array) -> Array:
        """(samples, sensors) as each block's orthonormal cosine transform, with NaN as zero."""
        return dct(self.cut(np.nan_to_num(values)), axis=1, norm="ortho")

    @cached_property
    def cosine_rows(self) -> Array:
        """The transform of ``H``, in units of the noise, (length, sensors, columns)."""
        return dct(self._whitened.reshape(self.length, len(self.noise), -1), axis=0, norm="ortho")

    @cached_property
    def cosine_readings(self) -> Array:
        """The transform of ``y``, the readings less what known inputs cause within each block."""
        driven = self._outputs[1].reshape(-1, len(self.noise))[: len(self.readings)]
        return self.cosines(self.readings / np.sqrt(self.noise) - driven)

    def effective(self, block: int, loudness: Array) -> Array:
        """Gaps mix the octaves, so a block that has some takes the loudest for all."""
        return loudness if self.seen[block].all() else np.full_like(loudness, loudness.max())

    def normal_equations(
        self, block: int, loudness: Array, basis: Array
    ) -> tuple[Array, Array, float]:
        """``H' inv(R) H``, ``H' inv(R) y`` and ``y' inv(R) y + log det(2 pi R)`` of one block.

        The unknowns are ``[x; amplitudes]``, where ``u`` is ``basis`` times the amplitudes. ``R``
        is the noise times each octave's ``loudness``.
        """
        seen, loudness = self.seen[block], self.effective(block, loudness)
        (scores, energies), n = self._scores, len(self.modes.owners)
        constant = seen.sum(axis=0) @ np.log(2 * np.pi * self.noise)
        constant += seen.sum() * np.diff(self.octaves) @ np.log(loudness) / self.length
        weights, used = 1 / loudness, slice(None if basis.size else n)
        if np.ptp(weights):
            parts = self._octave_information if basis.size else self._free_information
            information, scale = np.tensordot(weights, parts, 1), 1.0
        else:
            information, scale = self._information_of(seen.ravel())[used, used], weights[0]
        W = np.empty((n + basis.shape[1],) * 2)
        W[:n, :n] = information[:n, :n]
        if basis.size:
            W[n:] = onto(basis.T @ information[n:], basis)
            W[:n, n:] = W[n:, :n].T
        score = onto(weights @ scores[:, block], basis)
        return scale * W, score, weights @ energies[:, block] + constant

    def fitted(self, states: Array, forces: Array) -> Array:
        """The (samples, sensors) response to the blocks' first states and (samples, inputs)."""
        H, driven = self._outputs
        y = np.hstack([states, self._stacked(forces)]) @ H.T + driven
        return y.reshape(-1, len(self.noise))[: len(self.readings)] * np.sqrt(self.noise)

    def _stacked(self, inputs: Array) -> Array:
        return self.cut(inputs).transpose(0, 2, 1).reshape(self.count, -1)

    def _split(self, M: Array) -> tuple[Array, Array]:
        """The columns for ``[x; u]``, and the others applied to each block's known inputs."""
        width = len(self.modes.owners) + self.loads * self.length
        return M[:, :width], self._stacked(self.known) @ M[:, width:].T

    def _information_of(self, seen: Mask) -> Array:
        if seen.all():
            return self._information
        if seen.mean() > 0.6:
            lost = self._whitened[~seen]
            return self._information - lost.T @ lost
        kept = self._whitened[seen]
        return kept.T @ kept

    @cached_property
    def _outputs(self) -> tuple[Array, Array]:
        H = block_outputs(self.modes, self.length) / np.sqrt(self.noise)[:, None]
        return self._split(H.reshape(-1, H.shape[-1]))

    @property
    def _whitened(self) -> Array:
        return self._outputs[0]

    @property
    def _octave_rows(self) -> list[Array]:
        H = self.cosine_rows.reshape(self._whitened.shape)
        return np.split(H, self.octaves[1:-1] * len(self.noise))

    @cached_property
    def _octave_information(self) -> Array:
        return np.array([H.T @ H for H in self._octave_rows])

    @cached_property
    def _free_information(self) -> Array:
        n = len(self.modes.owners)
        return self._octave_information[:, :n, :n].copy()

    @cached_property
    def _information(self) -> Array:
        return self._octave_information.sum(axis=0)

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        y = self.cosine_readings.reshape(self.count, -1)
        parts = np.split(y, self.octaves[1:-1] * len(self.noise), axis=1)
        scores = [part @ H for part, H in zip(parts, self._octave_rows, strict=True)]
        return np.array(scores), np.array([(part**2).sum(axis=1) for part in parts])
