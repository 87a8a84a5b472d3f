"""The modal model as the sensors see it, with poles that can be moved.

``poles`` is ``[a, b]``: mode j has the frequency ``w_j exp(a_j)`` and the damping ratio
``zeta_j exp(b_j)``. Only the modes in and near the band have them.
"""

from dataclasses import dataclass

import numpy as np

from structkf._values import Array, ComplexArray, IndexArray
from structkf.errors import InputError
from structkf.estimation.search.survey import Survey
from structkf.fem.structure import Structure, derivative_of
from structkf.modal.model import ModalModel

LEAST_DAMPING = 1e-4
"""The ratio from which the damping of an undamped mode is fitted."""

_LEAST_CYCLES = 2

# Three stand-ins for the modes left out: their frequencies over the highest one kept, and the
# number of modes that each stands for over the number kept.
_STAND_INS = np.array([1.08, 1.4, 3.0])
_STOOD_FOR = np.array([0.1, 0.5, 6.0])


@dataclass(frozen=True, eq=False)
class Dynamics:
    """``shapes`` is (modes, sensors) in units of the noise; ``orders`` counts time derivatives.

    ``band`` is the highest frequency in Hz that both the record and the model cover, and ``free``
    numbers the modes that are fitted.
    """

    w: Array
    Z: Array
    shapes: Array
    orders: IndexArray
    band: float
    free: IndexArray
    complete: bool

    @classmethod
    def of(cls, model: ModalModel, survey: Survey) -> "Dynamics":
        """The model for the surveyed sensors and band."""
        w, Z, f = model.angular_frequencies, model.damping_matrix.copy(), model.frequencies
        np.fill_diagonal(Z, np.maximum(Z.diagonal(), 2 * LEAST_DAMPING * w))
        body, samples = model.body, len(survey.readings)
        complete = isinstance(body, Structure) and model.mode_count == body.dof_count
        band = max(1.1 * survey.band, 40 / (samples * survey.step))
        band = min(band, 0.4 / survey.step, np.inf if complete or not f.any() else f.max())
        free = np.argsort(f, kind="stable")[: max(6, int((f < 1.2 * band).sum()))]
        orders = [derivative_of(s.quantity) for s in survey.sensors]
        shapes = model.sensor_shapes(survey.sensors).T / survey.noise
        if not shapes.any():
            raise InputError("No sensor can see a mode of the model. Are they all on supports?")
        return cls(w, Z, shapes, np.array(orders), band, free, complete or not f.any())

    def is_too_slow(self, survey: Survey) -> bool:
        """Whether the record ends before even the highest mode has shown itself."""
        return self.band * len(survey.readings) * survey.step < _LEAST_CYCLES

    @property
    def coupled(self) -> bool:
        """Whether dashpots couple the modes."""
        diagonal = self.Z.diagonal()
        return bool((np.abs(self.Z - np.diag(diagonal)) > 1e-6 * diagonal.max()).any())

    def moved(self, poles: Array) -> tuple[Array, Array]:
        """The angular frequencies and the diagonal of ``Z``."""
        a, b = poles.reshape(2, -1)
        w, z = self.w.copy(), self.Z.diagonal().copy()
        w[self.free] *= np.exp(a)
        z[self.free] *= np.exp(a + b)
        return w, z

    def flexibility(self, poles: Array, s: ComplexArray) -> ComplexArray:
        """``inv(s^2 + s Z + W)``, as (lines, modes) diagonals unless the modes are coupled."""
        w, z = self.moved(poles)
        diagonal = s[:, None] * (s[:, None] + z) + w**2
        if not self.coupled:
            return 1 / diagonal
        matrix = s[:, None, None] * self.Z
        np.einsum("kjj->kj", matrix)[:] = diagonal
        return np.asarray(np.linalg.inv(matrix), dtype=complex)

    def transfer(self, flexibility: ComplexArray, s: ComplexArray) -> ComplexArray:
        """What the sensors read of a unit force on each mode, (modes, lines, sensors)."""
        if flexibility.ndim == 2:
            seen = np.multiply(flexibility.T[:, :, None], self.shapes[:, None], order="C")
        else:
            seen = np.ascontiguousarray((flexibility @ self.shapes).swapaxes(0, 1))
        seen *= s[:, None] ** self.orders
        return seen

    def beyond(self, s: ComplexArray) -> ComplexArray:
        """The likely size of what the modes left out add to a transfer function.

        It is (stand-ins, lines, sensors), for a force whose modal shapes have unit length.
        """
        if self.complete:
            return np.empty((0, len(s), len(self.orders)), dtype=complex)
        upper = self.shapes[np.argsort(self.w)[len(self.w) // 2 :]]
        seen = np.sqrt(np.mean(upper**2, axis=0)) * s[:, None] ** self.orders
        w = _STAND_INS[:, None] * self.w.max()
        return (np.sqrt(_STOOD_FOR)[:, None] / (s**2 + 0.02 * w * s + w**2))[:, :, None] * seen

    def nearness(self, shape: Array) -> Array:
        """For each sensor, the likely multiple of ``beyond`` for a force of this unit ``shape``.

        Close to a sensor the modes left out all add with one sign, as the highest ones kept do.
        """
        upper = np.argsort(self.w)[len(self.w) // 2 :]
        terms = shape[upper, None] * self.shapes[upper]
        size = np.sqrt((terms**2).sum(axis=0))
        coherence = np.abs(terms.sum(axis=0)) / np.where(size > 0, size, 1.0)
        return np.maximum(coherence, 1.0) * max(np.sqrt(2) * np.linalg.norm(shape[upper]), 0.5)

    def aftermath(self, poles: Array, delays: Array) -> Array:
        """``[-q', w^2 q]`` of free modes, ``delays`` after a unit impulse: (2, modes, delays).

        Modes at the band's edge get zeros, since the lines say little of what drives them.
        """
        w, z = (values[self.free, None] for values in self.moved(poles))
        root = np.sqrt(z**2 / 4 - w**2 + 0j)
        root = np.where(root == 0, 1e-6j / delays.max(), root)
        fast, slow = np.exp((-z / 2 - root) * delays), np.exp((-z / 2 + root) * delays)
        q = (slow - fast) / (2 * root)
        rate = (slow + fast) / 2 - z / 2 * q
        return np.stack([-rate.real, w**2 * q.real]) * self.inside[:, None]

    @property
    def inside(self) -> Array:
        """1 for each free mode that lies well inside the band, and 0 for the others."""
        return (self.w[self.free] < 0.9 * 2 * np.pi * self.band).astype(float)
