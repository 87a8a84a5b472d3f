"""All that a record says: of its loads, of the structure and its sensors, and of their motion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from threadpoolctl import threadpool_limits

from structkf._values import Array
from structkf.diagnostics import Diagnostic
from structkf.errors import EstimationError, InputError
from structkf.estimation.inference.accounts import findings
from structkf.estimation.inference.findings import Findings, Stage, Track
from structkf.estimation.inference.forward.chain import Instance, System
from structkf.estimation.inference.forward.integration import upsampled
from structkf.estimation.inference.forward.modes import ModalDynamics
from structkf.estimation.inference.forward.places import Place
from structkf.estimation.inference.response.motion import Drive, Motion
from structkf.estimation.inference.survey import Survey, advanced
from structkf.estimation.inference.systems import Setup
from structkf.estimation.inference.unknowns import Belief, Source
from structkf.estimation.priors.steady import Prior, RandomWalk
from structkf.estimation.screening.preprocessing import bridged
from structkf.modal.model import ModalModel

LEAST_SAMPLES = 32
_UNSEEN = 2.0  # standard deviations of a pulse that would go unnoticed


def _silently(stage: str, done: int, total: int) -> None:
    """The stage of those who do not watch."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """``readings`` are (samples, sensors) without the sensors' stated delays, and ``inputs`` the
    known loads. ``system`` is the family of the structure as drawn."""

    setup: Setup
    readings: Array
    inputs: Array
    survey: Survey
    system: System
    found: Findings

    @classmethod
    def of(
        cls,
        systems: Callable[[Survey], Sequence[System]],
        setup: Setup,
        readings: Array,
        inputs: Array,
        step: float,
        *,
        top: float = np.inf,
        least_noise: Array | float = 0.0,
        steady: Prior | None = None,
        stage: Stage | None = None,
        heard: Sequence[int] = (),
    ) -> Self:
        """``systems`` gives the families to try, and ``top`` is their band in Hz."""
        sensors, stage = setup.sensors, stage or _silently
        stage("Surveying the record", 0, 1)
        readings = advanced(readings, sensors, step)
        least = np.maximum([(sensor.noise or 0.0) ** 2 for sensor in sensors], least_noise)
        whole, limit = isinstance(steady, RandomWalk), setup.limit
        survey = Survey.of(readings, inputs, step, least, top, sensors, whole=whole, limit=limit)
        survey = replace(survey, heard=[sample // survey.every for sample in heard])
        # Threads lose on matrices this small.
        with threadpool_limits(1, "blas"), np.errstate(over="ignore", under="ignore"):
            try:
                families = systems(survey)
                found = findings(survey, families, steady, stage)
            except np.linalg.LinAlgError as error:
                raise EstimationError(
                    "The fit lost its precision, so the model and the record differ by many orders "
                    "of magnitude. Check their units."
                ) from error
        return cls(setup, readings, bridged(inputs), survey, families[-1], found)

    @property
    def tracks(self) -> Sequence[Track]:
        """The loads that acted, strongest first."""
        return self.found.tracks

    @property
    def misfit(self) -> float:
        """The share of the response that neither the loads nor the noise explain."""
        return self.found.misfit

    @cached_property
    def instance(self) -> Instance:
        """The likeliest system. Where the record gives no reason to change, the drawn structure."""
        if self.found.best is None:
            return self.system.at(Belief.at_first(self.system).mean)
        h = self.found.best.hypothesis
        u = h.instance.u.copy()
        u[: h.system.dynamics.size] *= self.is_changed
        return h.system.at(u)

    @cached_property
    def spread(self) -> Array:
        """A root of the covariance of the system's unknowns."""
        if (best := self.found.best) is None:
            return np.linalg.inv(np.linalg.cholesky(Belief.at_first(self.system).precision)).T
        return best.spread[: self.instance.system.size]

    def believing(self, mean: Array, covariance: Array) -> Self:
        """With this posterior of the system's unknowns, which something more has taught."""
        new, (variances, axes) = replace(self), np.linalg.eigh(covariance)
        instance, spread = self.instance.system.at(mean), axes * np.sqrt(variances.clip(0))
        new.__dict__.update(instance=instance, spread=spread, is_changed=True)
        return new

    @cached_property
    def is_changed(self) -> bool:
        """Whether the structure is further from its drawing than chance would put it."""
        if (best := self.found.best) is None or self.system.calibrated is not None:
            return self.system.calibrated is not None
        dynamics = best.hypothesis.system.dynamics
        u, spread = best.hypothesis.instance.u[: dynamics.size], best.spread[: dynamics.size]
        distance = u @ np.linalg.solve(spread @ spread.T, u)
        return dynamics.built or bool(distance > len(u) + 5 * np.sqrt(2 * len(u)))

    @cached_property
    def model(self) -> tuple[ModalModel, Array]:
        """The modal model as it was learned, and the matrix from coordinates to its modes."""
        dynamics = self.instance.system.dynamics
        assert isinstance(dynamics, ModalDynamics)
        if self.is_changed or any(sensor.mass for sensor in self.setup.sensors):
            return self.instance.updated
        return dynamics.model, np.eye(dynamics.model.mode_count, dynamics.surface.vectors.shape[1])

    @cached_property
    def drives(self) -> list[Drive]:
        """The loads that acted, at the record's rate."""
        every, count = self.survey.every, len(self.readings)
        time = np.arange(count) / every
        return [
            Drive(
                track.source,
                upsampled(track.values, every, count),
                np.interp(time, np.arange(len(track.values)), np.sqrt(track.variance)),
            )
            for track in self.tracks
        ]

    @cached_property
    def motion(self) -> Motion:
        """Under those and the known loads."""
        known = [
            Drive(Source.at(self.instance, place, None), values.copy(), np.zeros(len(values)))
            for place, values in zip(self.instance.system.known, self.inputs.T, strict=True)
        ]
        if self.found.best is not None:  # a known load's place was learned too
            sources = self.found.best.hypothesis.sources
            known = [drive._replace(source=s) for drive, s in zip(known, sources, strict=False)]
        drives = [*self.drives, *known]
        with threadpool_limits(1, "blas"):
            return Motion.of(
                self.instance,
                self.spread,
                drives,
                self.readings,
                self.survey,
                self.misfit,
                self.found.fitted,
            )

    @property
    def resolution(self) -> float:
        """Half the shortest wave of the modes that the record holds, by Weyl's law, in m."""
        surface, poles = self.instance.system.places.surface, self.instance.modes.poles
        assert surface is not None and surface.skin.simplices is not None
        simplices = surface.skin.simplices
        each = simplices.sizes.sum() / max(np.sum(np.abs(poles) < 2 * np.pi * self.survey.band), 1)
        return float(each if simplices.dimension == 1 else np.sqrt(np.pi * each / 4))

    def unseen(self, place: Place) -> float:
        """The size of a short pulse at a place that the noise could have hidden."""
        instance, survey = self.instance, self.survey
        pulse = np.exp(-((np.arange(min(len(survey.readings), 256) + 32) - 24) ** 2) / 8)
        q = instance.system.integrator.respond(instance.modes.poles, pulse)[0]
        response = (instance.outputs * (place.shape @ instance.modes.inputs) @ q).real
        response += instance.direct(place.shape[None], place.direct)[0, :, :1] * pulse
        energy = np.sum(response**2 / survey.floor[:, None])
        return _UNSEEN / np.sqrt(energy) if energy else 0.0

    def idle_std(self, place: Place) -> Array:
        """Of a listed load that was not found: what could hide, or have been taken for another."""
        variance = np.full(len(self.readings), self.unseen(place) ** 2)
        for track, drive in zip(self.tracks, self.drives, strict=True):
            variance += (
                track.rivals.get(place.load.name if place.load else "", 0.0) * drive.values**2
            )
        return np.sqrt(variance)


def usable(readings: Array, titles: Sequence[str]) -> tuple[list[int], list[Diagnostic]]:
    """The sensors that carry a signal, and a diagnostic for each of the others."""
    if np.isinf(readings).any():
        raise InputError("The measurements hold infinite values. Mark bad readings with NaN.")
    if len(readings) < LEAST_SAMPLES:
        raise InputError(f"The record needs {LEAST_SAMPLES} samples or more, not {len(readings)}.")
    used, found = [], []
    for i, (title, column) in enumerate(zip(titles, readings.T, strict=True)):
        seen = column[np.isfinite(column)]
        if len(seen) >= LEAST_SAMPLES // 2 and np.ptp(seen) > 0:
            used.append(i)
        else:
            message = f"{title} never changes or has too few readings, and was left out."
            found.append(Diagnostic.of("sensor-dead", message))
    if not used:
        raise InputError("No sensor's readings ever change. Check the record and its channels.")
    return used, found
