"""Where each force may be: a mixture of Gaussians, one for each place that fits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.spatial import KDTree

from structkf._values import Array, ComplexArray
from structkf.estimation.result import Location
from structkf.estimation.search.clouds import Cloud
from structkf.estimation.search.inquiry import Explanation
from structkf.estimation.search.skin import Skin
from structkf.estimation.search.spots import LEAST_ODDS, Spot, ranked, spots_of
from structkf.fem.structure import Body

_HANN = (-0.25, 0.5, -0.25)  # the window, as it acts on Fourier lines
_VAGUE = 0.15  # of the body's extent


@dataclass(frozen=True, eq=False)
class Sighting:
    """One force: its ``spots``, best first, its ``peak`` in the band, and the times of its hits.

    It is ``tonal`` if a single tone held most of its power whenever it was seen.
    """

    spots: Sequence[Spot]
    peak: float
    hits: tuple[float, ...]
    lasting: bool
    tonal: bool

    @property
    def reach(self) -> float:
        """The longest half-axis of the best spot's 95 % ellipse."""
        variances = np.linalg.eigvalsh(self.spots[0].covariance)
        return (1.96 if len(variances) == 1 else 2.45) * float(np.sqrt(max(variances[-1], 0)))

    def is_vague(self, body: Body) -> bool:
        """Whether the place is known too loosely to be of use."""
        return self.reach > _VAGUE * body.mesh.extent

    def location(self, skin: Skin) -> Location:
        """Each node of the skin gets the probability of the points that are nearest to it."""
        body, reached = skin.body, skin.nodes
        odds = np.exp([spot.log_odds - self.spots[0].log_odds for spot in self.spots])
        tree, probability = KDTree(body.coordinates[reached]), np.zeros(len(body.coordinates))
        for spot, weight in zip(self.spots, odds / odds.sum(), strict=True):
            cloud = spot.cloud or Cloud.gaussian(spot.covariance)
            nodes = reached[tree.query(spot.point + cloud.offsets)[1]]
            probability += weight * np.bincount(nodes, cloud.weights, len(probability))
        order = np.argsort(-probability, kind="stable")
        region = np.zeros(len(order), dtype=bool)
        region[order[: np.searchsorted(np.cumsum(probability[order]), 0.95) + 1]] = True
        points = np.array([spot.point for spot in self.spots])[odds > LEAST_ODDS]
        best, *others = map(tuple, (skin.nearest(points) if body.continuous else points).tolist())
        return Location(
            point=best,
            probability=probability,
            region=region,
            covariance=self.spots[0].covariance,
            alternatives=tuple(others),
        )


def sightings_of(explanation: Explanation) -> Iterator[Sighting]:
    """The unknown forces of one episode."""
    prediction = explanation.fit.prediction
    spectra, hypothesis = prediction.problem.spectra, prediction.hypothesis
    for number in hypothesis.unknown:
        source, lines = hypothesis.sources[number], prediction.forces[number]
        hits: tuple[float, ...] = ()
        if source.times is None:
            lines = _clear(lines, prediction.force_noise[number])
        history = np.abs(spectra.samples(lines)) / source.place.size
        if source.times is not None:
            hits = ((spectra.start + int(history.argmax())) * spectra.step,)
        tonal = not hits and _is_tone(prediction.forces[number])
        yield Sighting(spots_of(explanation, number), float(history.max()), hits, not hits, tonal)


def _is_tone(lines: ComplexArray) -> bool:
    """Whether one peak has most of the peaks' power, and outlives a Hann window as no hit does."""
    size, tapered = np.abs(lines), np.abs(np.convolve(lines, _HANN, "same"))
    peaks = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] > size[2:]))
    lasting = tapered[peaks] > 0.25 * size[peaks]
    return bool((lasting & (tapered[peaks] ** 2 > np.sum(tapered[peaks] ** 2) / 2)).any())


def _clear(lines: ComplexArray, noise: Array) -> ComplexArray:
    """A lasting force's sure lines under a Hann window: at the ends it stands in for the state."""
    tapered = np.convolve(lines, _HANN, "same")
    whole = minimum_filter1d(noise, 3, mode="constant") > 0
    return tapered * (
        whole & (np.abs(tapered) > 3 * noise) & (noise < 5 * np.median(noise[noise > 0]))
    )


def merged(sightings: Sequence[Sighting]) -> list[Sighting]:
    """One sighting for each place, strongest first."""
    forces: list[Sighting] = []
    for new in sorted(sightings, key=lambda sighting: -sighting.peak):
        for i, old in enumerate(forces):
            pairs = [(a, next((b for b in new.spots if a.meets(b)), None)) for a in old.spots]
            if spots := [a.joined(b) for a, b in pairs if b is not None]:
                hits = tuple(sorted(old.hits + new.hits))
                lasting, tonal = old.lasting or new.lasting, old.tonal and new.tonal
                forces[i] = Sighting(ranked(spots), old.peak, hits, lasting, tonal)
                break
        else:
            forces.append(new)
    return forces
