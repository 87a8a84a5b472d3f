"""From each hit's variance to the errors that half of all hits, and nearly all, stay within."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri, ndtri

from structkf._values import Array, IndexArray
from structkf.placement.errors import SURE, Spread
from structkf.placement.expected.posterior import CAUSES, RIVALS
from structkf.placement.expected.structure import TYPICAL

_LEVELS = (np.arange(25) + 0.5) / 25
# Builds differ: one that needs the whole tolerance is two standard deviations from the typical.
_BUILDS = TYPICAL ** (ndtri(_LEVELS) / 2)


@dataclass(frozen=True, eq=False)
class HitErrors:
    """Each hit's ``variances`` by cause and their degrees of ``freedom``, and the ``chance`` that
    it is off by a ``jump`` instead, to a rival."""

    variances: Array
    freedom: Array
    chance: Array
    jump: Array

    @cached_property
    def _sizes(self) -> Array:
        """Equally likely errors of each hit, if it does not jump."""
        nu = self.freedom[:, None]
        sizes = np.sqrt(self.variances.sum(axis=1)[:, None] * chdtri(nu, _LEVELS) / nu)
        return (sizes[..., None] * _BUILDS).reshape(len(nu), -1)

    @property
    def each(self) -> Array:
        """Each hit's median error, with its mean jump."""
        return np.median(self._sizes, axis=1) + self.chance * self.jump

    def spread(self, which: IndexArray | slice = slice(None)) -> Spread:
        """Over some of the hits."""
        sizes, chance, jump = self._sizes[which], self.chance[which], self.jump[which]
        values = np.append(sizes, np.maximum(jump, np.median(sizes, axis=1)))
        weights = np.append(np.repeat(1 - chance, sizes.shape[1]) / sizes.shape[1], chance)
        order = np.argsort(values)
        ranks = np.searchsorted(np.cumsum(weights[order]), np.array([0.5, SURE]) * len(sizes))
        median, margin = values[order[ranks]].tolist()
        parts = np.column_stack([self.variances[which], (chance * jump) ** 2])
        shares = (parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0)
        causes = sorted(zip(shares.tolist(), (*CAUSES, RIVALS), strict=True), reverse=True)
        return Spread(median, margin, {cause: share for share, cause in causes if share > 0})
