"""The steps from a point to a patch to a field, which both solvers take."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.forward.footprint import Spread
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.laplace import H
from structkf.estimation.inference.selection import F
from structkf.estimation.priors.footprints import WIDTH

_HALVES = np.geomspace(1.0, 3.5, 8)  # of a footprint's width. A square's half side is 1.7.
_ANGLES = np.radians([0, 30, 60])


def as_patch(h: H, number: int, spacings: float = 1.0) -> Place | None:
    """A source's point as a patch of so many of the scan's spacings, if it can be one."""
    places, place = h.system.places, h.sources[number].place
    if not places.continuous or places.surface is None or place.form or place.load:
        return None
    return Spread.about(place, places.surface, spacings * places.spacing)


def about_all(h: H, sizes: Array) -> Place | None:
    """One patch in place of all the unknown sources, which have these ``sizes``, if it can be."""
    places, shares = h.system.places, sizes / sizes.sum()
    other = any(not isinstance(source.place.form, Spread | None) for source in h.unknown)
    if not places.continuous or places.surface is None or other:
        return None
    points = np.array([source.place.point for source in h.unknown])
    width = np.sqrt(np.mean(shares @ (points - shares @ points) ** 2) + places.spacing**2)
    point = replace(h.unknown[int(shares.argmax())].place, form=None, form_slopes=None)
    return Spread.about(places.surface.movable(point, shares @ points), places.surface, width)


def as_field(h: H, number: int) -> H:
    """With a source's patch as a field. Any other source stays as it is."""
    place, surface = h.sources[number].place, h.system.places.surface
    if not isinstance(place.form, Spread) or place.form.density.is_field or surface is None:
        return h
    return with_place(h, number, place.form.as_field().placed(surface, place, place.point))


def as_boxes(h: H, number: int) -> Iterator[H]:
    """With a spread source as each of some uniform boxes about its centre.

    A sharp edge reverses the drive of the shorter waves, so no small step leads there from a patch.
    """
    place, surface = h.sources[number].place, h.system.places.surface
    form = place.form
    assert isinstance(form, Spread) and surface is not None
    own, weights, _ = form.weights(place)
    points = form.quadrature.points[own]
    centre = weights @ points
    width = np.sqrt(weights @ ((points - centre) ** 2).sum(axis=1) / place.ways)
    width = max(width, WIDTH * surface.extent)  # a smaller field is reached from its patch
    for *halves, angle in product(*[width * _HALVES] * place.ways, _ANGLES[: 2 * place.ways - 1]):
        density, values = form.density.box(halves, angle)
        box = replace(form, density=density, values=values)
        yield with_place(h, number, box.placed(surface, place, centre))


def with_doubt_of_shape(fit: F) -> F:
    """A patch may be the likeliest field, but its bands must allow for the others."""
    h = fit.hypothesis
    for number in range(len(h.sources)):
        h = as_field(h, number)
    if h is fit.hypothesis:
        return fit
    freed = fit.of(h)
    return replace(freed, credit=fit.evidence - freed.evidence)


def with_place(h: H, number: int, place: Place) -> H:
    """With a source at another place."""
    sources = list(h.sources)
    sources[number] = replace(sources[number], place=place)
    return replace(h, sources=tuple(sources))
