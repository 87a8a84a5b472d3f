"""The prior of a hit: a Gaussian process whose envelope the record teaches.

Its samples are ``root @ z`` for standard normal ``z``.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter1d

from structkf._values import Array
from structkf.estimation.priors.gaussian import posterior

# A variance is re-estimated as this share of the squared estimate. So a lobe survives only if it
# stands 2 / sqrt(share) standard deviations out: 3 far from the peak, and 12 against its sign.
_LATE, _OPPOSITE = 0.4, 0.03

LARGER_LOAD = 6.0
"""Evidence against a place that needs e times the load. Without it, a fit can flee to a support."""

PUSH = 1000.0  # the odds that a hit on the face of a solid pushes, and does not pull

PRECURSOR = 0.002  # of a hit's impulse: what noise and the recorder's filter put before its start
_LEAD = 1.3  # widths at half height before its peak, by which any pulse of contact has begun
_TAILED = 4.0  # times that share: one that few hits have
_BOUNCE = 12.0  # times that share: more is an earlier touch, and no less likely for being larger

_REVIVAL = 3e-3  # of the peak's variance: what a sample is offered again, each time
_LENGTHS = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)  # samples: the correlation lengths on offer
_PASSES = 6


def precursor(pulse: Array) -> float:
    """The share of a pulse's impulse that comes before it could have begun, by its width."""
    peak = int(np.abs(pulse).argmax())
    lead = _LEAD * np.sum(pulse * pulse[peak] > pulse[peak] ** 2 / 2)
    return float(abs(pulse[: max(int(peak - lead), 0)].sum()) / (np.abs(pulse).sum() or 1.0))


def is_tailed(pulse: Array) -> bool:
    """Whether it has such tails as a point needs to mimic a footprint, or a hit further inside."""
    return precursor(pulse) > _TAILED * PRECURSOR


def odds_of_start(pulse: Array) -> float:
    """The log prior of that share. A contact begins at an instant, so it is mostly none."""
    return -float(np.log1p(min(precursor(pulse) / PRECURSOR, _BOUNCE) ** 2))


@dataclass(frozen=True, eq=False)
class Hit:
    """Short, smooth and of one sign, unless the record says otherwise.

    From sample ``first`` on, it is a Matern process of this ``length`` in samples times the square
    root of an ``envelope``, which is zero where the record asks for no force.
    """

    first: int
    envelope: Array
    length: float = 2.0

    @property
    def span(self) -> tuple[int, int]:
        """The first sample, and their number."""
        return self.first, len(self.envelope)

    @cached_property
    def root(self) -> Array:
        """Of the covariance, without the directions that have next to none."""
        variances, axes = np.linalg.eigh((full := self._full_root) @ full.T)
        kept = variances > 1e-11 * variances[-1]
        return axes[:, kept] * np.sqrt(variances[kept])

    def widened(self) -> Self:
        """With room for a bounce anywhere in the span."""
        return replace(self, envelope=self.envelope + _REVIVAL * self.envelope.max())

    def lengthened(self, samples: int) -> Self:
        """With so many more samples, in which it goes on as in its last quarter."""
        level = self.envelope[-len(self.envelope) // 4 :].mean()
        return replace(self, envelope=np.pad(self.envelope, (0, samples), constant_values=level))

    def roughened(self) -> Self:
        """With less said of its shape."""
        return replace(
            self,
            envelope=2 * gaussian_filter1d(self.envelope, self.length / 2, mode="constant"),
            length=self.length / 2,
        )

    def learned(self, information: Array, score: Array) -> Self:
        """With the envelope drawn in around the estimate, and the likeliest smoothness."""
        hit = self.widened()
        time = np.arange(len(score))
        for number in range(_PASSES):
            mean, variance, _ = posterior(hit._full_root, information, score)
            peak = int(np.abs(mean).argmax())
            if not mean[peak]:
                return self
            width = max(float(np.sum(mean / mean[peak] > 0.5)), 1.0)
            # Every record is low-passed, so that a sharp hit swings the other way beside its peak.
            near = 1 / (1 + ((time - peak) / (2 * width)) ** 4)
            share = np.maximum(near, np.where(mean * mean[peak] < 0, _OPPOSITE, _LATE))
            envelope = gaussian_filter1d(share * (mean**2 + variance), width / 5, mode="constant")
            hit = replace(hit, envelope=envelope)
            if number == _PASSES // 2:
                offers = [replace(hit, length=x) for x in _LENGTHS if x <= max(width, 1)][-3:]
                hit = max(offers, key=lambda o: posterior(o._full_root, information, score)[2])
        return hit

    @property
    def _full_root(self) -> Array:
        return np.sqrt(self.envelope)[:, None] * _matern_root(len(self.envelope), self.length)


@lru_cache(maxsize=64)
def _matern_root(count: int, length: float) -> Array:
    r = np.sqrt(5) * np.arange(count) / length
    return np.linalg.cholesky(toeplitz((1 + r + r**2 / 3) * np.exp(-r)))
