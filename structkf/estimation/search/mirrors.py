"""Places that the sensors can hardly tell from a fitted one, such as its mirror images."""

from collections.abc import Iterator

import numpy as np

from structkf._values import Array, ComplexArray
from structkf.estimation.search.fitting import Fit
from structkf.estimation.search.places import Place, Places

MOST_RIVALS = 12

_ALIKE = 0.06  # the squared sine of the angle between two places' responses
_TWINS = 0.03  # the same, for two that are taken as equal without a fit
_BLUR = 0.02  # a damping ratio that hides the usual errors in the frequencies


def strengths(found: Fit, number: int) -> Array:
    """How strongly each mode would show in the readings, per unit of its shape at the source."""
    return np.linalg.norm(_responses(found, number, found.prediction.transfer), axis=1)


def likenesses(found: Fit, number: int) -> Iterator[Place]:
    """Places that drive each mode which the sensors see as this source's place does."""
    metric = np.diag(strengths(found, number))
    return _alike(found.problem.places, found.hypothesis.sources[number].place, metric, _ALIKE)


def twins(found: Fit, number: int) -> Iterator[tuple[Place, float, Array]]:
    """Images under a symmetry that exchanges modes of equal frequency, as a square's diagonal does.

    Such an image fits as well, but with the corrections of those modes exchanged too, so no fit
    that starts from this one finds it. Each comes with the sign of its force against this one's,
    and the matrix that turns a step along this place's tangents into one along its own.
    """
    dynamics, s = found.problem.dynamics, found.problem.spectra.s
    place, w, z = found.hypothesis.sources[number].place, dynamics.w, dynamics.Z.diagonal()
    flexibility = 1 / (s[:, None] * (s[:, None] + np.maximum(z, 2 * _BLUR * w)) + w**2)
    responses = _responses(found, number, dynamics.transfer(flexibility, s))
    variances, axes = np.linalg.eigh((responses @ responses.conj().T).real)
    metric = axes * np.sqrt(np.maximum(variances, 0))
    by_mode = np.diag(np.linalg.norm(responses, axis=1))
    for twin in _alike(found.problem.places, place, metric, _TWINS):
        apart = _unlikeness(twin.shape, place.shape, by_mode)
        if apart > 10 * _unlikeness(twin.shape, place.shape, metric):
            own, other = (np.vstack([p.shape, p.slopes]) @ metric for p in (twin, place))
            mapping = np.linalg.lstsq(own.T, other.T)[0]
            yield twin, np.sign(mapping[0, 0]), mapping[1:, 1:] / mapping[0, 0]


def _responses(found: Fit, number: int, transfer: ComplexArray) -> ComplexArray:
    """What each mode would add to the weighted lines, per unit of its shape at the source."""
    prediction = found.prediction
    lines = transfer * (prediction.forces[number, :, None] * prediction.weights)
    return lines.reshape(len(lines), -1)


def _unlikeness(shapes: Array, shape: Array, metric: Array) -> Array:
    """The squared sine of the angle between ``shapes @ metric`` and ``shape @ metric``."""
    a, b = shapes @ metric, shape @ metric
    sizes = (a**2).sum(axis=-1) * (b @ b)
    return 1 - (a @ b) ** 2 / np.where(sizes > 0, sizes, 1.0)


def _alike(places: Places, to: Place, metric: Array, within: float) -> Iterator[Place]:
    """The peaks of likeness, each refined by Gauss-Newton steps."""
    unlikeness, target = _unlikeness(places.shapes, to.shape, metric), to.shape @ metric
    peaks = places.peaks(-unlikeness)[:MOST_RIVALS]
    starts = [places.place(i) for i in peaks if unlikeness[i] < 0.5]
    # Close to a line of symmetry, a place and its image make one peak.
    steps = 1.5 * places.spacing * np.eye(len(to.slopes))
    starts += [places.moved(to, step) for step in (*steps, *-steps)]
    for place in starts:
        for _ in range(3 if len(place.slopes) else 0):
            basis = np.vstack([place.shape, place.slopes])
            fitted = np.linalg.lstsq((basis @ metric).T, target)[0]
            step = np.clip(fitted[1:] / fitted[0], -places.spacing, places.spacing)
            hopeless = _unlikeness(fitted @ basis, to.shape, metric) > 2 * within
            if hopeless or np.abs(step).max() < 0.01 * places.spacing:
                break
            place = places.moved(place, step)
        if _unlikeness(place.shape, to.shape, metric) < within:
            yield place
