"""From the name of an objective to the objective for given candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.channels import Load, Sensor
from structkf.errors import InputError
from structkf.fem.structure import derivative_of, field_of
from structkf.placement.checks.prediction import Scenario
from structkf.placement.design.candidates import Candidates
from structkf.placement.design.objectives import (
    HitError,
    Independence,
    LocationError,
    Objective,
    SmootherError,
)
from structkf.placement.location_error import LocationBound, trial_hits
from structkf.placement.node_sample import NodeSample
from structkf.placement.spectra import (
    Band,
    hit_information,
    load_levels,
    modal_poles,
    modal_response,
    settle_noise,
    typical_signal,
)
from structkf.statespace.motion import modal_motion


@dataclass(frozen=True, eq=False)
class NamedObjectives:
    """The objectives, under the force and noise that a check assumes."""

    node_sample: NodeSample
    candidates: Candidates
    loads: Sequence[Load]
    scenario: Scenario

    def objective(self, name: str, virtual: Sequence[Sensor], working: int) -> Objective:
        """The objective called ``name``, for layouts with ``working`` sensors that do not fail."""
        if name == "force":
            return HitError(lambda rows: hit_information(self._band, self._readings(rows)))
        if name == "lasting-force":
            return self._lasting_force()
        if name == "virtual":
            return self._virtual(virtual)
        return self._location() if name == "location" else self._independence(working)

    @property
    def settled(self) -> Scenario:
        """The scenario with the force that the given noise implies, for the final check."""
        factor = self._noise[0]
        return (
            self.scenario
            if factor == 1
            else replace(self.scenario, force_rms=(factor * self._levels).tolist())
        )

    def _lasting_force(self) -> Objective:
        """The error of the loads, as a share of their rms."""
        m = len(self.loads)
        targets = np.sqrt(self._band.weights / m)[:, None, None] * np.eye(m, dtype=complex)
        return SmootherError(self._readings, targets)

    def _virtual(self, sensors: Sequence[Sensor]) -> Objective:
        """The error of virtual sensors, each as a share of its own rms."""
        equations = modal_motion(self.node_sample.model, sensors, self.loads)
        orders = np.array([derivative_of(sensor.quantity) for sensor in sensors])
        targets = self._response(equations.S.sum(axis=0), orders, equations.direct)
        targets *= np.sqrt(self._band.signal_weights)[:, None, None]
        sizes = np.sqrt((np.abs(targets) ** 2).sum(axis=(0, 2)))
        for sensor, size, order, shape in zip(
            sensors, sizes, orders, equations.S.sum(axis=0), strict=True
        ):
            typical = self.node_sample.typical_for(sensor, shape)
            if size <= 1e-8 * typical_signal(self._band, self._motion, typical, order):
                raise InputError(
                    f"{sensor.title} is virtual, but the loads do not move it. Move or drop it."
                )
        return SmootherError(self._readings, targets / sizes[:, None] / np.sqrt(len(sensors)))

    def _location(self) -> Objective:
        """The mean error in the place of a hit."""
        locating = LocationBound(self.node_sample, self.scenario.top, trial_hits(self.node_sample))
        shapes = self.candidates.shapes * (self._weights * self._levels[0])[:, None]
        return LocationError(locating, shapes, self.candidates.derivatives)

    def _independence(self, modes: int) -> Objective:
        """Of the lowest ``modes`` modes. Each quantity is scaled by its typical shapes."""
        sizes = [
            np.sqrt(np.mean(self.node_sample.typical(field_of(kind.quantity))[:modes] ** 2)) or 1.0
            for kind in self.candidates.kinds
        ]
        return Independence(
            self.candidates.shapes[:, :modes] / np.array(sizes)[self.candidates.kind, None]
        )

    @cached_property
    def _band(self) -> Band:
        return Band.around(modal_poles(self.node_sample.model), self.scenario.top)

    @cached_property
    def _forces(self) -> Array:
        return self.node_sample.model.load_shapes(self.loads).T

    @cached_property
    def _levels(self) -> Array:
        power = (self._forces**2).sum(axis=0, keepdims=True)
        return load_levels(self.scenario.force_rms, self.loads, power)

    @cached_property
    def _motion(self) -> ComplexArray:
        model, s = self.node_sample.model, 2j * np.pi * self._band.frequencies
        return modal_response(model, s, self._forces * self._levels)

    @cached_property
    def _noise(self) -> tuple[float, Array]:
        kinds, scenario = self.candidates.kinds, self.scenario
        signals = [
            typical_signal(
                self._band, self._motion, self.node_sample.typical(field_of(q)), derivative_of(q)
            )
            for q in (kind.quantity for kind in kinds)
        ]
        return settle_noise(
            np.array(signals),
            [kind.noise for kind in kinds],
            scenario.snr,
            force_given=scenario.force_rms is not None,
        )

    @cached_property
    def _weights(self) -> Array:
        """What turns each candidate's reading into units of its noise within the band."""
        factor, noise = self._noise
        return factor / self.scenario.noise_in_band / noise[self.candidates.kind]

    def _readings(self, rows: IndexArray) -> ComplexArray:
        pool = self.candidates
        readings = self._response(pool.shapes[rows], pool.derivatives[rows], pool.direct[rows])
        return readings * self._weights[rows, None]

    def _response(self, shapes: Array, orders: IndexArray, direct: Array) -> ComplexArray:
        powers = (2j * np.pi * self._band.frequencies[:, None]) ** np.arange(3)
        return powers[:, orders, None] * (shapes @ self._motion) + direct * self._levels
