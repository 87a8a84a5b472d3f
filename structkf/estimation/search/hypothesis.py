"""What may have happened during a stretch of the record, and what is believed of the poles."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag

from structkf._values import Array, Mask
from structkf.estimation.search.places import Place

Key = tuple[str, int]
"""A group of unknowns: its name, and the number of its source or -1."""

POLES: Key = ("poles", -1)
STATE: Key = ("state", -1)
ENDS: Key = ("ends", -1)
GAINS: Key = ("gains", -1)


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian for the poles ``[a, b]``, the logarithms of frequency and damping factors."""

    mean: Array
    covariance: Array

    @classmethod
    def of(cls, modes: int, frequency: Array, damping: Array) -> "Belief":
        """Errors about zero. Each pair is the spread that all modes share, and each one's own."""
        blocks = [shared**2 + own**2 * np.eye(modes) for shared, own in (frequency, damping)]
        return cls(np.zeros(2 * modes), block_diag(*blocks))


@dataclass(frozen=True, eq=False)
class Source:
    """A force at a place.

    A hit is a train of impulses at ``times``, in seconds from the first sample, which within the
    band can stand for any short force. A lasting force has any value on its ``lines``. A known one
    has a ``column`` in the survey's inputs.
    """

    place: Place
    times: Array | None = None
    lines: Mask | None = None
    column: int | None = None


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Sources, with the ``values`` of all unknowns and those prior ``spreads`` that are learned."""

    sources: tuple[Source, ...]
    values: Mapping[Key, Array]
    spreads: Mapping[Key, Array] = field(default_factory=dict)

    @property
    def unknown(self) -> list[int]:
        """The numbers of the sources that are not known loads."""
        return [i for i, source in enumerate(self.sources) if source.column is None]

    @property
    def lasting(self) -> int:
        """How many of the sources are lasting forces."""
        return sum(source.lines is not None for source in self.sources)

    def adding(self, source: Source, impulses: Array | None = None) -> "Hypothesis":
        """With one more source. A hit comes with a first guess of its impulses."""
        values, spreads = dict(self.values), dict(self.spreads)
        if impulses is not None:
            key = ("impulses", len(self.sources))
            values[key] = impulses
            spreads[key] = np.full(len(impulses), np.abs(impulses).max())
        return Hypothesis((*self.sources, source), values, spreads)

    def without(self, number: int) -> "Hypothesis":
        """With one source fewer. The later ones move up."""

        def renumbered(groups: Mapping[Key, Array]) -> dict[Key, Array]:
            return {(n, i - (i > number)): v for (n, i), v in groups.items() if i != number}

        sources = self.sources[:number] + self.sources[number + 1 :]
        return Hypothesis(sources, renumbered(self.values), renumbered(self.spreads))

    def moving(self, number: int, place: Place) -> "Hypothesis":
        """With one source at quite another place, for which its errors are yet to be found."""
        stale = [("shape", number), ("beyond", number)]
        values = {key: value for key, value in self.values.items() if key not in stale}
        spreads = {key: spread for key, spread in self.spreads.items() if key != stale[1]}
        moved = self.changing(number, replace(self.sources[number], place=place))
        return Hypothesis(moved.sources, values, spreads)

    def changing(self, number: int, source: Source) -> "Hypothesis":
        """With another source in the place of one."""
        return replace(self, sources=(*self.sources[:number], source, *self.sources[number + 1 :]))
