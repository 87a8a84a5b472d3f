"""Where a load acted: a mixture of Gaussians, one for each rival place that fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from structkf._values import Array
from structkf.estimation.inference.extent import Extent
from structkf.estimation.inference.forward.between import Interpolated
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.forward.skin import Skin
from structkf.estimation.inference.laplace import Fit
from structkf.estimation.inference.selection import BENT, LEAST_ODDS, probabilities, same_place
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.result import Location

_WAVE = 1.6  # spacings of the scan in one radian of the shortest wave
_DRAWS = 20_000
_SAME = 5.0  # standard deviations within which two sightings are of one place
_CLOUD, _WIDER = 4000, 2.5  # draws of a cloud, and how much more widely than the Gaussian they lie
_STRAIGHT = 0.25  # of the scan's spacing: a spread within which the shapes are linear in the place


@dataclass(frozen=True, eq=False)
class Spot:
    """A ``point`` with its ``covariance``, and the ``probability`` that the load is near it.

    Where that is no Gaussian, the ``cloud`` holds offsets from the point and their weights.
    """

    point: Array
    covariance: Array
    probability: float
    cloud: tuple[Array, Array] | None = None


def spots_of(fits: Sequence[Fit[Any]], number: int) -> list[Spot]:
    """Of the best fit's unknown source of this ``number``, best first. A listed load has none."""
    best = fits[0].hypothesis
    own, spots = best.unknown[number], list[Spot]()
    if own.place.load is not None:
        return spots
    places: list[Place] = []
    for fit, probability in zip(fits, probabilities(fits), strict=True):
        h = fit.hypothesis
        others = [source.place for source in best.unknown if source is not own]
        free = [s for s in h.unknown if not any(same_place(s.place, o, h.system) for o in others)]
        if not free:
            continue
        source = min(free, key=lambda s: np.linalg.norm(s.place.point - own.place.point))  # type: ignore[operator]
        for k, place in enumerate(places):
            if same_place(place, source.place, h.system):
                spots[k] = replace(spots[k], probability=spots[k].probability + probability)
                break
        else:
            places.append(source.place)
            spots.append(_spot(fit, source, float(probability)))
    return spots


def _spot(fit: Fit[Any], source: Source[Any], probability: float) -> Spot:
    """Beside a support the shape's direction goes with the square of the distance, so a Gaussian in
    the distance is too sure of itself. It holds for the shape, so each point's own is put in."""
    h, place, covariance = fit.hypothesis, source.place, fit.place_covariance(source)
    surface, modes = h.system.places.surface, h.instance.modes
    assert place.point is not None and surface is not None
    if extent := Extent.of(fit, source):
        place, covariance = replace(place, point=extent.centre[0]), extent.centre[1]
    assert place.point is not None
    if (
        place.tangents is not None
    ):  # shapes that are off by a share move the place by that of a wave
        share = np.hypot(h.misfit, max(fit.bend - BENT / 2, 0.0))
        shift = share * _WAVE * h.system.places.spacing
        covariance = covariance + shift**2 * place.tangents.T @ place.tangents
    if isinstance(place.form, Interpolated):  # its shape is not the point's alone
        assert place.tangents is not None
        covariance += place.form.blur(surface, place.point) ** 2 * place.tangents.T @ place.tangents
        return Spot(surface.skin.nearest(place.point[None])[0], covariance, probability)
    if (
        extent
        or place.tangents is None
        or np.trace(covariance) < (_STRAIGHT * h.system.places.spacing) ** 2
    ):
        return Spot(place.point, covariance, probability)
    assert place.slopes is not None
    root = np.linalg.cholesky(place.tangents @ covariance @ place.tangents.T)
    normals = np.random.default_rng(0).standard_normal((_CLOUD, place.ways))
    aims = place.point + _WIDER * normals @ root.T @ place.tangents
    points = surface.skin.nearest(aims)
    seen = h.visibility(source)
    plane, shapes = (
        x @ modes.inputs * seen
        for x in (np.vstack([place.shape, place.slopes]), surface.shapes(points, place.direction))
    )
    sizes, *steps = np.linalg.lstsq(plane.T, shapes.T)[0].real
    distances = np.sum(np.linalg.solve(root, steps / np.where(sizes > 0, sizes, 1e-9)) ** 2, axis=0)
    inside = np.linalg.norm((points - aims) @ place.tangents.T, axis=1) < 0.01 * np.trace(root)
    logarithms = np.where(inside, ((normals**2).sum(axis=1) - distances) / 2, -np.inf)
    if not inside.any():
        return Spot(place.point, covariance, probability)
    weights, offsets = np.exp(logarithms - np.logaddexp.reduce(logarithms)), points - place.point
    return Spot(place.point, offsets.T * weights @ offsets, probability, (offsets, weights))


def joined(these: Sequence[Spot], those: Sequence[Spot]) -> list[Spot]:
    """What two sightings say together, if they are of one place; else nothing."""
    spots = []
    for one in these:
        for other in those:
            inverse = np.linalg.pinv(one.covariance + other.covariance, 1e-9, hermitian=True)
            gap = other.point - one.point
            off = gap - (one.covariance + other.covariance) @ inverse @ gap
            if gap @ inverse @ gap < _SAME**2 and np.linalg.norm(off) <= 0.1 * np.linalg.norm(gap):
                gain = one.covariance @ inverse
                # The doubt about the structure is common to both, so it does not average out.
                narrower = min(one.covariance, other.covariance, key=np.trace)
                spots.append(
                    Spot(one.point + gain @ gap, narrower, one.probability * other.probability)
                )
                break
    return sorted(spots, key=lambda spot: -spot.probability)


def location_of(spots: Sequence[Spot], skin: Skin) -> Location:
    """Each node of the skin gets the probability of the points that are nearest to it."""
    body, reached = skin.body, skin.nodes
    weights = np.array([spot.probability for spot in spots])
    tree, probability = KDTree(body.coordinates[reached]), np.zeros(len(body.coordinates))
    normals = np.random.default_rng(0).standard_normal((_DRAWS, body.coordinates.shape[1]))
    for spot, weight in zip(spots, weights / weights.sum(), strict=True):
        variances, axes = np.linalg.eigh(spot.covariance)
        gaussian = normals * np.sqrt(np.maximum(variances, 0)) @ axes.T, np.full(_DRAWS, 1 / _DRAWS)
        offsets, shares = spot.cloud or gaussian
        nodes = reached[tree.query(spot.point + offsets)[1]]
        probability += weight * np.bincount(nodes, shares, len(probability))
    order = np.argsort(-probability, kind="stable")
    region = np.zeros(len(order), dtype=bool)
    region[order[: np.searchsorted(np.cumsum(probability[order]), 0.95) + 1]] = True
    points = np.array([spot.point for spot in spots])[weights >= LEAST_ODDS * weights[0]]
    best, *others = map(tuple, (skin.nearest(points) if body.continuous else points).tolist())
    return Location(
        point=best,
        probability=probability,
        region=region,
        covariance=spots[0].covariance,
        alternatives=tuple(others),
    )
