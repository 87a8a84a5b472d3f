"""All that a record says of the vehicle that crossed a beam, and of the beam and its sensors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from structkf._values import Array
from structkf.channels import Sensor
from structkf.estimation.inference.findings import Findings, Stage, Track
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.moving.axles import Lineup
from structkf.estimation.inference.moving.linearisation import CrossingFit
from structkf.estimation.inference.moving.roadway import FINE
from structkf.estimation.inference.moving.scan import Passage
from structkf.estimation.inference.moving.search import axles_of, crossings
from structkf.estimation.inference.posterior import Posterior
from structkf.estimation.inference.survey import Survey, advanced
from structkf.estimation.inference.systems import Setup, modal_systems
from structkf.estimation.inference.transient.window import Window
from structkf.estimation.inference.unknowns import Source
from structkf.estimation.priors.tolerances import Tolerances
from structkf.modal.model import ModalModel

# The fit's samples: enough to place an axle to a hundredth of the beam, and more only to keep the
# first mode, whose frequency alone parts the stiffness from the load.
_USUAL_SAMPLES, _MOST_SAMPLES = 640, 3072
_SAMPLES_A_CYCLE = 4.8  # of the highest mode that a survey keeps
_PASSED = 0.4  # of the working rate: the modes above follow the axles statically


@dataclass(frozen=True, eq=False)
class Crossed:
    """``fits`` are the accounts of the ``passage``, best first, and ``posterior`` is the best's.

    Their time counts from the first sample of the passage's stretch.
    """

    passage: Passage
    fits: Sequence[CrossingFit]
    posterior: Posterior

    @classmethod
    def of(
        cls,
        model: ModalModel,
        sensors: Sequence[Sensor],
        readings: Array,
        step: float,
        tolerances: Tolerances,
        most: int,
        stage: Stage,
    ) -> Self | None:
        """With at most so many axles. None, if no load stands out from the noise."""
        stage("Surveying the record", 0, 1)
        readings = advanced(readings, sensors, step)
        passage = Passage.of(model, sensors, readings, step)
        if passage is None or not (sightings := passage.sightings()):
            return None
        survey = _surveyed(readings[passage.stretch], sensors, step, model.frequencies[0])
        if not survey.band:
            return None
        setup = Setup(sensors=sensors, loads=(), tolerances=tolerances, search=False)
        system = modal_systems(_below(model, _PASSED / survey.step), setup, survey)[0]
        start, onset = passage.stretch.start, passage.loaded.start
        window = Window(survey, 0, len(survey.readings), (onset - start) // survey.every)
        sightings = [s._replace(times=s.times - start * step) for s in sightings]
        best, *others = crossings(sightings, system, window, sensors, most, stage)
        h = best.hypothesis
        source: Source[None] = Source.at(h.instance, Place(h.roadway.shapes.mean(axis=0)), None)
        loads = h.loads(h.amplitudes, h.time[::FINE])
        found = Findings(
            tracks=[Track(source, values, 0 * values, [], {}) for values in loads],
            loudest=best,
            best=best,
            evidence=best.evidence,
            misfit=h.misfit,
            at_rest=onset > start,
        )
        posterior = Posterior(setup, readings, readings[:, :0], survey, system, found)
        return cls(passage, [best, *others], posterior)

    @property
    def best(self) -> CrossingFit:
        """The account with the highest odds."""
        return self.fits[0]

    @cached_property
    def order(self) -> list[int]:
        """The numbers of its axles, from the front of the vehicle."""
        travel = self.best.hypothesis.travel
        return np.argsort(-np.sign(travel.velocity) * travel.places).tolist()

    @cached_property
    def resolution(self) -> Array:
        """For each axle, the gap below which two would have been taken for it."""
        return Lineup.of(self.best).resolution(axles_of(self.best))


def _surveyed(readings: Array, sensors: Sequence[Sensor], step: float, first: float) -> Survey:
    """About the readings' first level, since a gauge need not have been zeroed."""
    duration, level = len(readings) * step, np.nan_to_num(_first_readings(readings))
    samples = np.clip(_SAMPLES_A_CYCLE * first * duration, _USUAL_SAMPLES, _MOST_SAMPLES)
    least = np.array([(sensor.noise or 0.0) ** 2 for sensor in sensors])
    top = samples / duration / _SAMPLES_A_CYCLE
    survey = Survey.of(readings - level, readings[:, :0], step, least, top, sensors)
    return replace(survey, baseline=survey.baseline + level)


def _first_readings(readings: Array) -> Array:
    return readings[np.isfinite(readings).argmax(axis=0), np.arange(readings.shape[1])]


def _below(model: ModalModel, frequency: float) -> ModalModel:
    """With the first mode at least."""
    kept = slice(max(int(np.sum(model.frequencies < frequency)), 1))
    return ModalModel(
        model.body,
        model.frequencies[kept],
        model.damping_matrix[kept, kept],
        model.shapes[:, kept],
        static_correction=True,
    )
