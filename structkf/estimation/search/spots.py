"""All the places that fit one force of one episode."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from structkf._values import Array
from structkf.estimation.search.clouds import Cloud, cloud_of
from structkf.estimation.search.fitting import Fit, fit
from structkf.estimation.search.inquiry import Explanation
from structkf.estimation.search.mirrors import MOST_RIVALS, likenesses, twins
from structkf.estimation.search.places import SAME_FACE, Place
from structkf.estimation.search.scan import scan_lasting
from structkf.estimation.search.verdicts import DECISIVE

LEAST_ODDS = 0.01
"""The odds against the best place from which another is named."""

_SAME = 0.997  # the product of two unit shapes that no fit can tell apart
_PULL = 1e-3  # the odds that a hit on a solid pulls at its face


@dataclass(frozen=True, eq=False)
class Spot:
    """One place that fits, with the ``shape`` and ``outward`` of a Place, and its log odds."""

    point: Array
    covariance: Array
    shape: Array
    outward: Array
    log_odds: float
    cloud: Cloud | None = None  # where the probability is not Gaussian

    def meets(self, other: "Spot") -> bool:
        """Whether the two are one place, within their errors or for all that the modes can tell."""
        gap, covariance = self.point - other.point, self.covariance + other.covariance
        if not _on_one_face(self.outward, other.outward):
            return False
        if not covariance.any():
            return not gap.any()
        alike = self.shape @ other.shape
        inverse = np.linalg.pinv(covariance, 1e-12, hermitian=True)
        return bool(alike > _SAME or (alike > 0.8 and gap @ inverse @ gap < 14))

    def covers(self, place: Place, reach: float) -> bool:
        """Whether ``place`` is within ``reach`` of this spot, or as good as the same."""
        same = self.covariance.any() and self.shape @ place.shape > _SAME
        close = np.linalg.norm(place.point - self.point) <= reach
        return _on_one_face(self.outward, place.outward) and bool(same or close)

    def joined(self, other: "Spot") -> "Spot":
        """The product of both Gaussians, widened where they disagree."""
        gap = other.point - self.point
        inverse = np.linalg.pinv(self.covariance + other.covariance, 1e-12, hermitian=True)
        gain = self.covariance @ inverse
        covariance = gain @ other.covariance * max(1.0, float(gap @ inverse @ gap) / 6)
        return replace(
            self,
            point=self.point + gain @ gap,
            covariance=(covariance + covariance.T) / 2,
            log_odds=self.log_odds + other.log_odds,
            cloud=None,
        )


def spots_of(explanation: Explanation, number: int) -> list[Spot]:
    """The fitted place, and every other peak of a new scan that fits about as well."""
    pursuit, found = explanation.pursuit, explanation.fit
    hypothesis, problem = found.hypothesis, found.problem
    source, others = hypothesis.sources[number], hypothesis.without(number)
    if source.lines is not None:
        scan = scan_lasting(problem, others, source.lines)
    elif source.times is not None:
        stretch = problem if others.lasting else pursuit.middle(source.times)
        scan = pursuit.scan(others, source.times, stretch)
    # Where the model is what errs, the lines are not independent and the odds come out too long.
    lines = found.prediction.residual.size
    temper = 1.5 + 0.05 * lines * max(1 - 1.1 / found.misfit, 0)
    spots: list[Spot] = []
    rivals: list[tuple[Fit, Place, float]] = []

    def keep(attempt: Fit, *, with_images: bool) -> None:
        log_odds = (found.surprise - attempt.surprise) / temper
        new = [_spot(attempt, number, log_odds)]
        if with_images:
            new += _twins_of(attempt, number, new[0], log_odds)
            rivals.extend((attempt, place, 0.0) for place in likenesses(attempt, number))
        for spot in new:
            if not any(spot.meets(other) for other in spots):
                spots.append(spot)

    keep(found, with_images=True)
    # The likenesses are refined, but a peak of the scan may lie a spacing from its place.
    least, near = found.surprise, 1.5 * problem.places.spacing * problem.places.continuous
    rivals += [(found, peak.sources[-1].place, near) for peak in scan.best(MOST_RIVALS // 2, 0.9)]
    while rivals:
        origin, place, reach = rivals.pop(0)
        if any(spot.covers(place, reach) for spot in spots):
            continue
        attempt = fit(problem, origin.hypothesis.moving(number, place), 3, enough=0.1)
        if attempt.surprise - 2 * attempt.gain > found.surprise + 30 * temper:
            continue
        attempt = fit(problem, attempt.hypothesis, 8, enough=0.1)
        keep(attempt, with_images=attempt.surprise < least - DECISIVE)
        least = min(least, attempt.surprise)
    spots = ranked(spots)
    return [_by_its_cloud(spot, np.array([other.point for other in spots])) for spot in spots]


def _by_its_cloud(spot: Spot, points: Array) -> Spot:
    """With the covariance of that part of its cloud which no other spot accounts for."""
    if spot.cloud is None:
        return spot
    cloud = spot.cloud.short_of(points - spot.point)
    return replace(spot, covariance=cloud.moment, cloud=cloud)


def _twins_of(found: Fit, number: int, fitted: Spot, log_odds: float) -> Iterator[Spot]:
    back = found.hypothesis.sources[number].place.tangents.T
    for place, sign, mapping in twins(found, number):
        turn = back @ mapping.T @ place.tangents
        odds = log_odds + _log_prior(found, number, place, sign)
        cloud = fitted.cloud and fitted.cloud.turned(turn)
        covariance = turn.T @ fitted.covariance @ turn
        yield Spot(place.point, covariance, place.shape, place.outward, odds, cloud)


def _spot(found: Fit, number: int, log_odds: float) -> Spot:
    place = found.hypothesis.sources[number].place
    log_odds += _log_prior(found, number, place)
    covariance = np.zeros((len(place.point),) * 2)
    if len(place.tangents):
        covariance = place.tangents.T @ found.covariance(("move", number)) @ place.tangents
    cloud = cloud_of(found, number)
    cloud = cloud and cloud.turned(place.tangents)
    return Spot(place.point, covariance, place.shape, place.outward, log_odds, cloud)


def _log_prior(found: Fit, number: int, place: Place, sign: float = 1.0) -> float:
    """Hits push. On a thin solid, nothing else tells one from a pull at the far face."""
    impulses, places = found.hypothesis.values.get(("impulses", number)), found.problem.places
    if impulses is None or not place.outward.any():
        return 0.0
    along = places.model.body.directions(place.point[None], places.direction)[0]
    pulls = np.sign(sign * impulses[np.abs(impulses).argmax()]) * along @ place.outward > 0.1
    return float(np.log(_PULL)) if pulls else 0.0


def _on_one_face(outward: Array, other: Array) -> bool:
    return bool(outward @ other >= SAME_FACE * np.linalg.norm(outward) * np.linalg.norm(other))


def ranked(spots: Sequence[Spot]) -> list[Spot]:
    """Best first, and without those that have next to no chance."""
    spots = sorted(spots, key=lambda spot: -spot.log_odds)
    return [spot for spot in spots if spot.log_odds > spots[0].log_odds + np.log(LEAST_ODDS / 10)]
