"""A system's frequency responses on the lines of a stretch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from structkf._values import Array, ComplexArray
from structkf.estimation.inference.forward.chain import Instance
from structkf.estimation.inference.spectral.lines import Lines
from structkf.estimation.inference.unknowns import Source

_SLOW = 0.3  # of the first resonance: below it, tilt and drift keep the error from falling,
# unless a gauge tells them apart
_NEAR = 0.003  # of all lines
_BLUNT = 0.3  # a damping ratio at which a mode has no peak to speak of


@dataclass(frozen=True, eq=False)
class Transfers:
    """A reading is the real part of a sum over complex modes, so its lines have a term for each
    pole and one for its conjugate. Arrays with a first axis of two hold both.

    ``s`` is Laplace's variable, on the ``lines`` or elsewhere.
    """

    instance: Instance
    lines: Lines
    s: ComplexArray

    @cached_property
    def poles(self) -> ComplexArray:
        """(2, modes, 1)."""
        poles = self.instance.modes.poles
        return np.array([poles, poles.conj()])[..., None]

    @cached_property
    def gains(self) -> ComplexArray:
        """Each mode's response to a unit load, (2, modes, lines)."""
        return self.instance.system.integrator.transfer(self.poles, self.s)

    @cached_property
    def decays(self) -> ComplexArray:
        """And its free vibration from a unit state."""
        return 1 / (1 - np.exp(self.poles * self.lines.survey.step) * self._delays)

    @cached_property
    def rates(self) -> ComplexArray:
        """The lines of a load's derivatives 0 to 2 over its own, (3, lines)."""
        return self.s ** np.arange(3)[:, None]

    @cached_property
    def units(self) -> Array:
        """The state of each mode whose free vibration has about the readings' power."""
        sizes = np.linalg.norm(self.instance.outputs / self.lines.sizes[:, None], axis=0)
        sizes *= np.sqrt(
            np.mean(np.abs(self.decays[:, :, 1:]) ** 2, axis=(0, 2)) / len(self.lines.sizes)
        )
        return 1 / np.maximum(sizes, 1e-9 * sizes.max())

    def of(self, source: Source[Any]) -> ComplexArray:
        """(sensors, lines)."""
        inputs = source.place.shape @ self.instance.modes.inputs
        return self.of_inputs(inputs, source.direct(self.instance))

    def of_inputs(self, inputs: Array | ComplexArray, direct: Array) -> ComplexArray:
        """(..., sensors, lines), for the modes' ``inputs`` (..., modes) and ``direct`` alike."""
        residues = inputs[..., None, :] * self.instance.outputs
        return (
            residues @ self.gains[0] + residues.conj() @ self.gains[1]
        ) / 2 + direct @ self.rates

    def envelope(self, source: Source[Any], H: ComplexArray) -> Array:
        """What the error of a frequency response ``H`` goes with: its own power, and that of the
        modes' parts in it. Those cancel at an antiresonance, and above the last mode of a chain,
        but their errors do not."""
        instance, orders, own = self.instance, self.instance.system.orders[:, None], np.abs(H) ** 2
        if instance.system.dynamics.substeps:  # fitted poles have no parts that mean anything
            return np.maximum(own, uniform_filter1d(own, 2 * int(_NEAR * own.shape[1]) + 1))
        poles, w = instance.modes.poles, self.s.imag
        residues = instance.outputs * (source.place.shape @ instance.modes.inputs)
        residues = residues / poles**orders
        squares = np.abs(poles[:, None]) ** 2
        w = np.maximum(
            w, _SLOW * instance.system.first_resonance * (not self.lines.survey.zeroed.any())
        )
        swinging = 1 / ((squares - w**2) ** 2 + 4 * _BLUNT**2 * squares * w**2)
        parts = np.abs(residues * poles) ** 2 @ swinging * w ** (2 * orders)
        return np.maximum(own, np.minimum(parts, own[:, 1:].max(axis=1, keepdims=True)))

    def free(self, rows: ComplexArray) -> ComplexArray:
        """What ``rows`` read of the real and of the imaginary parts of each mode's unit state."""
        return real_terms(
            rows[:, :, None] * self.decays[0], rows.conj()[:, :, None] * self.decays[1]
        )

    def by_poles(self, drives: ComplexArray, state: ComplexArray | None = None) -> ComplexArray:
        """The derivatives by the poles of the modes' motion under ``drives`` (2, modes, lines) and
        from a ``state``, as real terms."""
        integrator, step = self.instance.system.integrator, self.lines.survey.step
        slopes = self.gains**2 * drives
        if integrator.substeps:
            slopes *= step / integrator.substeps * np.exp(self.poles * step / integrator.substeps)
        if state is not None:
            slopes += both(state) * step * self.decays * (self.decays - 1)
        return real_terms(*slopes)

    @cached_property
    def _delays(self) -> ComplexArray:
        return np.exp(-self.s * self.lines.survey.step)


def both(values: Array | ComplexArray) -> ComplexArray:
    """A value for each mode and its conjugate, (2, modes, 1)."""
    return np.array([values, values.conj()], dtype=complex)[..., None]


def real_terms(own: ComplexArray, conjugate: ComplexArray) -> ComplexArray:
    """The lines of complex histories' real parts, and then of their imaginary parts reversed."""
    return np.concatenate([(own + conjugate) / 2, 0.5j * (own - conjugate)], axis=-2)
