"""A roving hammer on the wing of an aircraft mock-up: 28 points and three accelerometers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from structkf.channels import Accelerometer, Force
from structkf.modal.identification.identify import identify_from_frequency_responses
from structkf.record import Record

SCORED = (8, 190)  # Hz
_SHORT = 16  # samples from the start of a record, which hold all of a hit


class Score(NamedTuple):
    """How many hits got the right point, and the median error of the force."""

    right: int
    error: float


@dataclass(frozen=True)
class Wing:
    """``responses`` average three hits at each point, and ``hits`` holds a fourth."""

    sensors: list
    forces: list
    frequencies: np.ndarray
    responses: np.ndarray  # (lines, sensors, points)
    hits: np.ndarray  # (samples, force and sensors, points)
    rate: float

    @classmethod
    def read(cls, data):
        from scipy.io import loadmat

        file = loadmat(data / "measured/aircraft-wing/wing.mat", squeeze_me=True)
        sensors = [Accelerometer(f"a{i}", channel=i) for i in range(3)]
        forces = [Force(f"p{j}", tuple(point)) for j, point in enumerate(file["points"])]
        arrays = file["frequencies"], file["responses"], file["hits"].astype(float)
        return cls(sensors, forces, *arrays, float(file["sample_rate"]))

    @property
    def every_other(self):
        """The points of every other station and the last. Each station has two."""
        return [j for j in range(len(self.forces)) if j // 2 % 2 == 0 or j >= len(self.forces) - 2]

    def identified(self, points=None):
        points = points or range(len(self.forces))
        responses, forces = self.responses[:, :, points], [self.forces[j] for j in points]
        return identify_from_frequency_responses(
            self.frequencies, responses, self.sensors, forces, self.rate
        )

    def record(self, point):
        """The sensors alone."""
        return Record(self.hits[:, 1:, point], self.rate)

    def error(self, point, history):
        estimate, truth = self._lines(history), self._lines(self.hits[:, 0, point])
        return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)

    def held(self, point, force):
        """The share of the samples above 5 % of the peak that the force's 95 % band holds."""
        truth = self.hits[:, 0, point]
        inside = np.abs(force.values - truth) <= 1.96 * force.std
        return inside[np.abs(truth) > 0.05 * truth.max()].mean()

    def score(self, found):
        """``found`` maps the point of each hit to the point and the history that were estimated."""
        errors = [self.error(point, history) for point, (_, history) in found.items()]
        return Score(sum(point == found[point][0] for point in found), float(np.median(errors)))

    def least_squares(self, responses, points=None):
        """The score of the short force, at any point, whose response is nearest to each record."""
        return self.score(self.nearest(responses, points))

    def nearest(self, responses, points=None):
        """For each hit, the best of the ``responses`` and the short force that goes with it."""
        pulses = self._lines(np.eye(len(self.hits), _SHORT))
        designs = np.einsum("ksp,kn->pksn", responses[self._scored], pulses)
        designs = designs.reshape(len(designs), -1, _SHORT)
        found = {}
        for point in points or range(len(self.forces)):
            y = self._lines(self.record(point).values).ravel()
            fits = [np.linalg.solve((X.conj().T @ X).real, (y @ X.conj()).real) for X in designs]
            best = np.argmin(
                [np.linalg.norm(y - X @ u) for X, u in zip(designs, fits, strict=True)]
            )
            found[point] = int(best), fits[best]
        return found

    @property
    def _scored(self):
        return (self.frequencies >= SCORED[0]) & (self.frequencies <= SCORED[1])

    def _lines(self, series):
        return np.fft.rfft(series, len(self.hits), axis=0)[: len(self.frequencies)][self._scored]
