"""A load that is spread over the skin, as weights on the points of a quadrature."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from structkf._values import Array, IndexArray, Mask
from structkf.estimation.inference.forward.places import Form, Place, Surface
from structkf.estimation.inference.forward.skin import Quadrature
from structkf.estimation.priors.footprints import SPREAD, Density

_FLOOR = 0.5  # of the quadrature's spacing: the least width that it integrates
_FAINT = -14.0  # the logarithm of a weight that counts for nothing, against the largest
_STEP = 1e-5  # of each unknown, for its slope


@dataclass(frozen=True, eq=False)
class Spread(Form):
    """The ``values`` are those of the ``density``, on the points that are ``facing`` its way."""

    density: Density
    quadrature: Quadrature
    facing: Mask

    odds = float(np.log(SPREAD))

    @classmethod
    def about(cls, place: Place, surface: Surface, width: float) -> Place | None:
        """``place`` as a round patch of this width, or None where the skin cannot carry one."""
        quadrature = surface.skin.quadrature
        if quadrature is None or place.point is None or place.ways != quadrature.dimension:
            return None
        facing = quadrature.outward @ surface.skin.outward(place.point[None])[0] >= 0
        density = Density(place.ways, surface.extent, _FLOOR * quadrature.spacing)
        form = cls(density.round(width), density, quadrature, facing)
        return form.placed(surface, place, place.point)

    def moved_to(self, place: Place, surface: Surface) -> Place | None:
        """The same footprint about another point."""
        if (new := self.about(place, surface, surface.extent)) is None:
            return None
        assert isinstance(new.form, Spread)
        return replace(self, facing=new.form.facing).placed(surface, place, place.point)

    def as_field(self) -> Self:
        """The same patch, with its shape left free."""
        density, values = self.density.freed(self.values)
        return replace(self, values=values, density=density)

    def placed(self, surface: Surface, place: Place, point: Array | None) -> Place:
        """It keeps its tangents, so that its axes keep their meaning."""
        assert point is not None
        place = replace(place, point=surface.skin.nearest(point[None])[0], form=self)
        own, weights, changes = self.weights(place)
        shapes = surface.spread_shapes(place.direction)[own]
        along, others = np.split(changes @ shapes, [self.density.ways])
        return replace(place, shape=weights @ shapes, slopes=along, form_slopes=others)

    def weights(self, place: Place) -> tuple[IndexArray, Array, Array]:
        """The points that carry the load, their shares of it, and the (unknowns, points) slopes of
        those: by a metre along each tangent, and then by the values."""
        assert place.tangents is not None and place.point is not None
        density, own = self.density, np.flatnonzero(self.facing)
        offsets = self.quadrature.points[own] - place.point
        along = offsets @ place.tangents.T
        aside = np.maximum((offsets**2).sum(axis=1) - (along**2).sum(axis=1), 0)
        logarithms = density.logarithms(self.values, along, aside)
        kept = logarithms > logarithms.max() + _FAINT
        own, along, aside, logarithms = own[kept], along[kept], aside[kept], logarithms[kept]
        steps = _STEP * density.extent * np.eye(density.ways)
        moved = [density.logarithms(self.values, along - step, aside) for step in steps]
        steps = _STEP * np.eye(density.outline, len(self.values))
        formed = [density.logarithms(self.values + step, along, aside) for step in steps]
        slopes = np.vstack(
            [
                (moved - logarithms) / (_STEP * density.extent),
                (formed - logarithms) / _STEP,
                density.detail(self.values, along).T,
            ]
        )
        weights = self.quadrature.sizes[own] * np.exp(logarithms - logarithms.max())
        weights /= weights.sum()
        return own, weights, weights * (slopes - slopes @ weights[:, None])
