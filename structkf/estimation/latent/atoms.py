"""A force as a sum of smooth pulses, each with an amplitude of its own prior variance."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from structkf._values import Array, IndexArray

ORDER = 6
_REACH = ORDER // 2


class Band(NamedTuple):
    """A train of B-spline pulses of one input, one every ``spacing`` samples.

    With a ``frequency``, in cycles a sample, each pulse is the envelope of a cosine and a sine.
    """

    load: int
    spacing: int
    frequency: float = 0.0

    def centres(self, samples: int) -> IndexArray:
        """The middle samples of the pulses that reach into the record."""
        reach = _REACH * (self.spacing - 1)
        places = np.arange(-(reach // self.spacing), (samples - 1 + reach) // self.spacing + 1)
        return places * self.spacing

    def gain(self, frequencies: Array) -> Array:
        """The pulse's spectrum about its carrier, 1 at its top."""
        offset = frequencies - self.frequency
        offset = offset - np.rint(offset)
        return ((np.sinc(self.spacing * offset) / np.sinc(offset)) ** 2) ** (ORDER // 2)

    def spectrum(self, frequencies: Array) -> Array:
        """The two-sided power spectrum of the train when all amplitudes have unit variance."""
        return self.spacing * (self.gain(frequencies) ** 2 + self.gain(-frequencies) ** 2) / 2


Envelopes: TypeAlias = Mapping[Band, Array]
"""For each band, the prior variance of the pulse at each of its centres. Zero leaves it out."""


@lru_cache(maxsize=32)
def pulse(spacing: int) -> Array:
    """The discrete B-spline whose copies, ``spacing`` samples apart, sum to 1."""
    shape = np.ones(spacing)
    for _ in range(ORDER - 1):
        total = np.cumsum(np.pad(shape, (spacing, spacing - 1)))
        shape = (total[spacing:] - total[:-spacing]) / spacing
    return shape


@dataclass(frozen=True, eq=False)
class Atoms:
    """The pulses that have a variance, in the order in which they begin.

    Atom i is ``table[offset[i] + 1:][: length[i]]`` from sample ``start[i]`` on, with a zero on
    either side in the table. ``cell`` is its place in the envelopes, laid end to end.
    """

    load: IndexArray
    start: IndexArray
    length: IndexArray
    offset: IndexArray
    cell: IndexArray
    variance: Array
    table: Array
    samples: int

    @classmethod
    def of(cls, envelopes: Envelopes, samples: int) -> "Atoms":
        """List the atoms of these envelopes."""
        rows, table, cells = [np.zeros((0, 5), dtype=np.int64)], [np.zeros(1)], 0
        for band, variance in envelopes.items():
            kept = np.flatnonzero(variance)
            for shape in _shapes(band):
                start = band.centres(samples)[kept] - len(shape) // 2
                offset = sum(map(len, table)) - 1
                columns = np.broadcast_arrays(band.load, start, len(shape), offset, cells + kept)
                rows.append(np.column_stack(columns))
                table.append(np.append(shape, 0.0))
            cells += len(variance)
        listed = np.concatenate(rows)
        load, start, length, offset, cell = listed[np.argsort(listed[:, 1], kind="stable")].T
        variance = np.concatenate([np.zeros(0), *envelopes.values()])[cell]
        return cls(load, start, length, offset, cell, variance, np.concatenate(table), samples)

    def basis(self, atoms: IndexArray, first: int, count: int, loads: int) -> Array:
        """These atoms over ``count`` samples from ``first``, (loads * count, atoms)."""
        place = np.arange(first + 1, first + 1 + count) - self.start[atoms, None]
        place = np.clip(place, 0, self.length[atoms, None] + 1) + self.offset[atoms, None]
        basis = np.zeros((len(atoms), loads, count))
        basis[np.arange(len(atoms)), self.load[atoms]] = self.table[place]
        return basis.reshape(len(atoms), loads * count).T

    def counts(self, length: int) -> IndexArray:
        """How many atoms reach into each block of this length."""
        firsts, ends = np.arange(0, self.samples, length), np.sort(self.start + self.length)
        return np.searchsorted(self.start, firsts + length) - np.searchsorted(ends, firsts)

    def totals(self, values: Array, envelopes: Envelopes) -> dict[Band, Array]:
        """One value for each atom, summed over the atoms of each centre of each band."""
        bounds = np.cumsum([0, *map(len, envelopes.values())])
        totals = np.bincount(self.cell, values, minlength=bounds[-1]).astype(float)
        return {band: totals[bounds[i] : bounds[i + 1]] for i, band in enumerate(envelopes)}


def _shapes(band: Band) -> Iterator[Array]:
    shape = pulse(band.spacing)
    angle = 2 * np.pi * band.frequency * (np.arange(len(shape)) - len(shape) // 2)
    yield shape * np.cos(angle)
    if band.frequency:
        yield shape * np.sin(angle)
