"""From the name of an objective to the objective for given candidates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.channels import Load, Sensor
from structkf.errors import InputError
from structkf.fem.structure import derivative_of, field_of
from structkf.placement.checks.expectation import hit_factor
from structkf.placement.checks.prediction import Scenario
from structkf.placement.design.candidates import Candidates
from structkf.placement.design.hit_objective import HitObjective
from structkf.placement.design.objectives import Independence, Objective, SmootherError, Triaxial
from structkf.placement.errors import Spread
from structkf.placement.expected.forecast import MAPPED, Forecast, built_pulse, lasting_doubt
from structkf.placement.expected.hits import Pulse
from structkf.placement.node_sample import NodeSample
from structkf.placement.spectra import (
    Band,
    Doubt,
    load_levels,
    modal_poles,
    modal_response,
    settle_noise,
    typical_signal,
)
from structkf.statespace.motion import modal_motion

SUBJECT_OF = {
    "location": "place",
    "force": "force",
    "located-force": "force",
    "virtual": "response",
}
"""The objectives that judge hits, and what of them."""

_SEARCHED = 12  # hits by which a search judges a layout


@dataclass(frozen=True, eq=False)
class NamedObjectives:
    """The objectives, under the force and noise that a check assumes.

    Hits are ``anywhere`` or else at the ``loads``. ``working`` sensors do not fail.
    """

    node_sample: NodeSample
    candidates: Candidates
    loads: Sequence[Load]
    virtual: Sequence[Sensor]
    scenario: Scenario
    anywhere: bool
    working: int

    def objective(self, name: str) -> Objective:
        """The objective called ``name``."""
        if name.endswith("virtual"):
            targets = self._virtual_targets()
        if name in SUBJECT_OF:
            few = self._forecast(_SEARCHED) if self.anywhere else self.forecast
            few = few.only(np.unique(np.linspace(0, len(few.hits) - 1, _SEARCHED).astype(int)))
            return HitObjective(few, SUBJECT_OF[name], self.virtual, self.candidates, self.noise)
        single = self._independence(self.working)
        if name == "lasting-force":
            single = self._lasting_force()
        elif name == "lasting-virtual":
            single = SmootherError(self._readings, targets, self._doubt.response)
        riding = (self.candidates.riders >= 0).any()
        return Triaxial(single, self.candidates.channels) if riding else single

    def spreads(self, subject: str, chosen: Sequence[int], *, calibrated: bool) -> list[Spread]:
        """What a check would expect of these candidates, and then if asked after a calibration."""
        rows = self.candidates.channels(chosen)
        sensors = [self.candidates.sensor(i) for i in rows]
        found = self.forecast.errors(
            sensors, self.noise[rows], [subject], self.virtual, calibrated=calibrated
        )
        return [errors[subject].spread() for errors in found]

    @cached_property
    def pulse(self) -> Pulse:
        """That of the hits, on the structure as built."""
        sample, given = self.node_sample, self.scenario
        probe = self.candidates.sensor(0)
        return built_pulse(sample, given.top, given.sample_rate, given.tolerances, probe)

    @cached_property
    def forecast(self) -> Forecast:
        """The hits of a check."""
        if self.anywhere:
            return self._forecast(MAPPED)
        return Forecast.at_loads(self.node_sample, self.pulse, self.loads, self.hit_levels)

    @property
    def hit_levels(self) -> Array:
        """The rms of the lasting force that each hit has the energy of."""
        factor = hit_factor(self.pulse, self.scenario, self.candidates.kinds)
        return factor * self._noise[0] * self._levels

    @property
    def noise(self) -> Array:
        """Each candidate's."""
        return self._noise[1][self.candidates.kind]

    @property
    def settled(self) -> Scenario:
        """The scenario with the force that the given noise implies, for the final check."""
        factor = self._noise[0]
        return (
            self.scenario
            if factor == 1
            else replace(self.scenario, force_rms=(factor * self._levels).tolist())
        )

    def _forecast(self, count: int) -> Forecast:
        return Forecast.anywhere(self.node_sample, self.pulse, self.hit_levels[0], count)

    @cached_property
    def _doubt(self) -> Doubt:
        return lasting_doubt(self.scenario.tolerances, self.node_sample.model.body, self.working)

    def _lasting_force(self) -> Objective:
        """The error of the loads, as a share of their rms."""
        m = len(self.loads)
        targets = np.sqrt(self._band.weights / m)[:, None, None] * np.eye(m, dtype=complex)
        return SmootherError(self._readings, targets, self._doubt.size)

    def _virtual_targets(self) -> ComplexArray:
        """The virtual sensors under lasting loads, each as a share of its own rms."""
        sensors = self.virtual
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
        return targets / sizes[:, None] / np.sqrt(len(sensors))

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
        return self._doubt.blurred(readings * self._weights[rows, None])

    def _response(self, shapes: Array, orders: IndexArray, direct: Array) -> ComplexArray:
        powers = (2j * np.pi * self._band.frequencies[:, None]) ** np.arange(3)
        return powers[:, orders, None] * (shapes @ self._motion) + direct * self._levels
