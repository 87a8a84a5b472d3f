"""An orthonormal basis of local cosines: blocks of time that overlap smoothly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fftpack
from scipy.fft import dct, idct

from structkf._values import Array


@dataclass(frozen=True)
class Tiles:
    """So many ``blocks`` that cover so many ``samples``. Each is folded onto its neighbours, as
    Coifman and Meyer's are, and is even at the record's ends. One block is the cosine transform,
    or Fourier's if it is ``periodic``. Its period then goes so many samples ``beyond`` the
    record."""

    samples: int
    blocks: int
    periodic: bool = False
    beyond: int = 0

    @property
    def width(self) -> int:
        """The samples in a block, and so the number of its frequencies."""
        return -(-self.samples // self.blocks) + self.beyond

    def analyse(self, series: Array) -> Array:
        """(..., samples) as (..., blocks, frequencies)."""
        if self.periodic:
            return (fftpack.rfft(series, self.width) * self._packing)[..., None, :]
        padded = np.zeros((*series.shape[:-1], self.blocks * self.width))
        padded[..., : self.samples] = series
        folded = self._folded(padded.reshape(*series.shape[:-1], self.blocks, self.width), 1.0)
        last = dct(folded[..., -1:, :], norm="ortho")
        return np.concatenate([dct(folded[..., :-1, :], 4, norm="ortho"), last], axis=-2)

    def synthesise(self, tiles: Array) -> Array:
        """The transpose of that."""
        if self.periodic:
            return fftpack.irfft(tiles[..., 0, :] / self._packing)[..., : self.samples]
        last = idct(tiles[..., -1:, :], norm="ortho")
        folded = np.concatenate([idct(tiles[..., :-1, :], 4, norm="ortho"), last], axis=-2)
        return self._folded(folded, -1.0).reshape(*tiles.shape[:-2], -1)[..., : self.samples]

    def of_lines(self, values: Array) -> Array:
        """The mean over the lines of the whole spectrum that each frequency of a block covers."""
        if self.periodic:
            lines = (np.arange(self.width) + 1) // 2 * self.samples / self.width
            return np.interp(lines, np.arange(len(values)), values)
        centres = (np.arange(self.width) + 0.5 * (self.blocks > 1)) * self.samples / self.width / 2
        return np.interp(centres, np.arange(len(values)), _blurred(values, self.blocks / 2))

    def in_time(self, variances: Array) -> Array:
        """The variance of each sample, from that of each independent tile."""
        middles = (np.arange(self.blocks) + 0.5) * self.width
        return np.interp(np.arange(self.samples), middles, variances.mean(axis=1))

    def _folded(self, blocks: Array, sign: float) -> Array:
        (cos, sin), half = self._turns, self.width // 2
        before, after = blocks[..., :-1, : -half - 1 : -1].copy(), blocks[..., 1:, :half].copy()
        blocks[..., :-1, : -half - 1 : -1] = cos * before - sign * sin * after
        blocks[..., 1:, :half] = cos * after + sign * sin * before
        return blocks

    @cached_property
    def _packing(self) -> Array:
        numbers = np.arange(self.width)
        real = (numbers == 0) | ((numbers == self.width - 1) & (self.width % 2 == 0))
        return np.sqrt(np.where(real, 1, 2) / self.width)

    @cached_property
    def _turns(self) -> tuple[Array, Array]:
        along = (np.arange(self.width // 2) + 0.5) / (self.width // 2)
        angles = np.pi / 4 * (1 - np.sin(np.pi / 2 * along))
        return np.cos(angles), np.sin(angles)


def _blurred(values: Array, reach: float) -> Array:
    """The mean within so many lines to either side. It adds no large values to small ones."""
    weights = np.hanning(2 * int(1.5 * reach) + 3)[1:-1]
    return np.convolve(
        np.pad(values, len(weights) // 2, "reflect"), weights / weights.sum(), "valid"
    )
