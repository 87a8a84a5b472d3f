"""A structure with its measuring chain: each sensor's gain, delay and high-pass."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.estimation.inference.forward.family import Family
from structkf.estimation.inference.forward.integration import Integrator
from structkf.estimation.inference.forward.modes import Dynamics, ModalDynamics, Modes, Slopes
from structkf.estimation.inference.forward.places import Place, Places
from structkf.estimation.priors.parameters import Parameters
from structkf.modal.model import ModalModel

_LONGEST_TURN = 3.0  # radians: a delay that turns a mode further is no small correction


@dataclass(frozen=True, eq=False)
class System:
    """The structure, the sensors that read derivatives of these ``orders``, and the loads' places.

    The unknowns are those of the ``dynamics``, then those of the ``chain``. ``known_error`` is the
    share of a response that the model is known to miss, and ``doubt`` the factor on the variance
    of the error that it is expected to have. ``first_resonance`` is as drawn, in rad/s. The
    dynamics of a drawing are of a ``family``. Once ``calibrated``, the unknowns have this mean and
    precision. Of one that ``is_learned``, a record need teach nothing more.
    """

    dynamics: Dynamics
    chain: Parameters
    orders: IndexArray
    integrator: Integrator
    places: Places
    known: tuple[Place, ...]
    known_error: float = 0.0
    doubt: float = 1.0
    first_resonance: float = 0.0
    family: Family | None = None
    calibrated: tuple[Array, Array] | None = None
    is_learned: bool = False

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.dynamics.size + len(self.chain)

    def stepped(self, u: Array, step: Array) -> "Instance":
        """The system after a step from ``u``."""
        new, first = u + step, self.dynamics.size
        for parameters, own in (
            (self.dynamics.parameters, slice(len(self.dynamics.parameters))),
            (self.chain, slice(first, None)),
        ):
            new[own] = parameters.stepped(u[own], step[own])
        return Instance(self, new)

    def at(self, u: Array) -> "Instance":
        """The system for these unknowns."""
        if self.calibrated is not None and np.array_equal(u, self.calibrated[0]):
            return self._believed
        return Instance(self, u)

    @cached_property
    def _believed(self) -> "Instance":
        """One object, so that what is worked out from it serves every record."""
        assert self.calibrated is not None
        return Instance(self, self.calibrated[0])


@dataclass(frozen=True, eq=False)
class Instance:
    """One system. A chain ``G(s) = gain exp(-delay s) s / (s + corner)`` multiplies each mode's
    row by ``G(pole)``, and delays what the sensor reads of the load directly."""

    system: System
    u: Array

    @cached_property
    def modes(self) -> Modes:
        """Those of the structure, as ideal sensors would read them."""
        return self.system.dynamics.modes(self.u[: self.system.dynamics.size])

    @cached_property
    def chain(self) -> tuple[Array, Array]:
        """Gains, delays and corners, (3, sensors), and their derivatives, (3, unknowns, sensors).

        A delay that all channels share only shifts the load, so the delays count from their mean.
        """
        values, slopes = self.system.chain.values(self.u[self.system.dynamics.size :])
        values, p = values.reshape(3, -1), len(self.system.orders)
        slopes = slopes.reshape(3, p, 1) * np.eye(p)
        values[1] -= values[1].mean()
        slopes[1] -= slopes[1].mean(axis=1, keepdims=True)
        return values, slopes

    @cached_property
    def outputs(self) -> ComplexArray:
        """The (sensors, modes) rows, as the real sensors read them."""
        return self.modes.outputs * self._factors

    @cached_property
    def updated(self) -> tuple[ModalModel, Array]:
        """As a modal model, and the matrix from the coordinates to its modes."""
        dynamics = self.system.dynamics
        assert isinstance(dynamics, ModalDynamics)
        return dynamics.updated(self.u[: dynamics.size])

    @property
    def slow_inputs(self) -> Array | ComplexArray:
        """The modes' inputs, each as it counts in the response to a slow load."""
        return (
            self.modes.inputs
            / np.maximum(np.abs(self.modes.poles), self.system.first_resonance) ** 2
        )

    def direct(self, shapes: Array, past: Array | float = 0.0) -> Array:
        """What the sensors read of the derivatives 0 to 2 of loads, (loads, sensors, 3).

        ``shapes`` is (loads, coordinates), and ``past`` what reaches the sensors past the modes.
        """
        gain, delay, _ = self.chain[0]
        through = gain * (shapes @ self.modes.direct.T + past)
        jump = (shapes @ self.modes.inputs @ self.outputs.T).real
        return np.stack([through - delay * jump, -delay * through, 0 * through], axis=-1)

    def unit_loads(self) -> tuple[Array, Array | ComplexArray, Array]:
        """Each of the system's places as a mixture of a few unit loads, and those loads' inputs
        and direct terms. Where the modes are real, each unit load drives one."""
        modes, places = self.modes, self.system.places
        if places.listed:
            past = np.array([np.broadcast_to(p.direct, len(modes.outputs)) for p in places.listed])
            shapes = places.shapes
            return np.eye(len(shapes)), shapes @ modes.inputs, self.direct(shapes, past)
        drives, shapes = places.shapes, np.eye(len(modes.inputs))
        if np.isrealobj(modes.inputs):
            inputs = cast(Array, modes.inputs)
            drives, shapes = drives @ inputs, cast(Array, np.linalg.pinv(inputs))
        return drives, shapes @ modes.inputs, self.direct(shapes)

    def slopes(self, shapes: Array, past: Array) -> Slopes:
        """As the structure's, with the chain's unknowns. ``direct`` ends in the axis of three."""
        own, modes, p = self.modes.slopes(shapes), self.modes, len(self.system.orders)
        (gain, delay, _), steps = self.chain
        padded: list[np.ndarray] = [
            np.concatenate([x, np.zeros((3 * p, *x.shape[1:]))]) for x in own
        ]
        d_poles, d_outputs, d_inputs, d_through = padded
        d_outputs *= self._factors
        d_through *= gain[:, None]
        through = gain * (shapes @ modes.direct.T + past)
        gains, delays, _ = parts = [
            slice(len(own.poles) + k * p, len(own.poles) + (k + 1) * p) for k in range(3)
        ]
        logarithms = (1 / gain[:, None], -modes.poles, -1 / self._corner_poles)
        for part, logarithm, step in zip(parts, logarithms, steps, strict=True):
            d_outputs[part] = self.outputs * logarithm * step[:, :, None]
        d_through[gains] = (through / gain).T * steps[0][:, :, None]
        inputs = shapes @ modes.inputs
        d_jump = (d_outputs @ inputs.T + self.outputs @ d_inputs.transpose(0, 2, 1)).real
        lag = delay[:, None]
        d_direct = np.stack([d_through - lag * d_jump, -lag * d_through, 0 * d_through], axis=-1)
        lags = np.stack([(inputs @ self.outputs.T).real, through], axis=-1).transpose(1, 0, 2)
        d_direct[delays, :, :, :2] -= steps[1][:, :, None, None] * lags
        return Slopes(d_poles, d_outputs, d_inputs, d_direct)

    @cached_property
    def _corner_poles(self) -> ComplexArray:
        # A mode that is slower than the corner is a drift to such a sensor, and must stay finite.
        poles, corner = self.modes.poles, self.chain[0][2][:, None]
        shifted = poles + corner
        return np.where(np.abs(shifted) < np.abs(poles) / 2, poles / 2, shifted)

    @cached_property
    def _factors(self) -> ComplexArray:
        gain, delay, corner = self.chain[0][:, :, None]
        poles = self.modes.poles
        turn = -delay * poles
        turn = np.clip(turn.real, -_LONGEST_TURN, _LONGEST_TURN) + 1j * turn.imag
        passed = np.divide(poles, self._corner_poles, out=np.ones_like(turn), where=corner != 0)
        return gain * np.exp(turn) * passed
