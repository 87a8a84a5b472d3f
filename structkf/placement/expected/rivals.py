"""The other places, or other listed loads, that a hit may be credited to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.placement.location_error import LocationBound, confusion_chance
from structkf.placement.node_sample import spread

_POINTS_A_MODE = 15


@dataclass(frozen=True, eq=False)
class Rivals:
    """The drawn shapes of some ``hits`` and of their ``rivals``, and the (hits, rivals) ``gaps``.

    A gap is zero for a hit's own neighbourhood, which the linear model covers. Sensors enter as the
    (lines, sensors, modes) gains of ``locating``.
    """

    locating: LocationBound
    hits: Array
    rivals: Array
    gaps: Array

    @classmethod
    def anywhere(cls, locating: LocationBound, *, coarse: bool = False) -> Self:
        """Of the hits of ``locating``. A search can do with a ``coarse`` set of rivals."""
        sample, model = locating.node_sample, locating.node_sample.model
        shapes, points = sample.shapes("displacement")[None], sample.points
        few = spread(points, _POINTS_A_MODE * max(model.mode_count, 20)) if coarse else slice(None)
        gaps = np.linalg.norm(points[locating.hits, None] - points[few], axis=2)
        gaps *= gaps > locating.neighbourhood * model.body.continuous
        return cls(locating, shapes[locating.hits], shapes[few], gaps)

    @classmethod
    def among(cls, locating: LocationBound, shapes: Array) -> Self:
        """Of loads with these (loads, modes) shapes, each other."""
        return cls(locating, shapes, shapes, 1 - np.eye(len(shapes)))

    def only(self, which: IndexArray | slice) -> Self:
        """For some of the hits."""
        return replace(self, hits=self.hits[which], gaps=self.gaps[which])

    def worst(self, gains: ComplexArray) -> IndexArray:
        """Each hit's most harmful rival."""
        h, r = gains @ self.hits.T, gains @ self.rivals.T
        hh, rr = (_power(x)[None] for x in (h, r))
        conjugate = r.conj()
        chances = [
            confusion_chance(hh[..., k, None], rr, (h[:, None, :, k] @ conjugate).swapaxes(0, 1))[0]
            for k in range(len(self.hits))
        ]
        return (np.array(chances) * self.gaps).argmax(axis=1)

    def risks(self, layouts: Sequence[ComplexArray], worst: IndexArray) -> tuple[Array, Array]:
        """The (layouts, hits) chances of taking each hit for its ``worst`` rival, and the gaps."""
        readings = [(gains @ self.hits.T, gains @ self.rivals[worst].T) for gains in layouts]
        sums = [(_power(h), _power(r), (r.conj() * h).sum(axis=1)) for h, r in readings]
        gaps = self.gaps[np.arange(len(worst)), worst]
        return confusion_chance(*map(np.array, zip(*sums, strict=True))) * (gaps > 0), gaps


def _power(readings: ComplexArray) -> Array:
    return (readings.real**2 + readings.imag**2).sum(axis=1)
