"""Where a load acted: a mixture of Gaussians, one for each rival place that fits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from structkf._values import Array
from structkf.estimation.inference.forward.skin import Skin
from structkf.estimation.inference.linearisation import Laplace
from structkf.estimation.inference.selection import LEAST_ODDS, probabilities, same_place
from structkf.estimation.result import Location

_DRAWS = 20_000
_SAME = 5.0  # standard deviations within which two sightings are of one place
_MISFIT_SPREAD = 0.5  # of the misfit: the phase, in radians, by which it may shift the place


@dataclass(frozen=True, eq=False)
class Spot:
    """A ``point`` with its ``covariance``, and the ``probability`` that the load is near it."""

    point: Array
    covariance: Array
    probability: float


def spots_of(fits: Sequence[Laplace], number: int) -> list[Spot]:
    """Of the best fit's unknown source of this ``number``, the best first. A listed load has none."""
    best = fits[0].hypothesis
    own, spots = best.unknown[number], list[Spot]()
    if own.place.load is not None:
        return spots
    places = []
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
            spots.append(Spot(source.place.point, fit.place_covariance(source), float(probability)))  # type: ignore[arg-type]
    return spots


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
        draws = spot.point + normals * np.sqrt(np.maximum(variances, 0)) @ axes.T
        probability += (
            weight * np.bincount(reached[tree.query(draws)[1]], minlength=len(probability)) / _DRAWS
        )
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
