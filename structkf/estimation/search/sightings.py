"""Where each force may be: a mixture of Gaussians, one for each place that fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from structkf._values import Array
from structkf.estimation.result import Location
from structkf.estimation.search.fitting import Fit, fit
from structkf.estimation.search.inquiry import Explanation
from structkf.estimation.search.scan import scan_lasting
from structkf.fem.structure import Body

_MOST_RIVALS = 12
_LEAST_ODDS = 0.01  # of a place against the best, for it to be named
_VAGUE = 0.15  # of the body's extent
_DRAWS = 20_000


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


@dataclass(frozen=True, eq=False)
class Sighting:
    """One force: its ``spots``, best first, its ``peak`` in the band, and the times of its hits."""

    spots: Sequence[Spot]
    peak: float
    hits: tuple[float, ...]
    lasting: bool

    @property
    def reach(self) -> float:
        """The longest half-axis of the best spot's 95 % ellipse."""
        variances = np.linalg.eigvalsh(self.spots[0].covariance)
        return (1.96 if len(variances) == 1 else 2.45) * float(np.sqrt(max(variances[-1], 0)))

    def is_vague(self, body: Body) -> bool:
        """Whether the place is known too loosely to be of use."""
        return self.reach > _VAGUE * body.mesh.extent

    def location(self, body: Body) -> Location:
        """Each node gets the probability of the points that are nearest to it."""
        odds = np.exp([spot.log_odds - self.spots[0].log_odds for spot in self.spots])
        tree, probability = KDTree(body.coordinates), np.zeros(len(body.coordinates))
        draws = np.random.default_rng(0).standard_normal((_DRAWS, body.coordinates.shape[1]))
        for spot, weight in zip(self.spots, odds / odds.sum(), strict=True):
            variances, axes = np.linalg.eigh(spot.covariance)
            root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
            nodes = tree.query(spot.point + draws @ root)[1]
            probability += weight * np.bincount(nodes, minlength=len(probability)) / _DRAWS
        order = np.argsort(-probability, kind="stable")
        region = np.zeros(len(order), dtype=bool)
        region[order[: np.searchsorted(np.cumsum(probability[order]), 0.95) + 1]] = True
        points = np.array([spot.point for spot in self.spots])[odds > _LEAST_ODDS]
        best, *others = map(tuple, (body.nearest(points) if body.continuous else points).tolist())
        return Location(
            point=best,
            probability=probability,
            region=region,
            covariance=self.spots[0].covariance,
            alternatives=tuple(others),
        )


def sightings_of(explanation: Explanation) -> Iterator[Sighting]:
    """The unknown forces of one episode."""
    found = explanation.fit
    spectra = found.problem.spectra
    for number in found.hypothesis.unknown:
        source = found.hypothesis.sources[number]
        history = np.abs(spectra.samples(found.prediction.forces[number])) / source.place.size
        lasting = source.times is None
        hits = () if lasting else ((spectra.start + int(history.argmax())) * spectra.step,)
        yield Sighting(_spots(explanation, number), float(history.max()), hits, lasting)


def merged(sightings: Sequence[Sighting]) -> list[Sighting]:
    """One sighting for each place, strongest first."""
    forces: list[Sighting] = []
    for new in sorted(sightings, key=lambda sighting: -sighting.peak):
        for i, old in enumerate(forces):
            pairs = [(a, next((b for b in new.spots if a.meets(b)), None)) for a in old.spots]
            if spots := [a.joined(b) for a, b in pairs if b is not None]:
                hits = tuple(sorted(old.hits + new.hits))
                forces[i] = Sighting(_ranked(spots), old.peak, hits, old.lasting or new.lasting)
                break
        else:
            forces.append(new)
    return forces


def _spots(explanation: Explanation, number: int) -> list[Spot]:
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
    for rival in scan.best(_MOST_RIVALS, 0.9):
        place = rival.sources[-1].place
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
    return _ranked(spots)


def _spot(found: Fit, number: int, log_odds: float) -> Spot:
    place = found.hypothesis.sources[number].place
    covariance = np.zeros((len(place.point),) * 2)
    if len(place.tangents):
        covariance = place.tangents.T @ found.covariance(("move", number)) @ place.tangents
    return Spot(place.point, covariance, place.shape, log_odds)


def _ranked(spots: Sequence[Spot]) -> list[Spot]:
    spots = sorted(spots, key=lambda spot: -spot.log_odds)
    return [spot for spot in spots if spot.log_odds > spots[0].log_odds + np.log(_LEAST_ODDS / 10)]
