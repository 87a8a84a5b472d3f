"""Which further tap would teach most."""

import numpy as np

from structkf._values import Array
from structkf.estimation.inference.forward.chain import Instance
from structkf.estimation.inference.forward.modes import ModalDynamics

_TRIED = 200  # places


def next_tap(instance: Instance, covariance: Array, points: Array) -> tuple[float, ...] | None:
    """The one of the ``points`` whose response the model is least sure of, but for its size.

    An observation teaches most where its prediction is most in doubt.
    """
    dynamics, modes = instance.system.dynamics, instance.modes
    if not isinstance(dynamics, ModalDynamics) or not len(covariance):
        return None
    points = points[:_TRIED]
    shapes = dynamics.surface.shapes(points, None)
    slopes = instance.slopes(shapes, np.zeros((len(shapes), len(modes.outputs))))
    variances, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(variances.clip(0))).T
    # A mode rings for as long as its damping lets it, and goes out of phase within that time.
    rates = np.maximum(-modes.poles.real, 1e-4 * np.abs(modes.poles))
    rows = instance.outputs / np.linalg.norm(instance.outputs, axis=1, keepdims=True).clip(1e-300)
    energies, inputs = (np.abs(rows) ** 2).sum(axis=0) / rates, shapes @ modes.inputs
    changes = np.tensordot(root, slopes.inputs + inputs * (slopes.poles / rates)[:, None], 1)
    whole = (np.abs(inputs) ** 2 @ energies).clip(1e-300)
    larger = ((changes * inputs.conj()) @ energies).real / whole
    doubt = (np.abs(changes - larger[..., None] * inputs) ** 2).sum(axis=0) @ energies
    return tuple(points[int(doubt.argmax())].tolist())
