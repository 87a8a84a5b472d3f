"""A first look at a crossing: when it was, and which speeds the gauges' slow part allows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import label, uniform_filter1d
from scipy.optimize import nnls

from structkf._values import Array
from structkf.channels import Sensor
from structkf.estimation.screening.preprocessing import bridged
from structkf.fem.structure import derivative_of
from structkf.filters.noise import noise_variance
from structkf.modal.influence import influence_lines
from structkf.modal.model import ModalModel

_LOADED = 0.04  # of its range: a change of the slow part that is no drift
_CHANCE = 6.0  # standard deviations of the noise, which it must exceed too
_MARGIN = 0.2  # of the loaded stretch: what is fitted before and after it
_GAP = 2.0  # times the loaded stretch: a pause after which another vehicle comes
_INSTANTS = 100  # at which the slow part is read
_CROSSINGS = np.geomspace(1 / 12, 4, 80)  # the times to try for one axle, in loaded stretches
_LEAST_MISFIT = 0.02  # of a drawing's influence lines
_INDEPENDENT = 24  # numbers that the slow part of a crossing holds
_TOLL = 0.05  # the misfit that a vehicle's weight counts as, if it is just what the readings need
_FIRST_MODES = 2.3  # times the first frequency: the top of a continuous beam's first group
_LIGHTEST = 0.04  # of the whole vehicle: an axle that is worth starting with


class Sighting(NamedTuple):
    """Axles of these ``weights`` that pass the middle of the beam at these ``times``."""

    velocity: float
    times: Array
    weights: Array
    misfit: float

    @property
    def cost(self) -> float:
        """Schwarz's criterion, since a fast train of many axles can mimic a slow one of few."""
        fit = _INDEPENDENT * np.log(np.hypot(self.misfit, _LEAST_MISFIT))
        return float(fit + len(self.times) * np.log(_INDEPENDENT))


@dataclass(frozen=True, eq=False)
class Passage:
    """The gauges' ``slow`` part, (samples, gauges): their means over so many samples (``width``)
    that the first mode drops out. It changes beyond their ``noise`` only in ``loaded``.

    The record has ``others`` such stretches, which are fainter.
    """

    model: ModalModel
    gauges: Sequence[Sensor]
    readings: Array
    slow: Array
    noise: Array
    width: int
    step: float
    loaded: slice
    others: int

    @classmethod
    def of(
        cls, model: ModalModel, sensors: Sequence[Sensor], readings: Array, step: float
    ) -> Self | None:
        """None, if the gauges never leave their level."""
        own = [i for i, sensor in enumerate(sensors) if not derivative_of(sensor.quantity)]
        y = readings[:, own]
        width = int(np.clip(round(1 / (model.frequencies[0] * step)), 1, len(y) // 8))
        slow = uniform_filter1d(bridged(y), width, axis=0)
        noise = np.sqrt(noise_variance(y, quietest=True) / width)
        least = np.maximum(_LOADED * np.ptp(slow, axis=0), _CHANCE * noise)
        if (found := _loaded(uniform_filter1d(slow, width, axis=0), least, width)) is None:
            return None
        return cls(model, [sensors[i] for i in own], bridged(y), slow, noise, width, step, *found)

    @property
    def stretch(self) -> slice:
        """The samples to fit."""
        margin = max(round(_MARGIN * (self.loaded.stop - self.loaded.start)), 2 * self.width, 16)
        first, last = self.loaded.start - margin, self.loaded.stop + margin
        return slice(max(first, 0), min(last, len(self.slow)))

    @cached_property
    def pattern(self) -> Array:
        """The readings at a few instants, about their mean and in units of their size."""
        y = self._calmed(self.readings[self.stretch] / self._sizes, 1.0)
        y = y[self._instants - self.stretch.start]
        return y - y.mean(axis=0)

    @property
    def least_misfit(self) -> float:
        """The share of that which any account of it may leave."""
        return float(np.hypot(np.sqrt(np.mean((self.noise / self._sizes) ** 2)), _LEAST_MISFIT))

    def sightings(self) -> list[Sighting]:
        """The best train of axles at each speed that beats its neighbours, best first.

        At one speed the readings are a sum of shifted influence lines, with weights of one sign.
        """
        found = []
        for way in (1, -1):
            trains = [min(self._trains(way * x), key=lambda s: s.misfit) for x in _CROSSINGS]
            costs = np.pad([train.cost for train in trains], 1, constant_values=np.inf)
            dips = (costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:])
            found += [trains[i] for i in np.flatnonzero(dips) if len(trains[i].times)]
        return sorted(found, key=lambda sighting: sighting.cost)

    @cached_property
    def _instants(self) -> np.ndarray:
        return np.linspace(self.stretch.start, self.stretch.stop - 1, _INSTANTS).astype(int)

    @cached_property
    def _sizes(self) -> Array:
        return np.hypot(self.slow[self._instants].std(axis=0), _CHANCE * self.noise)

    @cached_property
    def _lines(self) -> Array:
        places = np.linspace(0, self.model.body.mesh.extent, 201)
        return influence_lines(self.model, self.gauges, places) / self._sizes

    @cached_property
    def _ringing(self) -> Array:
        """The projection of the gauges' readings on the shapes of the first modes."""
        shapes = self.model.sensor_shapes(self.gauges) / self._sizes[:, None]
        shapes = shapes[:, : first_modes(self.model.frequencies)]
        return shapes @ np.linalg.pinv(shapes)

    def _calmed(self, y: Array, rate: float) -> Array:
        """Without the first modes' ringing, for ``rate`` rows of ``y`` in a sample.

        What those modes do not read stays sharp, and parts the axles.
        """
        brief, cycle = (
            max(round(x * rate), 1) for x in (np.diff(self._instants).mean(), self.width)
        )
        y = uniform_filter1d(y, brief, axis=0)
        first = y @ self._ringing
        return y - first + uniform_filter1d(first, cycle, axis=0)

    def _trains(self, share: float) -> Iterator[Sighting]:
        """For each sign of the loads. ``share`` is signed as the velocity is."""
        time, lines = self._instants * self.step, self._lines[:: int(np.sign(share))]
        crossing = abs(share) * (self.loaded.stop - self.loaded.start) * self.step
        rate = self.step / crossing * (len(lines) - 1)
        lines = self._calmed(np.pad(lines, ((round(self.width * rate) + 50,) * 2, (0, 0))), rate)
        lags = (np.arange(len(lines)) - (len(lines) - 1) / 2) * crossing / (len(self._lines) - 1)
        times = np.linspace(time[0] - 0.4 * crossing, time[-1] + 0.4 * crossing, _INSTANTS)
        design = np.stack([np.interp(time[:, None] - times, lags, x) for x in lines.T], axis=1)
        design = (design - design.mean(axis=0)).reshape(-1, len(times))
        target, velocity = self.pattern.ravel(), self.model.body.mesh.extent / crossing
        # An endless train would bend the beam steadily, and pass for an offset that costs nothing.
        toll = np.full(len(times), _TOLL * np.linalg.norm(design, axis=0).max())
        for sign in (1, -1):
            weights = nnls(np.vstack([design, toll]), np.append(sign * target, 0), maxiter=10**4)[0]
            left = np.linalg.norm(design @ weights - sign * target)
            groups = label(weights > 0)[0]
            sums, moments = (np.bincount(groups, x)[1:] for x in (weights, weights * times))
            kept, misfit = sums > _LIGHTEST * sums.sum(), float(left / np.linalg.norm(target))
            yield Sighting(
                np.sign(share) * velocity, (moments / sums)[kept], sign * sums[kept], misfit
            )


def first_modes(frequencies: Array) -> int:
    """How many modes ring far more than the rest: one for each span."""
    return int(np.sum(frequencies < _FIRST_MODES * frequencies.min()))


def _loaded(slow: Array, least: Array, width: int) -> tuple[slice, int] | None:
    """The loudest stretch in which the level changes by over ``least``, and how many others do."""
    begun, unended = ((np.abs(slow - level) > least).any(axis=1) for level in slow[[0, -1]])
    if not (begun.any() and unended.any()):
        return None
    first, last = int(begun.argmax()), len(slow) - int(unended[::-1].argmax())
    busy = np.flatnonzero(begun & unended)
    if not len(busy):
        return slice(min(first, last), max(first, last) + 1), 0
    runs = np.split(busy, np.flatnonzero(np.diff(busy) > width) + 1)
    longest = max(run[-1] - run[0] + 1 for run in runs)
    runs = np.split(busy, np.flatnonzero(np.diff(busy) > max(_GAP * longest, width)) + 1)
    k = int(np.argmax([np.sum(((slow[run] - slow[0]) / least) ** 2) for run in runs]))
    first, last = runs[k][0] if k else first, runs[k][-1] + 1 if k + 1 < len(runs) else last
    return slice(int(first), int(last)), len(runs) - 1
