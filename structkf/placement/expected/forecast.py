"""Trial hits on a structure as built, and the errors that any layout will make of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from structkf._values import Array, IndexArray
from structkf.channels import Load, Sensor
from structkf.estimation.priors.structure import ROW_ERROR
from structkf.estimation.priors.tolerances import Tolerances
from structkf.fem.continuum import Continuum
from structkf.fem.structure import Body
from structkf.placement.errors import TAPS
from structkf.placement.expected.channels import BuiltSensor, built_sensors
from structkf.placement.expected.hits import Hits, Pulse, duration_of
from structkf.placement.expected.information import model_error, unseen_error
from structkf.placement.expected.posterior import Posterior, Target
from structkf.placement.expected.quantiles import HitErrors
from structkf.placement.expected.rivals import Rivals
from structkf.placement.expected.structure import MOST_MODES, BuiltStructure
from structkf.placement.location_error import neighbourhood, trial_hits
from structkf.placement.node_sample import NodeSample, spread
from structkf.placement.spectra import HIT_CYCLES, Doubt

MAPPED = 96  # hits that stand for the whole body
_RIVALS_A_MODE = 15
_AT_ONCE = 12  # hits whose posteriors are in memory together


def lasting_doubt(tolerances: Tolerances, body: Body | None, sensors: int) -> Doubt:
    """For a smoother. No record shows a wrong mass, or the mean error of the sensors' gains. A
    system without a ``body`` is taken as measured with these sensors."""
    gain = (ROW_ERROR if body is None else tolerances.gain) / np.sqrt(sensors)
    mass = np.hypot(tolerances.mass, tolerances.thickness * isinstance(body, Continuum))
    response = float(np.hypot(gain, np.sqrt(unseen_error(tolerances))))
    return Doubt(model_error(tolerances), np.hypot(response, mass * (body is not None)), response)


def built_pulse(
    node_sample: NodeSample, top: float, sample_rate: float, tolerances: Tolerances, probe: Sensor
) -> Pulse:
    """The pulse on the model as built, no sharper than the modes that the work allows."""
    model = node_sample.model
    if model.mode_count > MOST_MODES:
        top = min(top, float(model.frequencies[MOST_MODES - 1]))
    built = BuiltStructure.of(model, tolerances, duration_of(top, sample_rate), probe)
    return Pulse(built, top, sample_rate)


def ring_down_factor(pulse: Pulse) -> float:
    """On a hit, so that its whole ring-down has the rms of the lasting force's response."""
    return float(np.sqrt(pulse.duration * pulse.top / HIT_CYCLES))


@dataclass(frozen=True, eq=False)
class Forecast:
    """Single hits with their ``rivals``: at ``loads``, or at ``points`` that have to be found."""

    node_sample: NodeSample
    rivals: Rivals
    loads: Sequence[Load] = ()
    points: Array | None = None

    @classmethod
    def anywhere(
        cls, node_sample: NodeSample, pulse: Pulse, level: float, count: int = MAPPED
    ) -> Self:
        """With about ``count`` hits spread evenly over the part of the body that moves."""
        points = node_sample.points[trial_hits(node_sample, count, node_sample.clear)]
        return cls.at_points(node_sample, pulse, level, points, coarse=count < MAPPED)

    @classmethod
    def at_points(
        cls, node_sample: NodeSample, pulse: Pulse, level: float, points: Array, *, coarse: bool
    ) -> Self:
        """With a hit at each point. A search or a map can do with a ``coarse`` set of rivals."""
        built, places = pulse.structure, node_sample.points
        if coarse:
            places = places[spread(places, _RIVALS_A_MODE * max(len(built.squares), 20))]
        gaps = np.linalg.norm(points[:, None] - places, axis=2)
        gaps *= gaps > neighbourhood(node_sample) * built.skin.body.continuous
        shapes = built.skin.body.rows("displacement", places) @ (built.vectors @ built.shapes)
        return cls(
            node_sample, Rivals(Hits.anywhere(pulse, points, level), shapes, gaps), (), points
        )

    @classmethod
    def at_loads(
        cls, node_sample: NodeSample, pulse: Pulse, loads: Sequence[Load], levels: Array
    ) -> Self:
        """With one hit at each load."""
        hits = Hits.at_loads(pulse, loads, levels)
        return cls(node_sample, Rivals(hits, hits.shapes, 1 - np.eye(len(loads))), loads)

    @property
    def hits(self) -> Hits:
        """The trial hits."""
        return self.rivals.hits

    def only(self, which: IndexArray | slice) -> Self:
        """With some of the hits."""
        points = None if self.points is None else self.points[which]
        return replace(self, rivals=self.rivals.only(which), points=points)

    def built(
        self,
        sensors: Sequence[Sensor],
        noise: Array,
        direct: Array | None = None,
        *,
        placed: bool = False,
    ) -> list[BuiltSensor]:
        """The sensors with their doubts. ``direct`` saves working out their feedthrough."""
        if direct is None and self.loads:
            direct = self.node_sample.model.feedthrough(sensors, self.loads)
        pulse = self.hits.pulse
        return built_sensors(pulse.structure, sensors, noise, direct, pulse.top, placed=placed)

    def errors(
        self,
        sensors: Sequence[Sensor],
        noise: Array,
        subjects: Sequence[str],
        virtual: Sequence[Sensor] = (),
        *,
        calibrated: bool = False,
    ) -> list[dict[str, HitErrors]]:
        """Of each subject as built, and then if asked after a calibration."""
        built = self.built(sensors, noise)
        unseen = self.built(virtual, np.ones(len(virtual))) if virtual else []
        lessons: list[Array | float] = [0.0]
        if calibrated:
            lessons.append(Posterior.of(built, self._taps).lesson())
        found: dict[tuple[int, str], list[tuple[Array, Array]]] = {}
        for first in range(0, len(self.hits), _AT_ONCE):
            hits = self.hits.only(slice(first, first + _AT_ONCE))
            posterior = Posterior.of(built, hits)
            for subject in subjects:
                target = Target.of(subject, hits, unseen)
                for k, lesson in enumerate(lessons):
                    found.setdefault((k, subject), []).append(posterior.errors(target, lesson))
        gains = self.rivals.gains(built)
        chance, gaps = self.rivals.risk(gains, self.rivals.worst(gains))

        def joined(k: int, subject: str) -> HitErrors:
            variances, freedom = map(np.concatenate, zip(*found[k, subject], strict=True))
            return HitErrors(variances, freedom, chance, jumps(subject, gaps))

        return [{subject: joined(k, subject) for subject in subjects} for k in range(len(lessons))]

    @cached_property
    def _taps(self) -> Hits:
        """All over the body, or at the loads of a model that has no usual direction for a hit."""
        sample, hits = self.node_sample, self.hits
        if None not in sample.shapes("displacement"):
            return hits.only(np.arange(TAPS) % len(hits))
        points = np.resize(trial_hits(sample, TAPS, sample.clear), TAPS)
        return Hits.anywhere(hits.pulse, sample.points[points], hits.levels[0])


def jumps(subject: str, gaps: Array) -> Array:
    """The error of a hit that is credited to a rival: the gap to it, or else the whole."""
    return gaps if subject == "place" else np.sign(gaps)
