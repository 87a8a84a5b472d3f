"""All the places that fit one force of one episode."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from structkf._values import Array
from structkf.estimation.search.fitting import Fit, fit
from structkf.estimation.search.inquiry import Explanation
from structkf.estimation.search.places import Place
from structkf.estimation.search.scan import scan_lasting

LEAST_ODDS = 0.01
"""The odds against the best place from which another is named."""

_MOST_RIVALS = 12


@dataclass(frozen=True, eq=False)
class Spot:
    """One place that fits, with its modal ``shape`` and the logarithm of its odds."""

    point: Array
    covariance: Array
    shape: Array
    log_odds: float

    def meets(self, other: "Spot") -> bool:
        """Whether the two are one place, within their errors or for all that the modes can tell."""
        gap, covariance = self.point - other.point, self.covariance + other.covariance
        if not covariance.any():
            return not gap.any()
        alike = self.shape @ other.shape
        inverse = np.linalg.pinv(covariance, 1e-12, hermitian=True)
        return bool(alike > 0.997 or (alike > 0.8 and gap @ inverse @ gap < 14))

    def joined(self, other: "Spot") -> "Spot":
        """The product of both Gaussians, widened where they disagree."""
        gap = other.point - self.point
        inverse = np.linalg.pinv(self.covariance + other.covariance, 1e-12, hermitian=True)
        gain = self.covariance @ inverse
        covariance = gain @ other.covariance * max(1.0, gap @ inverse @ gap / 6)
        odds = self.log_odds + other.log_odds
        return Spot(self.point + gain @ gap, (covariance + covariance.T) / 2, self.shape, odds)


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
    spots, near = [_spot(found, number, 0.0)], problem.places.spacing * problem.places.continuous
    rivals = [rival.sources[-1].place for rival in scan.best(_MOST_RIVALS // 2, 0.9)]
    for place in _likenesses(found, number) + rivals:
        if any(np.linalg.norm(place.point - spot.point) <= 1.5 * near for spot in spots):
            continue
        start = hypothesis.moving(number, place)
        attempt = fit(problem, start, 3, enough=0.1)
        if attempt.surprise - 2 * attempt.gain > found.surprise + 30 * temper:
            continue
        attempt = fit(problem, attempt.hypothesis, 8, enough=0.1)
        spot = _spot(attempt, number, (found.surprise - attempt.surprise) / temper)
        if not any(spot.meets(other) for other in spots):
            spots.append(spot)
    return ranked(spots)


def _likenesses(found: Fit, number: int) -> list[Place]:
    """Places that drive the modes which the sensors see as this one does: its mirror images."""
    prediction, places = found.prediction, found.problem.places
    response = prediction.transfer * (prediction.forces[number, :, None] * prediction.weights)
    seen = (np.abs(response) ** 2).sum(axis=(1, 2))
    shape = found.hypothesis.sources[number].place.shape
    sizes = (places.shapes**2 @ seen) * (shape**2 @ seen)
    likeness = (places.shapes @ (seen * shape)) ** 2 / np.where(sizes > 0, sizes, 1.0)
    weights, alike = np.sqrt(seen), []
    target = weights * shape / np.linalg.norm(weights * shape)
    for i in places.peaks(likeness)[:_MOST_RIVALS]:
        place = places.place(i)
        if likeness[i] < 0.5:
            break
        for _ in range(3 if len(place.slopes) else 0):
            fitted = np.linalg.lstsq((np.vstack([place.shape, place.slopes]) * weights).T, target)[
                0
            ]
            place = places.moved(
                place, np.clip(fitted[1:] / fitted[0], -places.spacing, places.spacing)
            )
        if abs(target @ (weights * place.shape)) > 0.97 * np.linalg.norm(weights * place.shape):
            alike.append(place)
    return alike


def _spot(found: Fit, number: int, log_odds: float) -> Spot:
    place = found.hypothesis.sources[number].place
    covariance = np.zeros((len(place.point),) * 2)
    if len(place.tangents):
        covariance = place.tangents.T @ found.covariance(("move", number)) @ place.tangents
    return Spot(place.point, covariance, place.shape, log_odds)


def ranked(spots: Sequence[Spot]) -> list[Spot]:
    """Best first, and without those that have next to no chance."""
    spots = sorted(spots, key=lambda spot: -spot.log_odds)
    return [spot for spot in spots if spot.log_odds > spots[0].log_odds + np.log(LEAST_ODDS / 10)]
