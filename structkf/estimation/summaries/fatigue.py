"""The cycles of a history, and the constant range that would do the same damage."""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Rainflow:
    """Cycles counted by ASTM E1049: their ``ranges`` and ``means`` in SI, and ``counts`` of 1 or
    0.5, each (cycles,).

    By Miner's rule on an S-N curve of this ``slope``, ``equivalent_cycles`` cycles of the
    ``equivalent_range`` do the same damage.
    """

    ranges: Array
    means: Array
    counts: Array
    slope: float
    equivalent_cycles: float
    equivalent_range: float
    equivalent_range_std: float

    @property
    def largest_range(self) -> float:
        """The range of the largest cycle."""
        return float(self.ranges.max(initial=0))

    def histogram(self, bins: int = 16) -> tuple[Array, Array]:
        """The counts in equal classes of range.

        Args:
            bins: The number of classes, from zero to the largest range.

        Returns:
            The (bins,) counts, and the (bins + 1,) edges of their classes in SI.
        """
        return np.histogram(self.ranges, bins, (0, self.largest_range or 1), weights=self.counts)


def count_cycles(values: Array, error: float, slope: float, cycles: float) -> Rainflow:
    """The equivalent range is ``(sum(counts ranges^slope) / cycles)^(1 / slope)``.

    It scales with the history, so it is as doubtful as the history's swing is beside the rms
    ``error``.
    """
    from rainflow import extract_cycles

    found = [cycle[:3] for cycle in extract_cycles(values.tolist()) if cycle[0]]
    ranges, means, counts = np.reshape(found, (-1, 3)).T
    largest = ranges.max(initial=0)  # a stress in Pa to a steep slope would overflow
    equivalent = float(largest * (counts @ (ranges / largest) ** slope / cycles) ** (1 / slope))
    return Rainflow(
        ranges=ranges,
        means=means,
        counts=counts,
        slope=slope,
        equivalent_cycles=cycles,
        equivalent_range=equivalent,
        equivalent_range_std=equivalent * error / (float(values.std()) or 1.0),
    )
